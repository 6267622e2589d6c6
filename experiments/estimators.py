"""trek's estimators and its peers behind one interface. The R peers are the real packages, through rpy2."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

import trek
from experiments import package
from trek._util.arrays import Array

MOST_MISSING = 0.3  # the share of a table's cells that fpca.face may lack, by the help page of face.sparse
FEWEST_TO_FILL = 4  # points in a row: fpca.face first fills its gaps with R's smooth.spline, which needs that many
SHORT_TABLE = 100  # columns; past that, a fit to all pairs of points takes minutes or gigabytes


class Estimator(ABC):
    needs: tuple[str, ...] = ()  # "R:name" or "Julia:name" for a package of those languages, else a Python distribution

    def suits(self, curves: trek.Curves) -> bool:
        """Whether it is meant for such data. Where it is not, it is not run, and that is no failure."""
        return True

    @abstractmethod
    def prepare(self, curves: trek.Curves) -> Callable[[], Any]:
        """The call that is timed. Converting the data to the estimator's form happens before it."""

    @abstractmethod
    def covariance(self, result: Any, t: Array) -> Array:
        """(len(t), len(t))."""

    @abstractmethod
    def predict(self, result: Any, curves: trek.Curves, subjects: Array, t: Array) -> Array:
        """The value at t[j] of the fitted curve in position subjects[j]."""


@dataclass(frozen=True)
class Trek(Estimator):
    """From the flat arrays, their checks included, to the fitted model and its leading components."""

    method: Any = None
    mean: str = "center"

    def prepare(self, curves: trek.Curves) -> Callable[[], Any]:
        arrays = curves.times, curves.values, curves.offsets
        return lambda: trek.fit(trek.Curves(*arrays), method=self.method, mean=self.mean).fpca(0.99).model

    def covariance(self, result: Any, t: Array) -> Array:
        return result.covariance(t, outside="clip")

    def predict(self, result: Any, curves: trek.Curves, subjects: Array, t: Array) -> Array:
        times, places = np.unique(t, return_inverse=True)
        return result.predict(curves, times, outside="clip").mean[subjects, places]


class StraightLines(Estimator):
    """Each curve's own points, joined, and held constant beyond its ends: the baseline of a prediction."""

    def prepare(self, curves: trek.Curves) -> Callable[[], Any]:
        return lambda: [(np.sort(times), values[np.argsort(times)]) for times, values in curves]

    def covariance(self, result: Any, t: Array) -> Array:
        return np.cov(np.array([np.interp(t, *curve) for curve in result]).T)

    def predict(self, result: Any, curves: trek.Curves, subjects: Array, t: Array) -> Array:
        return np.array([np.interp(time, *result[subject]) for subject, time in zip(subjects, t, strict=True)])


class Gridded(Estimator):
    """An estimator that answers on a grid of its own, which is interpolated linearly."""

    @abstractmethod
    def part(self, result: Any, name: str) -> Array:
        """The "times", the "covariance" there, or the "paths" there with a row for each curve."""

    def _weights(self, result: Any, t: Array) -> Array:
        times = self.part(result, "times")
        return make_interp_spline(times, np.eye(len(times)), k=1)(np.clip(t, times[0], times[-1]))

    def covariance(self, result: Any, t: Array) -> Array:
        weights = self._weights(result, t)
        return weights @ self.part(result, "covariance") @ weights.T

    def predict(self, result: Any, curves: trek.Curves, subjects: Array, t: Array) -> Array:
        return (self.part(result, "paths")[subjects] * self._weights(result, t)).sum(axis=1)


def r(code: str) -> Any:
    """Evaluate R code, with R's console silenced."""
    from rpy2.rinterface_lib import callbacks

    callbacks.consolewrite_print = callbacks.consolewrite_warnerror = lambda text: None
    from rpy2 import robjects

    return robjects.r(code)


