"""report.html: first what a colleague wants to know of a study, then the checks, and last the technical details."""

import csv
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from trek import plot
from trek.cli import description, methods
from trek.cli.page import Markup, page, picture, table, tag
from trek.data.curves import Curves
from trek.data.frames import listed
from trek.estimators.families.gaussian import Gaussian
from trek.fpca import effects
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.io.streaming import Stream
from trek.plot import groups
from trek.plot.common import quantity, some_subjects
from trek.plot.overview import MOST_OUTCOMES, Panel, effect_panels, level_panels

LISTED = 20  # the most rows of a table
SUBJECTS = 3  # the number of subjects that are drawn
MODES = 3  # the most components that are drawn as modes of variation
CATEGORIES = 2  # the most categories whose groups are drawn
LATE = 0.9  # a subject has dropped out if its last time comes before this share of the time range
FEW_DROPOUTS = 0.1  # the share of dropouts up to which the report needs no explanation
LEAST_P = 0.001


def write(name: str, data: Curves | Stream, shown: Curves, pcs: Components[Model], outliers: Path | None) -> str:
    """The report on the fit to a file's `data`, of which `shown` are drawn; `outliers` is their table, if any."""
    model = pcs.model
    warnings = [*data.cautions, *model.notes]
    choices = [("read" * (not k), note) for k, note in enumerate(data.notes) if note not in warnings]
    study = Study(pcs, shown)
    sections = {
        "The study": _overview(model, data, len(warnings)),
        "The mean": study.means(),
        "Effects": study.effects(),
        "How the curves differ": study.components(),
        "Between and within subjects": study.levels(),
        "Warnings": [tag("ul", *(tag("li", each) for each in warnings))] if warnings else [],
        "Checks": study.checks(),
        "Gross errors": _gross_errors(model, outliers),
        "What was read": [table([*choices, *description.facts(data, shown)])],
        "Methods": [tag("blockquote", methods.paragraph(pcs))],
        "Technical details": [table(methods.details(pcs))],
    }
    return page(f"Functional principal components of {name}", sections)


def _overview(model: Model, data: Curves | Stream, warnings: int) -> list[Markup]:
    extent = model.extent
    subjects = extent.subjects or extent.curves
    curves = f" {extent.curves:,} curves, with" * bool(extent.subjects)
    values = ", ".join(quantity(model, name) for name in model.outcomes or [None])
    text = (
        f"{subjects:,} subject{'s have' if subjects > 1 else ' has'}{curves} {extent.points:,} observations of {values}"
    )
    text += f"{methods.span(model)}.{methods.rows(model)}"
    text += f" Read the {warnings} warning{'s' * (warnings > 1)} below before you rely on the results." * bool(warnings)
    counts = data.reduce(_group_sizes)
    rows = [
        (name, level, *(f"{counts[name, level, unit]:,}" for unit in ("subjects", "observations")))
        for name in model.columns.covariates
        for level in groups.levels(model, name)
    ]
    return [tag("p", text), *[table(rows, ["covariate", "group", "subjects", "observations"])] * bool(rows)]


def _group_sizes(curves: Curves) -> Counter[tuple[Hashable, str, str]]:
    sizes = Counter[tuple[Hashable, str, str]]()
    for name, column in curves.covariates.items():
        for level in set(column) if column.dtype == object else ():
            sizes[name, level, "subjects"] = len(np.unique(curves.subjects[column == level]))
            sizes[name, level, "observations"] = int(curves.counts[column == level].sum())
    return sizes


def _section(text: str, panels: list[Panel]) -> list[Markup]:
    return [tag("p", text), picture(panels, text)] if panels else []


