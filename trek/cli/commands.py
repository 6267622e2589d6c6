"""The commands fit, predict, inspect and simulate. Each returns its summary as text and as plain data."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import trek
from trek._util.archive import atomic
from trek._util.arrays import Array
from trek._util.errors import DataError, FitWarning, TooLargeError, check_count, check_number
from trek._util.memory import available_memory
from trek._util.progress import progress
from trek.cli import description, tables
from trek.cli.arguments import LISTS, MAX_GRID, PROCESSES, READING
from trek.cli.output import append, check_folder, staged
from trek.data.curves import Curves
from trek.data.sources import sample
from trek.estimators.families.outcomes import ImpossibleValueError
from trek.estimators.methods import Method
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.io.reading import place_of
from trek.io.streaming import CHUNK_ROWS, Stream
from trek.spaces import Space, records
from trek.spaces.domain import gauss

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Summary = tuple[str, dict[str, object]]
Parts = dict[str, Components[Model]]
REGION_RULE = (400, 3)  # the quadrature over --region: the number of intervals, and of nodes in each
GRID_SIZES = {1: 51, 2: 15, 3: 7}  # along each axis, by dimension
SHOWN_CURVES = 1000  # the number of a stream's curves that are drawn
PACKED = (".parquet", ".pq", ".feather", ".gz", ".bz2", ".xz")  # files that take far more memory than their size
MAX_FITTED = 10_000_000


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def _refuse(arguments: Namespace, context: str, *names: str) -> None:
    for name in _given(arguments, *names):
        raise DataError(f"--{name.replace('_', '-')} does not apply to {context}")


def _space(arguments: Namespace) -> Space | list[Space] | None:
    kind = arguments.space
    spaces: list[Space] = []
    splines = _given(arguments, "degree", "knots") | ({"penalty": arguments.roughness} if arguments.roughness else {})
    if kind != "bspline":
        _refuse(arguments, f"--space {kind}", "degree", "knots", "roughness")
    if kind != "matern":
        _refuse(arguments, f"--space {kind}", "nu")
    if kind in ("bspline", "fourier"):
        _refuse(arguments, f"--space {kind}", "gamma")
        if kind == "bspline" and not splines and not arguments.size:
            return None
        if arguments.knots:
            _refuse(arguments, "given --knots", "size")
        family = trek.BSpline if kind == "bspline" else trek.Fourier
        spaces += [family(size, **splines) for size in arguments.size or [10 if kind == "bspline" else 11]]
    else:
        _refuse(arguments, "a kernel", "size")
        if not arguments.gamma:
            raise DataError(f"--space {kind} needs --gamma, in the units of the times; give several to compare them")
        nu = [1.5 if arguments.nu is None else arguments.nu] if kind == "matern" else []
        spaces += [getattr(trek, f"{kind.title()}Kernel")(*nu, gamma) for gamma in arguments.gamma]
    return spaces if len(spaces) > 1 else spaces[0]


def _method(arguments: Namespace) -> Method:
    kernel = arguments.gamma is not None
    own = _given(arguments, "stop", "solver", "engine")
    shared = _given(arguments, "penalty", "max_iter")
    implied = kernel or own or arguments.penalty == "cv"
    if (arguments.method or ("krylov" if implied else "likelihood")) == "likelihood":
        _refuse(arguments, "--method likelihood", "stop", "solver", "engine")
        return trek.Likelihood(arguments.rank, **shared, **_given(arguments, "noise", "outliers"))
    _refuse(arguments, "--method krylov", "rank", "noise", "outliers")
    return trek.Krylov(own.pop("stop", "cv" if kernel else "lcurve"), **own, **shared)


def _check_output(arguments: Namespace, names: list[str], *inputs: str) -> None:
    k = 1 if arguments.components == "auto" else arguments.components
    if (check_count("--components", k) if isinstance(k, int) else check_number("--components", k)) > 1 and k != int(k):
        raise DataError(f"--components must be a whole number or a share of at most 1, not {k}")
    if len(arguments.at or ()) > MAX_GRID:
        raise TooLargeError(f"--at takes at most {MAX_GRID} times")
    check_folder(Path(arguments.out), names, inputs)


@contextmanager
def _data(arguments: Namespace, model: Model | None = None) -> Iterator[Curves | Stream]:
    """Open a file's curves, in memory if they fit with room to spare. A `model`'s own columns take precedence."""
    options = _given(arguments, *READING, "na", "covariates", "labels")
    for name, texts in _given(arguments, *LISTS).items():
        options[name] = texts[0] if len(texts) == 1 else texts
    options |= {"like": model, "labels": dict(options.get("labels", ()))}
    wanted = arguments.where or ()
    options["where"] = {name: [text for column, text in wanted if column == name] for name, _ in wanted}
    if arguments.reference:
        options["reference"] = {name: level or None for name, level in arguments.reference}
    path = Path(arguments.file)
    size = sum(part.stat().st_size for part in (path.rglob("*") if path.is_dir() else [path]))
    large = size * (60 if path.suffix in PACKED or path.is_dir() else 12) > available_memory()
    rows = CHUNK_ROWS if arguments.chunk_rows is None else arguments.chunk_rows
    streams = arguments.stream or arguments.chunk_rows is not None or large
    with ExitStack() as stack:
        with progress("reading", logs=True):
            if streams:
                data: Curves | Stream = stack.enter_context(trek.stream(path, chunk_rows=rows, **options))
            else:
                data = trek.read(path, **options)
        try:
            yield data
        except ImpossibleValueError as error:
            error.place = place_of(path, error.subject, error.value, **options) if path.is_file() else None
            raise


def _components(model: Model, arguments: Namespace) -> tuple[Parts, Array]:
    """The components of each part that the flags ask for, and the times at which to write."""
    if model.box.low.ndim:
        _refuse(arguments, "a surface or a volume", "at", "region")
    given = [model.box.points(model.clock.numbers(time)) for time in arguments.at or ()]
    size = arguments.grid or GRID_SIZES.get(model.box.low.size, 2)
    if size**model.box.low.size > MAX_GRID:
        raise TooLargeError(
            f"a --grid of {size} along {model.box.low.size} axes is past the limit of {MAX_GRID} points"
        )
    times = np.concatenate(given) if given else model.box.grid(size)
    points = weights = None
    if arguments.region:
        if arguments.inner != "l2":
            raise DataError("--region does not apply to --inner rkhs")
        low, high = (model.box.admit(model.clock.numbers(end), arguments.outside)[0] for end in arguments.region)
        if low >= high:
            raise DataError("--region needs its low end first, and below its high end")
        intervals, order = REGION_RULE
        points, weights = gauss(np.linspace(low, high, intervals + 1), order)
    options: dict[str, Any] = {"points": points, "weights": weights, "scale": arguments.scale}
    options |= {"inner": arguments.inner, "solver": arguments.eigensolver}
    parts = ("total", *tables.LEVELS * bool(model.estimate.levels))
    found = {part: model.fpca(arguments.components, part=part, **options) for part in parts}
    for part in (part for part in parts if not len(found[part])):
        level = f" {part} subjects" * (part != "total")
        warnings.warn(f"no component{level} stands out from the noise; the first is written anyway", FitWarning, 1)
        found[part] = model.fpca(1, part=part, **options)
    return found, times


def _subject_files(arguments: Namespace, model: Model, rows: int) -> list[str]:
    names = [name for name in tables.SUBJECT_FILES if tables.applies(name, model)]
    if not (arguments.fitted or (arguments.fitted is None and rows <= MAX_FITTED)):
        names = [name for name in names if not name.startswith("fitted")]
        if arguments.fitted is None:
            message = f"fitted.csv would have {rows:,} rows and is left out; --fitted writes it"
            warnings.warn(message, FitWarning, stacklevel=1)
    return names


def _warn_of_stale(arguments: Namespace, possible: list[str], names: list[str]) -> None:
    for name in possible:
        if name not in names and Path(arguments.out, name).exists():
            warnings.warn(f"the {name} in {arguments.out} is from an earlier run", FitWarning, stacklevel=1)


def _write_subjects(
    paths: dict[str, Path], data: Curves | Stream, parts: Parts, times: Array, arguments: Namespace
) -> int:
    """Write the tables with rows for each subject, some subjects at a time. Returns the number of outliers."""
    step = max(1, 500_000 // len(times) // (len(parts["total"].model.outcomes) or 1))
    outliers = 0
    with ExitStack() as stack:
        files = {name: stack.enter_context(paths[name].open("wb")) for name in tables.SUBJECT_FILES if name in paths}
        stage = stack.enter_context(progress("writing", data.extent.curves, logs=True))
        for chunk in [data] if isinstance(data, trek.Curves) else data:
            pieces = chunk.first_curves[chunk.subjects] // step  # each piece holds whole subjects
            for curves in (chunk[pieces == piece] for piece in np.unique(pieces)):
                for name, file in files.items():
                    columns = tables.SUBJECT_FILES[name](
                        tables.Request(parts[tables.part_of(name)], times, arguments), curves
                    )
                    append(file, columns, not stage.done)
                    outliers += len(columns["id"]) if name == "outliers.csv" else 0
                stage.done += len(curves)
    return outliers


def _report(
    arguments: Namespace, data: Curves | Stream, body: str, names: list[str], record: dict[str, object]
) -> Summary:
    lines = [f"{'' if k else 'read':<12}{note}" for k, note in enumerate(data.notes)]
    text = "\n".join([*lines, body, f"wrote       {', '.join(names)} in {arguments.out}"])
    counts = {"curves": data.extent.curves, "observations": data.extent.points}
    return text, {"file": arguments.file, "notes": data.notes, **counts, **record, "out": arguments.out, "files": names}


def _shown(data: Curves | Stream) -> Curves:
    return data if isinstance(data, trek.Curves) else sample(data, SHOWN_CURVES)


def _save(figure: "Figure", path: Path) -> None:
    figure.savefig(path, format="png", dpi=100, pil_kwargs={"compress_level": 2})


def inspect(arguments: Namespace) -> Summary:
    from trek.plot.overview import observed

    names = ["inspect.png"]
    check_folder(Path(arguments.out), names, [arguments.file])
    with _data(arguments) as data, staged(Path(arguments.out), names) as paths:
        shown = _shown(data)
        _save(observed(shown), paths["inspect.png"])
        facts = description.facts(data, shown)
    body = "\n".join(f"{name:<12}{text}" for name, text in facts)
    return _report(
        arguments, data, body, names, {"clock": asdict(data.clock), "domain": np.array(data.bounds).tolist()}
    )


def fit(arguments: Namespace) -> Summary:
    space = _space(arguments)
    method = _method(arguments)
    possible = [*tables.MODEL_FILES, "model.npz", "summary.png", "report.html", *tables.SUBJECT_FILES]
    _check_output(arguments, possible, arguments.file)
    with _data(arguments) as data:
        with progress("fitting", logs=True):
            model = trek.fit(
                data,
                space,
                method,
                arguments.mean,
                family=arguments.family,
                period=arguments.period,
                domain=arguments.domain,
            )
            parts, times = _components(model, arguments)
            pcs = parts["total"]
        written = [name for name in tables.MODEL_FILES if tables.applies(name, model)]
        subjects = _subject_files(arguments, model, data.extent.curves * len(times) * (len(model.outcomes) or 1))
        names = [*written, "model.npz", "summary.png", *["report.html"] * arguments.report, *subjects]
        _warn_of_stale(arguments, possible, names)
        with staged(Path(arguments.out), names) as paths:
            for name in written:
                with paths[name].open("wb") as file:
                    append(
                        file, tables.MODEL_FILES[name](tables.Request(parts[tables.part_of(name)], times, arguments))
                    )
            model.save(paths["model.npz"])
            _write_subjects(paths, data, parts, times, arguments)
            shown = _shown(data)
            _save(trek.plot.summary(model, shown, pcs), paths["summary.png"])
            if arguments.report:
                from trek.cli import report

                page = report.write(Path(arguments.file).name, data, shown, pcs, paths.get("outliers.csv"))
                paths["report.html"].write_text(page, encoding="utf-8", errors="backslashreplace")
    record: dict[str, object] = {
        "domain": model.domain,
        "clock": asdict(model.clock),
        "space": {"type": type(model.space).__name__, **records.describe(model.space)["settings"]},
        "method": {"type": type(method).__name__, **asdict(method)},
        "mean": model.mean_mode,
        "family": model.family,
        **({"icc": model.icc()} if model.estimate.levels else {}),
        **{name: getattr(model, name) for name in ("iterations", "converged", "penalty", "rank", "noise_variance")},
        "eigenvalues": pcs.eigenvalues.tolist(),
        "explained": pcs.explained.tolist(),
        "outliers": model.estimate.outliers,
        "warnings": model.notes,
    }
    return _report(arguments, data, model.summary(pcs), names, record)


def predict(arguments: Namespace) -> Summary:
    _check_output(arguments, list(tables.SUBJECT_FILES), arguments.file, arguments.model)
    model = trek.load(arguments.model)
    if not isinstance(model, trek.Model):
        raise DataError(f"{arguments.model} holds moments, not a fitted model")
    parts, times = _components(model, arguments)
    pcs = parts["total"]
    with _data(arguments, model) as data:
        names = _subject_files(arguments, model, data.extent.curves * len(times) * (len(model.outcomes) or 1))
        _warn_of_stale(arguments, list(tables.SUBJECT_FILES), names)
        with staged(Path(arguments.out), names) as paths:
            outliers = _write_subjects(paths, data, parts, times, arguments)
    scores = f"{len(pcs)} score" + "s" * (len(pcs) > 1)
    body = f"predicted   {data.extent.curves:,} curves at {len(times)} times, with {scores} each"
    if outliers:
        body += f"\noutliers    {outliers:,} of the observations were left out; outliers.csv lists them"
    if model.clock.unit:
        body += f"\n            output times are the model's: {model.clock}"
    return _report(
        arguments, data, body, names, {"model": arguments.model, "components": len(pcs), "outliers": outliers}
    )


def simulate(arguments: Namespace) -> Summary:
    if arguments.process != "ornstein-uhlenbeck":
        _refuse(arguments, arguments.process, "rate", "variance")
    target = arguments.out or arguments.file
    suffix = Path(target or "-.csv").suffix.lower()
    if suffix not in ("", ".csv", ".txt", ".tsv", ".parquet") or (target and Path(target).is_dir()):
        raise DataError(f"simulate writes a .csv, .tsv or .parquet file, not {target}")
    process = getattr(trek, PROCESSES[arguments.process])(**_given(arguments, "rate", "variance"))
    points = [count for part in arguments.points for count in part]
    curves = trek.simulate(
        process,
        arguments.n,
        points[0] if len(points) == 1 else tuple(points),
        arguments.noise,
        arguments.seed,
        grid=arguments.grid,
    )
    columns = {"id": np.repeat(curves.ids + 1, curves.counts), "time": curves.times, "value": curves.values}
    if target in (None, "-"):
        append(sys.stdout.buffer, columns)
        return "", {}
    Path(target).parent.mkdir(parents=True, exist_ok=True)
    with atomic(target) as path, path.open("wb") as file, progress("writing", logs=True):
        if suffix == ".parquet":
            from pyarrow import parquet, table

            parquet.write_table(table(columns), file)
        else:
            append(file, columns, sep="\t" if suffix == ".tsv" else ",")
    record: dict[str, object] = {"file": target, "curves": len(curves), "observations": len(curves.values)}
    return f"wrote {len(curves):,} curves, {len(curves.values):,} observations to {target}", record