@dataclass(frozen=True)
class RPeer(Gridded):
    """R expressions. `data` makes x from the sorted frame d (id, time, value), `call` makes fit from x."""

    package: str
    data: str
    call: str
    parts: dict[str, str]

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("rpy2", f"R:{self.package}")

    def prepare(self, curves: trek.Curves) -> Callable[[], Any]:
        function = r(f"function(x) suppressWarnings(suppressMessages({self.call}))")
        from rpy2.robjects import FloatVector

        table = r("function(id, time, value) data.frame(id, time, value)[order(id, time), ]")
        columns = np.repeat(np.arange(1, len(curves) + 1), curves.counts), curves.times, curves.values
        frame = table(*(FloatVector(column.tolist()) for column in columns))
        data = r(f"function(d) {self.data}")(frame)
        return lambda: (function(data), frame)

    def part(self, result: Any, name: str) -> Array:
        return np.array(r(f"function(fit, d) {self.parts[name]}")(*result))


def _is_table(curves: trek.Curves) -> bool:
    missing = 1 - len(curves.times) / (len(curves) * len(np.unique(curves.times)))
    return bool(missing < MOST_MISSING)


class TablePeer(RPeer):
    """fpca.face, for tables that are complete or nearly so."""

    def suits(self, curves: trek.Curves) -> bool:
        return _is_table(curves) and curves.counts.min() >= FEWEST_TO_FILL


class SparsePeer(RPeer):
    """A slow method whose help page warns against tables. It is still given the short ones, where it may win."""

    def suits(self, curves: trek.Curves) -> bool:
        return not (_is_table(curves) and len(np.unique(curves.times)) > SHORT_TABLE)


class AuthorsPackage(Gridded):
    """CovIterSolvers.jl, with the paper's ten B-splines and 50 iterations. It has no mean, and predicts no paths."""

    needs = ("Julia:CovIterSolvers",)

    def prepare(self, curves: trek.Curves) -> Callable[[], Any]:
        fit = package.session().prepare(curves, trek.BSpline(10), 50)
        package.session().release()
        return fit

    def part(self, result: Any, name: str) -> Array:
        return {"times": package.GRID, "covariance": package.session().covariance()}[name]


class Fdars(Gridded):
    needs = ("fdars",)

    def prepare(self, curves: trek.Curves) -> Callable[[], Any]:
        import fdars.pace_fpca as pace_fpca

        data = pace_fpca.irreg_fdata_from_lists([t.copy() for t, _ in curves], [y.copy() for _, y in curves])
        return lambda: pace_fpca.pace_fpca(data)

    def part(self, result: Any, name: str) -> Array:
        if name == "covariance":
            return result["eigenfunctions"] * result["eigenvalues"] @ result["eigenfunctions"].T
        return result[{"times": "argvals", "paths": "fitted"}[name]]


_BY_GCV = 'dataType = "Sparse", methodBwMu = "GCV", methodBwCov = "GCV", methodRho = "trunc"'


def _fdapace(options: str, kind: type[RPeer] = RPeer) -> RPeer:
    data = "list(y = unname(split(d$value, d$id)), t = unname(split(d$time, d$id)))"
    parts = {"times": "fit$workGrid", "covariance": "fit$fittedCov", "paths": "fitted(fit)"}
    return kind("fdapace", data, f"fdapace::FPCA(x$y, x$t, list({options}))", parts)


_REFUND_PARTS = {
    "times": "sort(unique(d$time))",
    "covariance": "fit$efunctions %*% (fit$evalues * t(fit$efunctions))",
    "paths": "fit$Yhat",
}


def _fpca_sc(method: int) -> RPeer:
    """fpca.sc needs a distinct time for each of its ten basis functions, so a short study gets fewer."""
    data = "data.frame(.id = d$id, .index = d$time, .value = d$value)"
    size = "min(10, length(unique(x$.index)))"
    parts = _REFUND_PARTS | {"times": "fit$argvals"}
    return RPeer("refund", data, f"refund::fpca.sc(ydata = x, nbasis = {size}, cov.est.method = {method})", parts)


