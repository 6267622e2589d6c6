"""report.html: a whole fit on one page that needs no other file. All text reaches it through `_tag`."""

import base64
import csv
import html
import io
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from trek import plot
from trek.cli import description, methods
from trek.data.curves import Curves
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.io.streaming import Stream
from trek.plot.common import some_subjects
from trek.plot.overview import MOST_OUTCOMES, Panel, effect_panels, level_panels
from trek.plot.overview import page as figure

LISTED = 20  # rows of a table
SUBJECTS = 3  # that are drawn
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 68rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
img { max-width: 100% } p { max-width: 50rem } pre { overflow-x: auto; font-size: 0.85rem; white-space: pre-wrap }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 0.15rem 1.5rem 0.15rem 0 } th { white-space: nowrap }
ul { background: #fff4e5; border-left: 4px solid #d55e00; padding: 0.6rem 2rem }
blockquote { background: #f3f5f7; margin: 0; padding: 0.8rem 1rem; max-width: 50rem }
"""


class Markup(str):
    """Text that is HTML already."""


def _tag(name: str, *content: object) -> Markup:
    inner = "".join(each if isinstance(each, Markup) else html.escape(str(each)) for each in content)
    return Markup(f"<{name}>{inner}</{name}>\n")


def _table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> Markup:
    """Without a header, each row starts with its own."""
    lines = [_tag("tr", *(_tag("th", name) for name in header))] * bool(header)
    for first, *others in rows:
        lines.append(_tag("tr", _tag("td" if header else "th", first), *(_tag("td", cell) for cell in others)))
    return _tag("table", *lines)


def _picture(panels: Sequence[Panel], about: str) -> Markup:
    file = io.BytesIO()
    across = 2 if len(panels) in (1, 2, 4) else 3
    figure(panels, across).savefig(file, format="png", dpi=90, pil_kwargs={"compress_level": 3})
    return Markup(
        f'<img alt="{html.escape(about)}" src="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}">'
    )


def page(name: str, data: Curves | Stream, shown: Curves, pcs: Components, outliers: Path | None) -> str:
    """Of the fit to a file's `data`, of which `shown` are drawn; `outliers` is the table of them, if there is one."""
    model = pcs.model
    warnings = [*data.cautions, *model.notes]
    choices = [("read" * (not k), note) for k, note in enumerate(data.notes) if note not in warnings]
    sections = {
        "Warnings": [_tag("ul", *(_tag("li", each) for each in warnings)) if warnings else _tag("p", "None.")],
        "What was read": [_table([*choices, *description.facts(data, shown)])],
        **_pictured(shown, pcs),
        "Gross errors": _gross_errors(model, outliers),
        "The fit": [_tag("pre", model.summary(pcs))],
        "Methods": [_tag("blockquote", methods.paragraph(pcs))],
    }
    body = [part for title, parts in sections.items() if parts for part in (_tag("h2", title), *parts)]
    title = f"Functional principal components of {name}"
    settings = Markup(
        '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
    )
    head = _tag("head", settings, _tag("title", title), _tag("style", Markup(STYLE)))
    return f'<!DOCTYPE html>\n<html lang="en">\n{head}{_tag("body", _tag("h1", title), *body)}</html>\n'


def _pictured(shown: Curves, pcs: Components) -> dict[str, list[Markup]]:
    model = pcs.model
    names = model.outcomes[:MOST_OUTCOMES] or (None,)

    def each(panel: Panel, *arguments: object) -> list[Panel]:
        return [partial(panel, *arguments, outcome=name) for name in names]

    def section(text: str, panels: list[Panel]) -> list[Markup]:
        return [_tag("p", text), _picture(panels, text)] if panels else []

    few = some_subjects(shown, SUBJECTS)
    curves = each(plot.curves, shown, model)
    functions = each(plot.eigenfunctions, pcs)
    subjects = each(plot.subjects, model, few)
    if model.box.low.ndim:
        curves += each(plot.mean, model)
        functions += [partial(plot.eigenfunctions, pcs, component=2)] * (len(pcs) > 1)
    elif len(names) == 1:
        curves.append(partial(plot.design, shown))
        functions.append(partial(plot.modes, pcs))
    if len(names) == 1:
        subjects = [partial(plot.subjects, model, few, [label]) for label in few.ids[few.first_curves]]
    units = "curves" if model.extent.subjects else "subjects"
    bands = " Shaded bands hold with probability 95 % at each time." * (model.has_bands and not model.box.low.ndim)
    return {
        "Curves and mean": section(f"The observations and the fitted mean.{bands}", curves),
        "Components": [
            *section(
                f"The main ways in which {units} differ from the mean.{bands}",
                [partial(plot.scree, pcs), *functions],
            ),
            _components(pcs),
        ],
        "Between and within subjects": section(
            "How subjects differ from one another, and how one subject's curves differ. The intraclass correlation is "
            "the share of the variance that lies between subjects.",
            [panel for name in names for panel in level_panels(model, name)],
        ),
        "Covariates": section(
            "How the mean changes with each term; the lighter band holds at all times at once.", effect_panels(model)
        ),
        "Some subjects": section("Their observations, and the trajectories predicted from them.", subjects),
        "Residuals": section(
            "Each point against what the other points of its subject predict. Look for trends, and for a spread "
            "that changes; 95 % or more should lie within ±1.96."
            + " A count or a censored value has a range of ranks, and is drawn at a random one."
            * bool(model.estimate.inexact),
            each(plot.residuals, model, shown)
            + [partial(plot.noise, model)]
            * (len(names) == 1 and not model.box.low.ndim and model.family_of(names[0]).noisy),
        ),
    }


def _components(pcs: Components) -> Markup:
    columns = {
        "component": list(map(str, range(1, len(pcs) + 1))),
        "eigenvalue": [f"{value:.4g}" for value in pcs.eigenvalues],
    }
    if pcs.model.has_bands:
        columns["95 % interval"] = [
            f"{low:.4g} to {high:.4g}" for low, high in zip(*pcs.eigenvalue_band(), strict=True)
        ]
    columns["explained"] = [f"{share:.1%}" for share in pcs.explained]
    columns["cumulative"] = [f"{share:.1%}" for share in np.cumsum(pcs.explained)]
    return _table(islice(zip(*columns.values(), strict=True), LISTED), list(columns))


def _gross_errors(model: Model, outliers: Path | None) -> list[Markup]:
    if outliers is None or model.estimate.screen is None:
        return [_tag("p", "This fit takes every value as it is.")]
    with outliers.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file)
        rows = list(islice(reader, LISTED))
        count = len(rows) + sum(1 for _ in reader)
    if not rows:
        return [_tag("p", "No observation was left out.")]

    def text(name: str, cell: str) -> str:
        if name in ("id", "repeat", "outcome"):
            return cell
        return (
            description.when(float(cell), model.clock)
            if name == "time"
            else f"{float(cell):.{6 if name == 'value' else 4}g}"
        )

    more = f" These are the first {LISTED}; outliers.csv lists all." * (count > LISTED)
    about = f"{count:,} of {model.extent.points:,} observations look like gross errors and got no weight.{more}"
    return [_tag("p", about), _table(([text(*cell) for cell in row.items()] for row in rows), list(rows[0]))]
