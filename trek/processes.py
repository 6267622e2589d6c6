"""Gaussian processes on [0, 1] with known covariance, and curves simulated from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array, as_floats, offsets_of, slices
from trek._util.compiling import exact
from trek._util.errors import DataError, check_count, check_number, is_count
from trek._util.memory import require_memory
from trek.data.curves import Curves
from trek.spaces.kernels import pairwise


class Process(ABC):
    """A Gaussian process. A subclass gives `_covariance` and, where they are known, its eigenpairs."""

    @abstractmethod
    def _covariance(self, s: Array, t: Array) -> Array:
        """The covariance Σ(s, t), element by element."""

    def covariance(self, s: ArrayLike, t: ArrayLike | None = None) -> Array:
        """Σ(s_j, t_k), of shape (len(s), len(t))."""
        rows, columns = (np.atleast_1d(np.asarray(x, dtype=float)) for x in (s, s if t is None else t))
        return pairwise(self._covariance, rows, columns, "the covariance")

    def mean(self, t: ArrayLike) -> Array:
        return np.zeros(len(np.atleast_1d(t)))

    def eigenvalues(self, count: int) -> Array:
        """The `count` largest eigenvalues in L²[0, 1]."""
        raise NotImplementedError(f"the eigenpairs of {type(self).__name__} are not known")

    def eigenfunctions(self, t: ArrayLike, count: int) -> Array:
        """The first `count` orthonormal eigenfunctions, of shape (len(t), count)."""
        raise NotImplementedError(f"the eigenpairs of {type(self).__name__} are not known")

    def sample(self, times: Array, offsets: Array, random: np.random.Generator) -> Array:
        """Draw one path for each curve, exactly, at its sorted times."""
        values = np.empty(len(times))
        for start, stop in zip(offsets[:-1], offsets[1:], strict=True):
            spectrum, axes = np.linalg.eigh(self.covariance(times[start:stop]))
            if spectrum[0] < -1e-8 * abs(spectrum).max():
                raise DataError("the covariance is not positive semi-definite")
            # The symmetric root is unique, so that the draw does not depend on LAPACK's choice of signs.
            roots = np.sqrt(np.where(spectrum > 1e-13 * spectrum[-1], spectrum, 0))
            values[start:stop] = axes @ (roots * (random.standard_normal(stop - start) @ axes))
        return values + self.mean(times)


@exact
def _recur(offsets: Array, carry: Array, values: Array) -> Array:
    """In place, x_j = carry_j · x_{j−1} + values_j within each curve."""
    for i in range(len(offsets) - 1):
        for j in range(offsets[i] + 1, offsets[i + 1]):
            values[j] += carry[j] * values[j - 1]
    return values


def _steps(times: Array, offsets: Array) -> Array:
    """The time since the curve's last point, or since 0."""
    if times.ndim != 1 or times.min() < 0:
        raise DataError("this process lives on times from 0, on a line")
    steps = np.diff(times, prepend=0.0)
    steps[offsets[:-1]] = times[offsets[:-1]]
    return steps


def _running(offsets: Array, increments: Array) -> Array:
    return _recur(offsets, np.broadcast_to(1.0, len(increments)), increments)


def _roots(function: Callable[[float], float], count: int) -> Array:
    """The root in each of (0, π), (π, 2π), …"""
    from scipy.optimize import brentq

    return np.array([brentq(function, np.pi * k + 1e-9, np.pi * (k + 1), xtol=1e-14) for k in range(count)])


class _Sines(Process):
    """Eigenfunctions √2 sin ωt with eigenvalues ω⁻², at ω = (k − lag)π."""

    _lag = 0.0

    def eigenvalues(self, count: int) -> Array:
        return ((np.arange(1, count + 1) - self._lag) * np.pi) ** -2.0

    def eigenfunctions(self, t: ArrayLike, count: int) -> Array:
        return np.sqrt(2) * np.sin(np.outer(np.asarray(t, dtype=float), self.eigenvalues(count) ** -0.5))


