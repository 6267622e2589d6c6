"""results/performance.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments import jobs, markup, provenance
from experiments.comparing import DEFAULT, medians, over_best_peer, pooled
from experiments.figures.style import duration, size
from experiments.scenarios import TRAITS
from experiments.studies.limits import APART, GROUPS
from experiments.studies.realdata import SETS

KINDS = ("subjects", "visits", "times", "process")
WORST = 10  # designs that are listed
FAMILIES = {
    "simulated": "Sparse curves of four components, on the latent scale.",
    "intercepts": "Yes or no with a random intercept, beside its maximum-likelihood variance by exact quadrature.",
    "real": "The mean log probability of a held-out real value; higher is better. "
    "bfpca has its best of 1, 2 and 4 components.",
    "dense": "A complete table.",
}
REPEATS = {
    "errors": "Subjects with one to five curves. The relative squared error of each covariance, and the error of the "
    "subjects' paths over that under the true model.",
    "bands": "Coverage of their 95 % bands, in %.",
    "tests": "How often the test of an effect rejects at the 5 % level, in %.",
}
PRECISION = (
    "The curves have three components, with 57, 29 and 14 % of a variance of 1. They are seen at random times, with a "
    "noise of sd 0.5. The table has the root mean square errors of the mean, the eigenfunctions and the paths, and the "
    "relative error of the first eigenvalue, each averaged over the draws.\n\n"
)
SUMMARIZED = {DEFAULT: "default fit", "trek-lcurve": "paper's L-curve"}


def _number(value: float, digits: int = 3) -> str:
    return "–" if pd.isna(value) else f"{float(f'{value:.{digits}g}'):g}"


def _speed(limits: pd.DataFrame) -> str:
    alone = ~limits.group.duplicated(keep=False) & (limits.call != "trek fit")  # the command is another process
    alone |= limits.group.str.startswith(APART)
    ratios = (limits.seconds / limits.groupby("group").seconds.transform("first"))[limits.group.duplicated()]
    rows = [
        (
            GROUPS[row.group],
            row.call,
            duration(row.seconds),
            _number(ratios.get(place, np.nan), 2),
            size(row.memory_mb) if alone[place] else "–",
        )
        if row.status == "ok"
        else (GROUPS[row.group], "–", row.status, "–", "–")
        for place, row in limits.iterrows()
    ]
    legend = "Calls without a memory take turns in one process, where their memory cannot be told apart.\n\n"
    titles = ["Data", "Call", "Median time", "Over the first call's", "Peak memory beyond the input"]
    return legend + markup.table(titles, rows)


def _standing(accuracy: pd.DataFrame, complete: pd.DataFrame, realdata: pd.DataFrame) -> str:
    real = pooled(realdata)
    studies = {
        "simulated sparse curves": medians(accuracy),
        "simulated complete tables": medians(complete),
        "real sets": real,
        "of those, the ones marked ∗": real[[SETS[name].unseen for name in real.index]],
    }

    def rows() -> Iterator[tuple[str, ...]]:
        for estimator, name in SUMMARIZED.items():
            for study, errors in studies.items():
                if estimator in errors and len(ratios := over_best_peer(errors, estimator).dropna()):
                    figures = np.exp(np.log(ratios).mean()), ratios.median(), ratios.max()
                    yield name, study, *(f"{each:.2f}" for each in figures), f"{(ratios > 1).sum()} of {len(ratios)}"

    legend = (
        "The best peer is chosen for each case, among all peers and settings, after the errors are known. The defaults "
        "were developed on these processes and these real sets, so only the sets marked ∗ are held out.\n\n"
    )
    return legend + markup.table(["Estimator", "Cases", "Geometric mean", "Median", "Worst", "Lost"], rows())


def _errors(table: pd.DataFrame, errors: pd.DataFrame, case: str, digits: int) -> str:
    failures = table.groupby([case, "estimator"]).failed.sum()
    ratios = over_best_peer(errors)

    def cell(key: str, estimator: str) -> str:
        failed = failures.get((key, estimator), 0)
        return _number(errors.loc[key, estimator], digits) + f" ({failed} failed)" * bool(failed)

    rows = [
        [
            key + " ∗" * (key in SETS and SETS[key].unseen),
            f"**{ratio:.2f}**" if ratio > 1 else f"{ratio:.2f}",
            *(cell(key, estimator) for estimator in errors),
        ]
        for key, ratio in ratios.items()
    ]
    return markup.table(["", "Default over the best peer", *_marked(table)], rows)


def _simulated(table: pd.DataFrame) -> str:
    seconds = medians(table, "seconds")
    times = [(design, *(_number(each, 2) for each in row)) for design, row in seconds.iterrows()]
    return (
        "Median relative MISE of the covariance in %, over the draws that did not fail.\n\n"
        + _errors(table, medians(table), "design", 3)
        + "\nMedian processor seconds of those fits, on one thread and beside other jobs, so only a rough guide.\n\n"
        + markup.table(["", *_marked(table)], times)
    )


def _marked(table: pd.DataFrame) -> list[str]:
    """The estimators' names, each marked if it was not run here."""
    recorded = (table.source == "recorded").groupby(table.estimator, sort=False).any()
    return [f"{name} (recorded)" if mark else str(name) for name, mark in recorded.items()]


