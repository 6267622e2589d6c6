"""What the command shows of a file and of a fit."""

import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import trek
from trek.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")
TEXT = "<img src=x>$\\a$&"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = trek.simulate(trek.BrownianMotion(), n=40, points=(5, 8)).to_frame()
    dates = pd.Timestamp("2023-03-01") + pd.to_timedelta((500 * table.time).round(), "D")
    table = pd.DataFrame({"id": TEXT + table.id.astype(str), "Visit date": dates, "Hb (g/dL)": table.value})
    table.to_csv("a.csv", index=False)
    return table


def test_the_report_is_one_file_in_which_text_stays_text(frame, capsys):
    frame.loc[3, "Hb (g/dL)"] = 999
    frame.assign(**{TEXT: frame.id.str[-1].astype(int) % 2}).to_csv("<b>.csv", index=False)
    assert main(["fit", "<b>.csv", "--covariates", TEXT, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    page = Page("out/report.html")
    sources = [each[key] for _, each in page.tags for key in ("src", "href") if key in each]
    assert len(sources) >= 5 and all(source.startswith("data:image/png;base64,iVBOR") for source in sources)
    assert not {"b", "script", "link"} & {tag for tag, _ in page.tags}
    assert "of <b>.csv" in page.text and "the value 999 counts as data" in page.text
    assert re.search(rf"{re.escape(TEXT)}0\s+{frame['Visit date'][3]:%Y-%m-%d}\s+999\s", page.text)
    methods = page.text.partition("\nMethods")[2]
    assert f"{len(frame)} measurements" in methods and f"{sum(record['explained']):.1%} of the variance" in methods


def test_the_methods_are_those_of_the_fit(frame):
    assert main(["fit", "a.csv", "--stop", "4", "-q"]) == 0
    methods = Page("out/report.html").text.partition("\nMethods")[2]
    assert "arXiv:2501.08265" in methods and "after 4 iterations" in methods and "likelihood" not in methods


def test_inspect_shows_a_file_that_cannot_be_fitted(frame, capsys):
    Path("b.csv").write_text("patient,visit,weight\nAnn,Baseline,70.5\nAnn,Month 1,71\nAnn,Final,73\n")
    assert main(["inspect", "b.csv", "--labels", "Final=1 year"]) == 0
    out = capsys.readouterr().out
    assert "id 'patient', time 'visit', value 'weight'" in out and "70.5 at 0, 71 at 1, 73 at 12" in out
    assert [path.name for path in Path("out").iterdir()] == ["inspect.png"]


def test_predict_reads_as_the_fit_did(frame):
    table = frame.assign(visit=frame.groupby("id").cumcount().map(lambda k: f"Week {4 * k}" if k else "Start"))
    table.to_csv("a.csv", index=False)
    assert main(["fit", "a.csv", "--time", "visit", "--value", "Hb (g/dL)", "--labels", "Start=-1", "--no-report"]) == 0
    assert not Path("out/report.html").exists()
    assert main(["predict", "out/model.npz", "a.csv", "-q"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("predicted/scores.csv"), pd.read_csv("out/scores.csv"))


def test_axes_have_the_files_names_and_its_dates(frame):
    curves = trek.read("a.csv", unit="weeks")
    trek.fit(curves).save("model.npz")
    model = trek.load("model.npz")
    for ax in (trek.plot.curves(curves, ax=Figure().subplots()), trek.plot.mean(model, ax=Figure().subplots())):
        ax.figure.draw_without_rendering()
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("Visit date", "Hb (g/dL)")
        new_year = ax.get_xticks()[[label.get_text() for label in ax.get_xticklabels()].index("2024")]
        assert new_year == pytest.approx((pd.Timestamp("2024-01-01") - frame["Visit date"].min()).days / 7)
    assert model.summary().splitlines()[1] in model._repr_html_()


def test_residuals_are_those_of_the_explicit_system():
    curves = trek.simulate(trek.BrownianMotion(), n=40, points=6)
    model = trek.fit(curves, method=trek.Likelihood(outliers=False))
    t, y = next(iter(curves))
    precision = np.linalg.inv(model.covariance(t) + np.diag(model.noise(t)))
    expected = precision @ (y - model.mean(t)) / np.sqrt(precision.diagonal())
    drawn = trek.plot.residuals(model, curves, ax=Figure().subplots()).lines[0].get_ydata()
    np.testing.assert_allclose(drawn[:6], expected, atol=1e-3)


def test_a_gross_error_does_not_flatten_the_picture(frame):
    frame.loc[3, "Hb (g/dL)"] = 999
    curves = trek.Curves.from_long(frame, *frame.columns)
    ax = trek.plot.curves(curves, trek.fit(curves), ax=Figure().subplots())
    assert ax.get_ylim()[1] < 10 and "higher still" in ax.get_legend().get_texts()[-1].get_text()


def test_the_report_of_a_trial_states_the_model_and_no_finding(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = trek.simulate(trek.BrownianMotion(), n=60, points=8).to_frame()
    table = table.assign(arm=np.where(table.id < 20, "Placebo", "Drug"), age=40.5 + table.id % 7)
    table = table.assign(value=table.value + 2 * (table.arm == "Drug"))[(table.id % 2 == 0) | (table.time < 0.7)]
    table.to_csv("a.csv", index=False)
    assert main(["fit", "a.csv", "--covariates", "arm", "age", "--reference", "arm=Placebo", "-q"]) == 0
    text = " ".join(Page("out/report.html").text.split())
    opening, _, methods = text.partition(" Methods ")
    assert (
        f"arm Placebo 20 {(table.arm == 'Placebo').sum()}" in opening and "any that drop out are carried on" in opening
    )
    average, low, high = map(float, re.search(r"arm Drug Placebo (\S+) (\S+) to (\S+) < 0.001", opening).groups())
    assert low < 2 < high and low < average < high
    paragraph = methods.partition("Technical details")[0]
    assert "arm (with Placebo as the reference level) and age (as a number)" in paragraph
    assert "not adjusted" in paragraph and "depended" not in paragraph and "remainder" not in opening
