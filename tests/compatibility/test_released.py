"""Names, arguments, flags, `Krylov`'s results and saved files are as in releases 0.1 and 0.2."""

import json

import numpy as np
import pytest
from compatibility import released, released_0_2

import trek

EXPECTED = json.loads((released.FOLDER / "released.json").read_text())
EXPECTED_0_2 = json.loads((released.FOLDER / "released_0_2.json").read_text())
RELEASES = pytest.mark.parametrize("release", [EXPECTED, EXPECTED_0_2], ids=["0.1", "0.2"])


def assert_same(actual, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(actual[name], values, rtol=1e-5, atol=1e-8, err_msg=name)


@RELEASES
def test_every_name_is_still_there(release):
    for name in release["names"]:
        owner, _, member = name.rpartition(".")
        assert hasattr(getattr(trek, owner) if owner else trek, member), name


@RELEASES
def test_arguments_keep_their_names_and_places(release):
    for name, (before, before_keywords) in release["arguments"].items():
        positional, keywords = released.arguments(name)
        assert positional[: len(before)] == before, name
        assert set(before_keywords) <= {*positional, *keywords}, name


@pytest.mark.parametrize("command", EXPECTED["flags"])
def test_every_flag_is_still_there(command):
    assert {*EXPECTED["flags"][command], *EXPECTED_0_2["flags"][command]} <= set(released.flags(command))


@pytest.mark.parametrize("name", released.KRYLOV)
def test_krylov_gives_the_same_numbers(name):
    assert_same(released.krylov(name), EXPECTED["krylov"][name])


@pytest.mark.parametrize("name", released.SAVED)
def test_files_of_format_1_give_the_same_numbers(name):
    assert_same(released.saved(name), EXPECTED["saved"][name])


@pytest.mark.parametrize("name", released_0_2.SAVED)
def test_files_of_format_2_give_the_same_numbers(name):
    assert_same(released_0_2.saved(name), EXPECTED_0_2["saved"][name])