def _held_out(table: pd.DataFrame) -> str:
    legend = (
        "Root mean squared error at held-out points. An estimator that fails on any of the five folds has none, and a "
        "dash alone means that it is not meant for such data.\n\n"
    )
    return legend + _errors(table, pooled(table), "data", 4)


def _hard(table: pd.DataFrame) -> str:
    counts = {
        "raised an error": table.failed.sum(),
        "did not converge": table.converged.ne(True).sum(),
        "left the data's range by more than that range": (table.overshoot > 1).sum(),
        "were twice as wrong as straight lines or the grand mean": (table.ratio > 2).sum(),
    }
    return markup.table(["Fits that", f"Of {len(table):,}"], counts.items())


def _means(table: pd.DataFrame, by: list[str]) -> str:
    groups = table.groupby(by, sort=False)
    means = groups.mean(numeric_only=True).drop(columns="seed").assign(draws=groups.size())
    rows = [(*key, *map(_number, row)) for key, row in means.iterrows()]
    return markup.table([name.replace("_", " ") for name in (*by, *means)], rows)


def _outcomes(table: pd.DataFrame) -> str:
    typical = table.groupby("estimator", sort=False)[["error", "seconds"]].median()
    worst = table.groupby("estimator", sort=False).error.max()
    rows = zip(_marked(table), typical.error, worst, typical.seconds, strict=True)
    return markup.table(
        ["", "Median", "Worst draw", "Median time of a fit"],
        [(name, f"{error:.2f}", f"{most:.2f}", duration(seconds)) for name, error, most, seconds in rows],
    )


def _parts(table: pd.DataFrame, legends: dict[str, str]) -> str:
    """A table for each part of a study: a row for each case, and the mean of each estimator's quantities."""
    texts = []
    names = dict(zip(table.estimator.unique(), _marked(table), strict=True))
    for part, legend in legends.items():
        rows = table[table.part == part]
        several = rows.estimator.nunique() > 1
        columns = rows.quantity + (", " + rows.estimator.map(names) if several else "")
        means = rows.pivot_table("value", "case", columns, sort=False)
        cells = [(case, *map(_number, values)) for case, values in means.iterrows()]
        texts.append(f"{legend}\n\n{markup.table(['', *means], cells)}")
    return "\n".join(texts)


def _questions(table: pd.DataFrame) -> str:
    groups = table.groupby(["part", "quantity"], sort=False).value.agg(["mean", "sem", "size"])
    rows = [(*key, f"{row['mean']:.3g}", f"{row['sem']:.2g}", int(row["size"])) for key, row in groups.iterrows()]
    return markup.table(["", "", "Mean", "Standard error", "Draws"], rows)