@dataclass(frozen=True)
class BrownianMotion(_Sines):
    """Σ(s, t) = min(s, t)."""

    _lag = 0.5

    def _covariance(self, s: Array, t: Array) -> Array:
        return np.minimum(s, t)

    def sample(self, times: Array, offsets: Array, random: np.random.Generator) -> Array:
        return _running(offsets, np.sqrt(_steps(times, offsets)) * random.standard_normal(len(times)))


@dataclass(frozen=True)
class BrownianBridge(_Sines):
    """Σ(s, t) = min(s, t) − st."""

    def _covariance(self, s: Array, t: Array) -> Array:
        return np.minimum(s, t) - s * t

    def sample(self, times: Array, offsets: Array, random: np.random.Generator) -> Array:
        if times.max() > 1:
            raise DataError("the Brownian bridge lives on [0, 1]")
        motion = BrownianMotion().sample(times, offsets, random)
        last = offsets[1:] - 1
        ends = motion[last] + np.sqrt(1 - times[last]) * random.standard_normal(len(last))
        return motion - times * np.repeat(ends, np.diff(offsets))


@dataclass(frozen=True)
class IntegratedBrownianMotion(Process):
    """Σ(s, t) = m²(3M − m)/6 for m = min(s, t) and M = max(s, t). Its eigenfunctions are a cantilever's modes."""

    def _covariance(self, s: Array, t: Array) -> Array:
        return np.minimum(s, t) ** 2 * (3 * np.maximum(s, t) - np.minimum(s, t)) / 6

    def eigenvalues(self, count: int) -> Array:
        return _roots(lambda w: np.cos(w) + 2 * np.exp(-w) / (1 + np.exp(-2 * w)), count) ** -4

    def eigenfunctions(self, t: ArrayLike, count: int) -> Array:
        w = self.eigenvalues(count) ** -0.25
        x = np.outer(np.asarray(t, dtype=float), w)
        tail = np.exp(-w)
        growing = 2 * (np.sin(w) - np.cos(w) - tail) / (1 - tail**2 + 2 * tail * np.sin(w))  # (1 − ratio) · e^w
        ratio = 1 - growing * tail
        return (growing * np.exp(x - w) + (1 + ratio) * np.exp(-x)) / 2 - np.cos(x) + ratio * np.sin(x)

    def sample(self, times: Array, offsets: Array, random: np.random.Generator) -> Array:
        steps = _steps(times, offsets)
        kicks = np.sqrt(steps) * random.standard_normal(len(times))
        midway = _running(offsets, kicks.copy()) - kicks / 2
        return _running(offsets, steps * (midway + np.sqrt(steps / 12) * random.standard_normal(len(times))))


@dataclass(frozen=True)
class OrnsteinUhlenbeck(Process):
    """Σ(s, t) = variance · exp(−rate · |s − t|).

    Parameters
    ----------
    rate, variance : float
        Both must be positive.
    """

    rate: float = 1.0
    variance: float = 1.0

    def __post_init__(self) -> None:
        check_number("rate", self.rate)
        check_number("variance", self.variance)

    def _covariance(self, s: Array, t: Array) -> Array:
        return self.variance * np.exp(-self.rate * abs(s - t))

    def _frequencies(self, count: int) -> Array:
        return _roots(lambda w: (w * w - self.rate**2) * np.sin(w) - 2 * self.rate * w * np.cos(w), count)

    def eigenvalues(self, count: int) -> Array:
        return 2 * self.rate * self.variance / (self.rate**2 + self._frequencies(count) ** 2)

    def eigenfunctions(self, t: ArrayLike, count: int) -> Array:
        w = self._frequencies(count)
        x = np.outer(np.asarray(t, dtype=float), w)
        return (w * np.cos(x) + self.rate * np.sin(x)) / np.sqrt((w * w + self.rate**2) / 2 + self.rate)

    def sample(self, times: Array, offsets: Array, random: np.random.Generator) -> Array:
        carry = np.exp(-self.rate * _steps(times - times.min(), offsets))
        carry[offsets[:-1]] = 0
        return _recur(offsets, carry, np.sqrt(self.variance * (1 - carry**2)) * random.standard_normal(len(times)))


