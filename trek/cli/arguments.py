"""The command's flags. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import re
from collections.abc import Callable
from typing import NoReturn

from trek import __version__
from trek._util.text import ISO_DATE
from trek.estimators.settings import ENGINES, MEANS, NOISES, SOLVERS

MAX_GRID = 2000
PROCESSES = {
    "brownian-motion": "BrownianMotion",
    "brownian-bridge": "BrownianBridge",
    "integrated-brownian-motion": "IntegratedBrownianMotion",
    "ornstein-uhlenbeck": "OrnsteinUhlenbeck",
}
READING = {
    "id": ("NAME", "the column of subject ids"),
    "time": ("NAME", "the column of times; for surfaces and volumes, one for each coordinate: x,y"),
    "value": (
        "NAME",
        "the column of values, or one for each outcome: hb,crp; in a wide file, the name that the headers share",
    ),
    "weight": ("NAME", "a column of known precisions: the noise variance is divided by them, and 0 leaves a row out"),
    "outcome": ("NAME", "a column that says which of several outcomes each row's value is"),
    "censored": ("NAME", "a column with -1 or < where the truth is below the value, 1 or > where it is above, else 0"),
    "lower_limit": ("NUMBER|NAME", "the limit for cells such as BLQ, <LOD and Low, or its column; <50 needs none"),
    "upper_limit": ("NUMBER|NAME", "the limit for cells such as >ULOQ and High, or its column"),
    "trials": ("NUMBER|NAME", "for --family binomial: a test's top score, or a column of the numbers of trials"),
    "exposure": ("NAME", "for --family poisson: a column, such as days, by which the expected counts are multiplied"),
    "repeat": ("NAME", "a column that tells a subject's several curves apart, such as its days"),
    "cut": ("LENGTH", "cut long recordings into repeats, such as 24h; from midnight, if the times are dates"),
    "layout": ("long|wide|columns", "one row per observation, one row per curve, or one column per subject"),
    "unit": ("UNIT", "the unit of time: seconds, minutes, hours, days (default for dates), weeks, months or years"),
    "origin": (
        "DATE|HH:MM|subject",
        "count times from this date (default: the earliest), this time of day, or the start of each curve",
    ),
    "dates": ("dmy|mdy|ymd|serial", "the order in 01/02/2024, or that 45296 is a spreadsheet's date"),
    "decimal": ("MARK", "the decimal mark, . or ,"),
    "sep": ("CHAR", "the separator; 'tab' and 'space' are understood"),
    "encoding": ("NAME", "the text encoding, such as cp1250"),
    "sheet": ("NAME", "a workbook's sheet or an .RData file's table, by name or by number from 1"),
}
LISTS = ("time", "value", "covariates")  # these may be repeated, or list names between commas


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"trek: error: {message} (see {self.prog} --help)\n")


def _either(*kinds: Callable[[str], object]) -> Callable[[str], object]:
    """Make a parser that converts a text by the first of `kinds` that accepts it."""

    def number(text: str) -> object:
        for kind in kinds[:-1]:
            try:
                return kind(text)
            except ValueError:
                continue
        return kinds[-1](text)

    return number


def _auto(text: str) -> str:
    if text != "auto":
        raise ValueError(text)
    return text


def _time(text: str) -> float | str:
    if re.match(ISO_DATE, text):
        return text
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor a date such as 2024-01-31") from None


def _within(name: str, kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if not low < value < high:
            raise argparse.ArgumentTypeError(f"{text} is past the limits: it must be {name}")
        return value

    return number


def _points(text: str) -> list[int]:
    if not re.fullmatch(r"\d+([-:,]\d+)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a count nor a range such as 5-15")
    return [int(part) for part in re.split("[-:,]", text)]


def _labels(text: str) -> list[tuple[str, str]]:
    pairs = re.findall(r"([^=]+)=((?:[^=,]|,(?=\d+(?:,|$)))+)(?:,|$)", text)
    if ",".join(map("=".join, pairs)) != text or not pairs:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form 'Screening=-2,Final=Week 52'")
    return pairs


def _condition(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (sign and name.strip()) or name.endswith(("!", "<", ">")):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value.removeprefix("=").strip()


def _family(text: str) -> str | dict[str, str]:
    pairs = re.findall(r"(.+?)=\s*(\w+)\s*(?:,|$)", text)
    return {outcome.strip(): name for outcome, name in pairs} or text


def _common(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--quiet", "-q", action="store_true", help="print only warnings and errors")


def _data_flags(parser: argparse.ArgumentParser, out: str) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="text, a workbook, Parquet, a file of SAS, SPSS, Stata or R, or a folder of them"
    )
    parser.add_argument("--out", "-o", metavar="DIR", default=out, help=f"the folder to write to (default: {out})")
    _common(parser)
    group = parser.add_argument_group("reading the file (detected automatically where that is unambiguous)")
    for name, (metavar, text) in READING.items():
        group.add_argument(
            f"--{name.replace('_', '-')}", metavar=metavar, help=text, action="append" if name in LISTS else "store"
        )
    group.add_argument(
        "--covariates",
        metavar="NAME",
        nargs="+",
        action="extend",
        help="columns of numeric or categorical covariates",
    )
    group.add_argument(
        "--where",
        metavar="NAME=VALUE",
        type=_condition,
        action="append",
        help="take only these rows: PARAMCD=ALT, ARM=A,B for either, or DTYPE= for empty; may be repeated",
    )
    group.add_argument(
        "--reference",
        metavar="NAME=LEVEL",
        type=_condition,
        action="append",
        help="a covariate's reference level, which makes numeric codes categories; may be repeated",
    )
    group.add_argument(
        "--labels",
        metavar="LABEL=TIME",
        type=_labels,
        action="extend",
        help="times for labels in cells or headers: 'Screening=-2,Final=Week 52'; may be repeated",
    )
    group.add_argument(
        "--na", metavar="TEXT", action="append", default=[], help="a further mark of a missing value; may be repeated"
    )
    group.add_argument(
        "--stream", action="store_true", help="work in chunks, as is done anyway for a file too large for memory"
    )
    group.add_argument(
        "--chunk-rows", metavar="N", type=int, help="observations in a chunk (default: 1000000); implies --stream"
    )


def _output_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--components",
        "-k",
        metavar="K",
        type=_either(_auto, int, float),
        default=0.95,
        help="their number, the share of variance to explain, or auto for those that stand out (default: 0.95)",
    )
    grid = _within(f"from 2 to {MAX_GRID}", int, 1, MAX_GRID + 1)
    group.add_argument(
        "--grid",
        metavar="N",
        type=grid,
        help=f"equidistant times to write (default: 51, at most {MAX_GRID}); for a surface 15 an axis, for a volume 7",
    )
    group.add_argument(
        "--at", metavar="T", type=_time, nargs="+", help="these times, or dates as 2024-01-31, in place of the grid"
    )
    group.add_argument(
        "--level",
        type=_within("between 0 and 1", float, 0, 1),
        default=0.95,
        help="the confidence level of the bands (default: 0.95)",
    )
    group.add_argument(
        "--derivative", type=int, choices=(0, 1, 2), default=0, help="write this derivative of every function of time"
    )
    group.add_argument("--latent", action="store_true", help="write means and paths on the family's log or logit scale")
    group.add_argument(
        "--no-scale",
        dest="scale",
        action="store_false",
        help="do not standardize several outcomes before finding their joint components",
    )
    group.add_argument("--simultaneous", action="store_true", help="bands that hold at all the times at once")
    group.add_argument(
        "--fitted", action=argparse.BooleanOptionalAction, help="write fitted.csv (default: up to 10 million rows)"
    )
    group.add_argument(
        "--inner", choices=("l2", "rkhs"), default="l2", help="the components' inner product; rkhs is kernel PCA"
    )
    group.add_argument(
        "--region",
        metavar=("LOW", "HIGH"),
        type=_time,
        nargs=2,
        help="find the components, and the scores, on this part of the domain; times or dates",
    )
    group.add_argument(
        "--eigensolver", choices=("dense", "lanczos"), default="dense", help="for the components (default: dense)"
    )
    group.add_argument(
        "--outside", choices=("error", "clip"), default="error", help="clip holds the model constant beyond its domain"
    )


def _model_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("space (several sizes or gammas are chosen among by cross-validation)")
    group.add_argument(
        "--space",
        choices=("bspline", "fourier", "gaussian", "laplacian", "matern"),
        default="bspline",
        help="default: bspline",
    )
    group.add_argument(
        "--size",
        metavar="P",
        type=int,
        nargs="+",
        help="the number of basis functions (default: from the data; at most 500)",
    )
    group.add_argument("--degree", type=int, help="of the B-splines (default: 3)")
    group.add_argument("--knots", metavar="T", type=float, nargs="+", help="of the B-splines (default: equidistant)")
    group.add_argument(
        "--roughness",
        choices=("differences", "curvature"),
        help="the B-splines' penalty under krylov (default: differences)",
    )
    group.add_argument("--gamma", type=float, nargs="+", help="of a kernel, in the units of the times")
    group.add_argument("--nu", type=float, help="the Matérn kernel's smoothness (default: 1.5)")
    group.add_argument("--period", metavar="LENGTH", help="the period of periodic time, such as 24 or 24h")
    group.add_argument("--domain", metavar=("LOW", "HIGH"), type=float, nargs=2, help="default: the range of the times")
    group = parser.add_argument_group("method")
    group.add_argument(
        "--family",
        metavar="NAME",
        type=_family,
        help="gaussian (default), lognormal, poisson or binomial; or by outcome: crp=lognormal,fever=binomial",
    )
    group.add_argument(
        "--method",
        choices=("likelihood", "krylov"),
        help="default: likelihood, or krylov if a kernel or a flag of krylov is given",
    )
    group.add_argument(
        "--mean",
        choices=MEANS,
        default="center",
        help="center subtracts the mean from the values (default), plugin from the second moment; zero assumes it is 0",
    )
    group.add_argument(
        "--penalty", metavar="ETA", type=_either(float, str), help="the roughness penalty; krylov also takes cv"
    )
    group.add_argument(
        "--max-iter",
        metavar="N",
        type=int,
        help="the most iterations (default: 200 for likelihood; 50 for krylov, or 2000 with --stop converged)",
    )
    group.add_argument(
        "--rank", type=int, help="likelihood: fit this many factors, without random lines or a remainder"
    )
    group.add_argument(
        "--noise", choices=NOISES, help="likelihood: auto (default) lets the noise variance change over time"
    )
    group.add_argument(
        "--outliers",
        action=argparse.BooleanOptionalAction,
        help="likelihood: leave out gross errors even if they are frequent, or keep every value; "
        "by default they are left out only if rare",
    )
    group.add_argument(
        "--stop",
        type=_either(int, str),
        help="krylov: lcurve (default), cv (default for kernels), converged, or a count",
    )
    group.add_argument("--solver", choices=SOLVERS, help="krylov: default lsqr, or minres for kernels")
    group.add_argument("--engine", choices=ENGINES, help="krylov: blocks forces the published operators")


def parser() -> Parser:
    top = Parser(
        prog="trek",
        description="Covariance smoothing and functional PCA for curves seen at irregular times.",
        epilog="To try it: trek simulate --out demo.csv && trek fit demo.csv --out out",
    )
    top.add_argument("--version", action="version", version=f"trek {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    fit = commands.add_parser(
        "fit",
        help="fit a file",
        usage="trek fit FILE [--out DIR] [options]",
        description=(
            "Fit the mean, the covariance and the principal components. "
            "Writes mean.csv, covariance.csv, eigenvalues.csv, "
            "eigenfunctions.csv, noise.csv, scores.csv, fitted.csv, model.npz, summary.png and report.html; "
            "with the default method also bands.csv, score_sd.csv, outliers.csv and unusual.csv; "
            "with covariates, effects.csv and effect_tests.csv; "
            "with repeats, icc.csv and tables that end in _between and _within."
        ),
    )
    _data_flags(fit, "out")
    _output_flags(fit)
    _model_flags(fit)
    fit.add_argument(
        "--no-report", dest="report", action="store_false", help="do not write report.html, which saves time"
    )

    predict = commands.add_parser(
        "predict",
        help="apply a saved model to a file",
        usage="trek predict MODEL FILE [--out DIR] [options]",
        description=(
            "Score seen or new subjects and predict their curves. Writes scores.csv and fitted.csv; "
            "with a model of the default method also score_sd.csv, outliers.csv and unusual.csv."
        ),
    )
    predict.add_argument("model", metavar="MODEL", help="a model.npz from trek fit")
    _data_flags(predict, "predicted")
    _output_flags(predict)

    inspect = commands.add_parser(
        "inspect",
        help="show how a file is understood, without fitting",
        usage="trek inspect FILE [--out DIR] [options]",
        description="Print how the file is read, and draw its curves and its design in inspect.png.",
    )
    _data_flags(inspect, "out")

    simulate = commands.add_parser(
        "simulate",
        help="write simulated curves",
        description="Write noisy paths of a Gaussian process on [0, 1], a row an observation.",
    )
    simulate.add_argument("file", metavar="FILE", nargs="?", help="the same as --out")
    simulate.add_argument(
        "--out", "-o", metavar="FILE", help="a .csv, .tsv or .parquet file (default: CSV on standard output)"
    )
    simulate.add_argument("--process", choices=PROCESSES, default="brownian-motion", help="default: brownian-motion")
    simulate.add_argument("--n", "-n", type=int, default=100, help="curves (default: 100)")
    simulate.add_argument(
        "--points",
        metavar="R",
        type=_points,
        nargs="+",
        default=[[5, 15]],
        help="points per curve: a count or a range (default: 5-15)",
    )
    simulate.add_argument("--noise", metavar="SD", type=float, default=0.1, help="default: 0.1")
    simulate.add_argument("--rate", type=float, help="of the Ornstein-Uhlenbeck process (default: 1)")
    simulate.add_argument("--variance", type=float, help="of the Ornstein-Uhlenbeck process (default: 1)")
    simulate.add_argument("--grid", metavar="N", type=int, help="draw the times from N equidistant ones")
    simulate.add_argument("--seed", type=_within("0 or more", int, -1, float("inf")), default=0, help="default: 0")
    _common(simulate)
    return top