class Study:
    """The sections that show a fit, with the curves that are `shown`."""

    def __init__(self, pcs: Components[Model], shown: Curves) -> None:
        self.pcs = pcs
        self.model = model = pcs.model
        self.shown = shown
        self.names = model.outcomes[:MOST_OUTCOMES] or (None,)
        self.on_line = not model.box.low.ndim
        self.units = "curves" if model.extent.subjects else "subjects"
        self.categories = [name for name in model.columns.covariates if groups.levels(model, name)][:CATEGORIES]
        self.category = next(iter(self.categories), None)

    def _each(self, panel: Panel, *arguments: object) -> list[Panel]:
        return [partial(panel, *arguments, outcome=name) for name in self.names]

    def means(self) -> list[Markup]:
        """Show the mean, the mean of each group, and how many subjects remain."""
        model, shown = self.model, self.shown
        panels = self._each(plot.curves, shown, model)
        if not self.on_line:
            return _section("The observations, and the fitted mean.", panels + self._each(plot.mean, model))
        text = "The observations and the fitted mean" + ", with a 95 % confidence band at each time" * model.has_bands
        text += ". Next to it, the dots are plain averages of the values at each time, and the lines are fitted means"
        text += ", with any other covariates as they are in the whole study." if self.categories else "."
        panels += [
            panel for name in self.categories or [None] for panel in self._each(groups.means, model, shown, name)
        ]
        if model.box.periodic:
            return _section(text, panels)
        panels.append(partial(groups.remaining, model, shown, self.category))
        return _section(text, panels) + self._dropout()

    def _dropout(self) -> list[Markup]:
        extent = self.model.extent
        last = groups.last_times(self.model, self.shown)
        share = float(np.mean(last < extent.low + LATE * (extent.high - extent.low)))
        text = f"{1 - share:.0%} of the {self.units} are still observed in the last tenth of the time."
        if len(self.shown) < extent.curves:
            text += f" The pictures show a sample of {len(self.shown):,} {self.units}."
        if share > FEW_DROPOUTS and self.model.engine == "likelihood":
            text += (
                f" The fitted mean is that of all the {self.units}: any that drop out are carried on along the "
                "path that their earlier values predict. So if those who drop out differ from those who stay, "
                "for instance by being sicker, the mean leaves the average of the remaining data. That is right as "
                "long as dropping out depends only on values that were observed."
            )
        elif share > FEW_DROPOUTS:
            text += " The mean is that of the remaining values, so it is biased if those who drop out differ."
        return [tag("p", text)]

    def effects(self) -> list[Markup]:
        """Tabulate each term's effect on each outcome, and draw the effects over time."""
        model = self.model
        if model.estimate.effects is None:
            return []
        scales = {model.family_of(name).link.name for name in self.names if model.family_of(name) != Gaussian()}
        text = (
            "Each effect is a difference in the mean, with the other covariates held fixed"
            + f", on the {' or '.join(sorted(scales))} scale" * bool(scales)
            + ". The p-value tests that the covariate has no effect at any time, so it is the same for all its levels, "
            "and it can be small where the average is near zero."
        )
        header = ["outcome"] * bool(model.outcomes)
        header += [
            "covariate",
            "effect of",
            "compared with",
            "average over time",
            "95 % interval",
            "covariate's p-value",
        ]
        over_time = (
            "The effects over time. The darker 95 % band holds at each time, and the lighter at all times at once."
        )
        return [tag("p", text), table(self._effect_rows(), header), *_section(over_time, effect_panels(model))]

    def _effect_rows(self) -> Iterator[list[object]]:
        model = self.model
        fitted = model.fitted_effects
        for outcome in model.outcomes or [None]:
            tests = model.effect_tests(outcome=outcome)
            chances = dict(zip(tests.covariate, tests.p_value, strict=True))
            points = model.points(model.grid(), outcome, "clip")
            for term, effect in zip(fitted.terms, effects.evaluated(fitted, model.surface.basis, points), strict=True):
                average = effects.Effect(
                    effect.estimate.mean(keepdims=True), effect.loadings.mean(0)[None], effect.freedom
                )
                estimate, _, low, high = (f"{each[0]:.3g}" for each in effects.limits(average, 0.95, False).values())
                chance = chances[str(term.covariate)]
                yield [
                    *listed(outcome),
                    term.covariate,
                    *(("one unit more", "–") if term.level is None else (term.level, term.first)),
                    estimate,
                    f"{low} to {high}",
                    f"< {LEAST_P}" if chance < LEAST_P else f"{chance:.2g}",
                ]

    def components(self) -> list[Markup]:
        """Show how many components stand out, what each looks like, and the scores."""
        pcs, model = self.pcs, self.model
        standing = model.standing() if model.has_bands else len(pcs)
        text = f"The components are the main ways in which {self.units} differ from the mean"
        text += ", after the effects above. " if model.estimate.effects else ". "
        if model.has_bands:
            text += {0: "No component stands", 1: "One component stands"}.get(standing, f"{standing} components stand")
            text += " out from the noise. "
        drawn = min(max(standing, 1), MODES, len(pcs))
        if self.on_line:
            text += (
                "Each picture shows the mean, and the curves whose score on one component is 2 sd above and below it."
            )
            panels = [panel for k in range(drawn) for panel in self._each(plot.modes, pcs, k + 1)]
        else:
            panels = [partial(plot.eigenfunctions, pcs, component=k + 1) for k in range(drawn)]
        scores = f"Each dot is one of the {self.units}, placed by its scores on the first two components."
        if self.category is not None:
            scores += f" Here the scores include the effect of {self.category}, and a cross marks each group's average."
        pair = pcs if len(pcs) > 1 else model.fpca(min(2, model.surface.basis.size))
        others: list[Panel] = [partial(groups.scores, pair, self.shown, self.category)] * (len(pair) > 1)
        others += [partial(plot.scree, pcs), *self._each(plot.eigenfunctions, pcs) * self.on_line]
        return [*_section(text, panels), _components(pcs, standing), *_section(scores, others)]

    def levels(self) -> list[Markup]:
        """For repeats, show the components of each level."""
        if not self.model.estimate.levels:
            return []
        return _section(
            f"{self.model.icc():.0%} of the variance lies between subjects; this is the intraclass correlation. The "
            "pictures show how subjects differ from one another, and how one subject's curves differ.",
            [panel for name in self.names for panel in level_panels(self.model, name)],
        )

    def checks(self) -> list[Markup]:
        """Show some subjects' paths, and the residuals."""
        model, shown = self.model, self.shown
        few = some_subjects(shown, SUBJECTS)
        subjects = self._each(plot.subjects, model, few)
        residuals = self._each(plot.residuals, model, shown)
        if len(self.names) == 1:
            subjects = [partial(plot.subjects, model, few, [label]) for label in few.ids[few.first_curves]]
            residuals += [partial(plot.noise, model)] * (self.on_line and model.family_of(self.names[0]).noisy)
            residuals += [partial(plot.design, shown)] * self.on_line
        text = (
            "The residuals compare each point with what the other points of its curve predict. Look for trends, and "
            "for a spread that changes; about 95 % should lie within ±1.96."
        )
        text += " A count or a censored value has a range of ranks, and is drawn at a random one." * bool(
            model.estimate.inexact
        )
        return [
            *_section("Some subjects' observations, and the paths predicted from them.", subjects),
            *_section(text, residuals),
        ]


def _components(pcs: Components[Model], standing: int) -> Markup:
    columns = {
        "component": list(map(str, range(1, len(pcs) + 1))),
        "share of the variance": [f"{share:.1%}" for share in pcs.explained],
        "cumulative": [f"{share:.1%}" for share in np.cumsum(pcs.explained)],
        "eigenvalue": [f"{value:.4g}" for value in pcs.eigenvalues],
    }
    if pcs.model.has_bands:
        columns["95 % interval"] = [
            f"{low:.4g} to {high:.4g}" for low, high in zip(*pcs.eigenvalue_band(), strict=True)
        ]
        columns["stands out"] = ["yes" if k < standing else "no" for k in range(len(pcs))]
    return table(islice(zip(*columns.values(), strict=True), LISTED), list(columns))


def _gross_errors(model: Model, outliers: Path | None) -> list[Markup]:
    if outliers is None or model.estimate.screen is None:
        return [tag("p", "This fit takes every value as it is.")]
    with outliers.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file)
        rows = list(islice(reader, LISTED))
        count = len(rows) + sum(1 for _ in reader)
    if not rows:
        return [tag("p", "No observation was left out.")]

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
    return [tag("p", about), table(([text(*cell) for cell in row.items()] for row in rows), list(rows[0]))]