def _inference(table: pd.DataFrame) -> str:
    table = table.assign(ratio=table.error / table.plain, coverage=100 * table.coverage)
    silent = table[table.warned < 0.5]
    overall = [
        (
            name,
            len(rows),
            f"{np.exp(np.log(rows.ratio).mean()):.2f}",
            _number(silent.ratio[silent.quantity == name].max()),
            _number((rows.bias / rows.error).mean(), 1),
            _number(rows.coverage.mean()),
        )
        for name, rows in table.groupby("quantity", sort=False)
    ]
    banded = table.dropna(subset="coverage")
    kinds = {f"{column} {value}": rows for column in KINDS for value, rows in banded.groupby(column)} | {
        trait: banded[banded[trait]] for trait in TRAITS
    }
    names = list(banded.quantity.unique())
    by_kind = [
        (kind, rows.number.nunique(), *map(_number, rows.groupby("quantity").coverage.mean().reindex(names)))
        for kind, rows in kinds.items()
    ]

    def worst(rows: pd.DataFrame) -> str:
        return markup.table(
            ["Design", "Quantity", "Error over the plain estimator's", "Coverage %", "Draws", "Warned %"],
            [
                (
                    _design(row),
                    row.quantity,
                    f"{row.ratio:.2f}",
                    _number(row.coverage),
                    row.draws,
                    f"{100 * row.warned:.0f}",
                )
                for _, row in rows.iterrows()
            ],
        )

    header = [
        "",
        "Designs",
        "Error over the plain estimator's",
        "Worst without a warning",
        "Bias over error",
        "Coverage %",
    ]
    return (
        "Errors are root mean squares, and their ratios are averaged geometrically. Bands are pointwise, at 95 %.\n\n"
        + markup.table(header, overall)
        + "\nCoverage in %, by kind of design.\n\n"
        + markup.table(["", "Designs", *names], by_kind)
        + "\nThe largest errors.\n\n"
        + worst(table.nlargest(WORST, "ratio"))
        + "\nThe lowest coverage of the paths. A few draws say too little about that of the other quantities.\n\n"
        + worst(table[table.quantity == "paths"].nsmallest(WORST // 2, "coverage"))
    )


def _design(row: pd.Series) -> str:
    traits = "".join(f", {trait}" for trait in TRAITS if row[trait])
    return f"{row.number}: n {row.subjects:,}, {row.visits} {row.times} times, {row.process}, noise {row.noise}{traits}"


def write(**t: pd.DataFrame) -> str:
    limits = t["limits"]
    compared = pd.concat(table for table in t.values() if "versions" in table).dropna(subset="versions")
    peers = compared.drop_duplicates(["estimator", "source"]).sort_values(["estimator", "source"])
    scenarios = (
        t["robustness"]
        .groupby("scenario", sort=False)
        .agg({"mise": "median", "lcurve_mise": "median", "pointwise": "mean", "simultaneous": "mean"})
    )
    sections = {
        "Speed and memory": _speed(limits),
        "Error over the best peer's": _standing(t["accuracy"], t["complete"], t["realdata"]),
        "Sparse curves": _simulated(t["accuracy"]),
        "Complete tables": _simulated(t["complete"]),
        "Real data": _held_out(t["realdata"]),
        "Other processes": markup.table(
            ["", "MISE %, default", "MISE %, L-curve", "Pointwise coverage %", "Simultaneous coverage %"],
            [(name, *(f"{value:.3g}" for value in row)) for name, row in scenarios.iterrows()],
        ),
        "All that the default fit reports, on random designs": _inference(t["inference"]),
        "Precision by subjects and visits": PRECISION + _means(t["precision"], ["subjects", "visits"]),
        "Hard small studies": _hard(t["awkward"]),
        "The paths' error over that on clean data, and coverage in % where the noise grows": _means(
            t["dirty"], ["process", "n", "points", "noise"]
        ),
        "Coverage of 95 % bands in %, and the width of the paths' pointwise ones": _means(
            t["coverage"].drop(columns="n").sort_values("design", kind="stable"), ["design", "estimator"]
        ),
        "Three outcomes: the paths' error over that under the true model": _outcomes(t["outcomes"]),
        "Counts, yes or no, skewed and censored values": _parts(t["families"], FAMILIES),
        "Several curves a subject": _parts(t["repeats"], REPEATS),
        "Covariates, derivatives, surfaces and real outcomes": _questions(t["questions"]),
        "Peers": markup.table(
            ["", "Source", "Hardware", "Versions"],
            peers[["estimator", "source", "hardware", "versions"]].to_numpy().tolist(),
        ),
    }
    head = (
        f"# trek's speed and accuracy\n\nGenerated by `make performance` on {provenance.hardware()}, "
        f"at scale {limits.scale[0]:g}.\n`docs/reproduction.md` has the method.\n"
    )
    return head + "".join(f"\n## {title}\n\n{body}" for title, body in sections.items())


if __name__ == "__main__":
    jobs.run(write)