class GaussianProcess(Process):
    """Any Gaussian process.

    Parameters
    ----------
    covariance : callable
        The function Σ(s, t). It may work elementwise or return the matrix, as for `trek.Kernel`.
    mean : callable, optional
        μ(t) for an array of times.
    """

    def __init__(
        self, covariance: Callable[[Array, Array], Array], mean: Callable[[Array], Array] | None = None
    ) -> None:
        if not callable(covariance) or not (mean is None or callable(mean)):
            raise DataError("a GaussianProcess needs a function covariance(s, t) and, optionally, a function mean(t)")
        self._function = covariance
        self._mean = mean

    def _covariance(self, s: Array, t: Array) -> Array:
        return self._function(s, t)

    def mean(self, t: ArrayLike) -> Array:
        return super().mean(t) + (self._mean(np.atleast_1d(np.asarray(t, dtype=float))) if self._mean else 0)

    def __repr__(self) -> str:
        return f"GaussianProcess({self._function!r}, mean={self._mean!r})"


def simulate(
    process: Process,
    n: int = 100,
    points: int | tuple[int, int] = (5, 15),
    noise: float = 0.1,
    seed: int | np.random.SeedSequence | np.random.Generator | None = 0,
    *,
    grid: ArrayLike | None = None,
    dimension: int = 1,
) -> Curves:
    """Simulate noisy paths of a process at times drawn uniformly from [0, 1].

    Parameters
    ----------
    process : Process
        The process to draw from, such as `BrownianMotion()`.
    n : int
        The number of curves.
    points : int or (fewest, most)
        The number of points per curve, or a range from which it is drawn uniformly, both ends included.
    noise : float
        The standard deviation of the Gaussian noise.
    seed : int, SeedSequence or Generator
        The seed of all random draws.
    grid : int or array, optional
        Draw each curve's times without replacement from these, or from this many equidistant ones.
    dimension : int
        Draw points from the unit cube of this dimension, for a `GaussianProcess`.

    Returns
    -------
    Curves
        The simulated curves, with the ids 0 to n − 1 and each curve's times in order.

    Examples
    --------
    >>> simulate(BrownianMotion(), n=3, points=4, grid=4).times[:4].round(2)
    array([0.  , 0.33, 0.67, 1.  ])
    """
    if not isinstance(process, Process):
        raise DataError(f"process must be one such as trek.BrownianMotion(), not {process!r}")
    ends = np.array([points] * 2 if is_count(points) else points, dtype=object)
    if ends.shape != (2,) or check_count("points", ends[0]) > check_count("points", ends[1]):
        raise DataError(f"points must be a count or (fewest, most), not {points!r}")
    noise = check_number("noise", noise, zero=True)
    random = np.random.default_rng(seed)
    require_memory(24.0 * check_count("n", n) * sum(ends), "this simulation", "simulate in chunks")
    counts = random.integers(ends[0], ends[1] + 1, n)
    if check_count("dimension", dimension) > 1:
        times = random.random((counts.sum(), dimension))
    else:
        times = _draw_times(counts, ends[1], None if grid is None else _grid(grid), random)
    offsets = offsets_of(counts)
    values = process.sample(times, offsets, random)
    values += noise * random.standard_normal(len(values))
    return Curves(times, values, offsets)


def _grid(grid: ArrayLike) -> Array:
    return np.linspace(0, 1, check_count("grid", grid)) if is_count(grid) else as_floats("grid", grid).astype(float)


def _draw_times(counts: Array, most: int, grid: Array | None, random: np.random.Generator) -> Array:
    if grid is not None and len(grid) < most:
        raise DataError(f"a grid of {len(grid)} times is too small for {most} points a curve")
    pieces = []
    for part in slices(len(counts), most if grid is None else len(grid)):
        used = np.arange(most) < counts[part, None]
        if grid is None:
            draws = random.random(used.shape)
        else:
            draws = grid[np.argsort(random.random((len(used), len(grid))), axis=1)[:, :most]]
        pieces.append(np.sort(np.where(used, draws, np.inf), axis=1)[used])
    return np.concatenate(pieces)
