"""Names, arguments, flags, `Krylov`'s results and saved files are as in release 0.1."""

import json

import numpy as np
import pytest
from compatibility import released

import trek

EXPECTED = json.loads((released.FOLDER / "released.json").read_text())


def assert_same(actual, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(actual[name], values, rtol=1e-5, atol=1e-8, err_msg=name)


def test_every_name_is_still_there():
    assert all(getattr(trek, name) for name in EXPECTED["names"])


@pytest.mark.parametrize("name", EXPECTED["arguments"])
def test_arguments_keep_their_names_and_places(name):
    (positional, keywords), (before, before_keywords) = released.arguments(name), EXPECTED["arguments"][name]
    assert positional[: len(before)] == before
    assert set(before_keywords) <= {*positional, *keywords}


@pytest.mark.parametrize("command", EXPECTED["flags"])
def test_every_flag_is_still_there(command):
    assert set(EXPECTED["flags"][command]) <= set(released.flags(command))


@pytest.mark.parametrize("name", released.KRYLOV)
def test_krylov_gives_the_same_numbers(name):
    assert_same(released.krylov(name), EXPECTED["krylov"][name])


@pytest.mark.parametrize("name", released.SAVED)
def test_files_of_format_1_give_the_same_numbers(name):
    assert_same(released.saved(name), EXPECTED["saved"][name])