_TABLE = """{
    times <- sort(unique(d$time))
    values <- matrix(NA_real_, max(d$id), length(times))
    values[cbind(d$id, match(d$time, times))] <- d$value
    list(values = values, times = times)
}"""


def _fpca_face(knots: int) -> RPeer:
    """A short table gets as many knots as it can take. Its functions have a unit sum of squares.

    It stops with an error if it has gaps to fill and keeps one component, so it is then asked for two.
    """
    call = f"""{{
        knots <- min({knots}, length(x$times) - 4)
        face <- function(...) refund::fpca.face(x$values, argvals = x$times, knots = knots, ...)
        tryCatch(face(), error = function(problem) face(npc = 2))
    }}"""
    return TablePeer("refund", _TABLE, call, _REFUND_PARTS)


_FACE_PATHS = """{
    grid <- fit$argvals.new
    rows <- data.frame(argvals = grid, subj = rep(unique(d$id), each = length(grid)), y = NA)
    both <- rbind(data.frame(argvals = d$time, subj = d$id, y = d$value), rows)
    matrix(predict(fit, both)$y.pred[-seq_len(nrow(d))], ncol = length(grid), byrow = TRUE)
}"""


def _face_sparse(two_step: bool) -> RPeer:
    """The package's default has one step; the estimator of its paper has two."""
    data = "data.frame(argvals = d$time, subj = d$id, y = d$value)"
    parts = {"times": "fit$argvals.new", "covariance": "as.matrix(fit$Chat.new)", "paths": _FACE_PATHS}
    return SparsePeer("face", data, f"face::face.sparse(x, two_step = {str(two_step).upper()})", parts)


# A peer's name is its function's, with any variant after a hyphen. docs/reproduction.md says who recommends which.
ESTIMATORS: dict[str, Estimator] = {
    "trek-default": Trek(),
    "trek-lcurve": Trek(trek.Krylov()),
    "trek-ridge": Trek(trek.Krylov("converged", penalty="cv")),
    "trek-moments": Trek(trek.Krylov(50)),
    "trek-blocks": Trek(trek.Krylov(50, engine="blocks")),
    "CovIterSolvers": AuthorsPackage(),
    "fdapace": _fdapace(""),
    "fdapace-sparse": _fdapace('dataType = "Sparse"'),
    "fdapace-gcv": _fdapace(_BY_GCV, SparsePeer),
    "fpca.sc-1": _fpca_sc(1),
    "fpca.sc-2": _fpca_sc(2),
    "fpca.face": _fpca_face(knots=35),
    "fpca.face-100": _fpca_face(knots=100),
    "face.sparse": _face_sparse(two_step=False),
    "face.sparse-2": _face_sparse(two_step=True),
    "fdars": Fdars(),
    "lines": StraightLines(),
}


def needs_of(name: str) -> tuple[str, ...]:
    """What an estimator needs. Those that serve one study only are not among the `ESTIMATORS`."""
    packages = {"ccb.fpc": "refund", "mfaces": "mfaces", "bfpca": "registr", "mfpca.face": "refund"}
    if name in packages:
        return ("rpy2", f"R:{packages[name]}")
    return () if name.startswith("trek") else ESTIMATORS[name].needs


def joint_face(frame: pd.DataFrame, times: Array) -> Callable[[], dict[str, Array]]:
    """Fit `mface.sparse` to the outcomes of the column test, each over its sd. Returns the way to their paths."""
    make = r("function(subj, argvals, y) data.frame(subj, argvals, y)")
    from rpy2.robjects import FloatVector, ListVector

    sds = frame.groupby("test").value.std()

    def outcomes(table: pd.DataFrame) -> Any:
        columns = table.assign(value=table.value / table.test.map(sds)).set_index("test")[["id", "time", "value"]]
        parts = [make(*map(FloatVector, columns.loc[name].to_numpy().T.tolist())) for name in sds.index]
        return ListVector({f"y{k}": part for k, part in enumerate(parts, 1)})

    fit = r("function(data) suppressWarnings(mfaces::mface.sparse(data))")(outcomes(frame))

    def paths() -> dict[str, Array]:
        wanted = pd.MultiIndex.from_product([frame.id.unique(), sds.index, times], names=["id", "test", "time"])
        table = pd.concat([frame, wanted.to_frame()]).sort_values("id", kind="stable")
        found = r("function(fit, data) predict(fit, data)$y.pred")(fit, outcomes(table))
        return {
            str(name): sd * np.array(values)[table.value[table.test == name].isna()].reshape(-1, len(times))
            for (name, sd), values in zip(sds.items(), found, strict=True)
        }

    return paths


