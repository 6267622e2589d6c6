"""Figure 3: six bases on the Brownian bridge, by the solvers of authors.py and by trek's own two stopping rules."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

import trek
from experiments import authors, jobs
from experiments.authors import package_fit
from experiments.designs import PICTURE, PROCESSES, Settings, draw, error_of, paper_fit
from trek.solvers import corner
from trek.spaces import Space


def fits(curves: trek.Curves, space: Space) -> dict[str, trek.Model]:
    """By each value of the table's column `rule`."""
    ours = paper_fit(curves, "lcurve", space)
    package = package_fit(curves, "lcurve", space)
    if isinstance(space, trek.BSpline):
        printed = ours
        example = package_fit(curves, "lcurve", space, example=True)
    else:
        # The paper's text has the gradient residual for kernels too, where trek has the residual.
        count = corner(ours.history.gradient_norm.to_numpy(), ours.history.solution_norm.to_numpy())
        printed = paper_fit(curves, count, space)
        example = package  # the example has no kernel
    validated = paper_fit(curves, "cv", space, max_iter=25)
    return {"printed": printed, "package": package, "example": example, "lcurve": ours, "cv": validated}


def run(settings: Settings, recorded: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """The results on our draws and on the authors' `recorded` one, and the pictures of the latter."""
    design = settings["design"]
    process = PROCESSES[design["process"]]

    def each_fit(curves: trek.Curves) -> Iterator[tuple[Settings, trek.Model]]:
        for family, parameter in settings["spaces"]:
            for rule, model in fits(curves, getattr(trek, family)(parameter)).items():
                yield {"family": family, "parameter": parameter, "rule": rule, "iteration": model.iterations}, model

    ours = [
        {"seed": seed} | row | {"mise": error_of(model, design)}
        for seed in range(settings["seeds"])
        for row, model in each_fit(draw("bases", design, seed))
    ]
    curves = authors.curves_of(recorded)
    picture = {"truth": process.covariance(PICTURE), "times": curves.times, "values": curves.values}
    picture["offsets"] = curves.offsets
    theirs = []
    for row, model in each_fit(curves):
        theirs.append(row | {"mise": authors.error_of(model, process)})
        picture["{rule} {family} {parameter:g}".format(**row)] = model.covariance(PICTURE)
    return pd.DataFrame(ours), pd.DataFrame(theirs), picture


if __name__ == "__main__":
    jobs.run(run)