def binary_fpca(frame: pd.DataFrame, components: int) -> Callable[[], Callable[[pd.DataFrame], Array]]:
    """The call of registr's `bfpca`, which gives the way to the log odds at some rows. They are NaN if it fails.

    A study with under eight times gets as many basis functions as it can take.
    """
    make = r("function(id, index, value) data.frame(id, index, value)[order(id, index), ]")
    call = r(
        """function(Y, npc) tryCatch({
            fit <- suppressWarnings(registr::bfpca(Y, npc = npc, Kt = min(8, length(unique(Y$index))), verbose = 0))
            c(fit$mu) + fit$efunctions %*% t(fit$scores)
        }, error = function(problem) matrix(NA_real_, 100, length(unique(Y$id))))"""
    )
    from rpy2.robjects import FloatVector

    table = make(*(FloatVector(frame[name].astype(float).tolist()) for name in ("id", "time", "value")))

    def fit() -> Callable[[pd.DataFrame], Array]:
        paths = np.array(call(table, components))
        times = np.linspace(frame.time.min(), frame.time.max(), len(paths))
        ids = np.unique(frame.id)
        return lambda rows: np.array(
            [np.interp(t, times, paths[:, k]) for t, k in zip(rows.time, np.searchsorted(ids, rows.id), strict=True)]
        )

    return fit


def multilevel_face(table: pd.DataFrame) -> Callable[[], dict[str, Array]]:
    """The call of refund's `mfpca.face` on a table with a row for each id and day. It gives nothing if it fails."""
    call = r(
        """function(x) tryCatch({
            fit <- suppressWarnings(refund::mfpca.face(x$y, x$id, twoway = FALSE, argvals = x$t))
            covariances <- Map(function(f, values) f %*% (values * t(f)), fit$efunctions, fit$evalues)
            subjects <- fit$Yhat.subject[!duplicated(x$id), ]
            list(between = covariances[[1]], within = covariances[[2]], subjects = subjects)
        }, error = function(problem) list())"""
    )
    from rpy2.robjects import FloatVector

    make = r("function(y, id, t) list(y = matrix(y, ncol = length(t), byrow = TRUE), id = id, t = t)")
    columns = table.to_numpy().ravel(), table.index.get_level_values("id"), table.columns
    data = make(*(FloatVector(np.asarray(column, dtype=float).tolist()) for column in columns))
    return lambda: dict(zip(("between", "within", "subjects"), map(np.array, call(data)), strict=False))


def corrected_bands(curves: trek.Curves, grid: Array) -> list[tuple[Array, Array]]:
    """The pointwise and the simultaneous 95 % bands of refund's `ccb.fpc`, for curves seen on `grid`."""
    call = r(
        "function(y, t) suppressMessages(refund::ccb.fpc(matrix(y, ncol = length(t), byrow = TRUE), t, simul = TRUE))"
    )
    from rpy2.robjects import FloatVector

    table = np.full((len(curves), len(grid)), np.nan)
    table[np.repeat(np.arange(len(curves)), curves.counts), np.searchsorted(grid, curves.times)] = curves.values
    fit = call(FloatVector(table.ravel().tolist()), FloatVector(grid.tolist()))
    centre, variance, critical = (np.array(fit.rx2(name)) for name in ("Yhat", "diag.var", "crit.val"))
    return [
        (centre - each * np.sqrt(variance), centre + each * np.sqrt(variance)) for each in (1.96, critical[:, None])
    ]
