"""Guessing from a column's name what it holds."""

import re
from collections.abc import Collection, Iterator

from trek.io.cells.dates import MONTH
from trek.io.cells.labels import UNITS

WORDS = {  # the words before a bar are preferred to the others
    "id": (
        "id | subject subj patient participant person individual curve animal "
        "child sample usubjid subjid pid mouse rat plant proband"
    ),
    "time": "time ady | t times day days week weeks month months year years hour hours minute minutes second seconds "
    "age agedays date datetime timestamp timepoint visit argvals x",
    "value": "value aval | y values val response outcome measurement measure result observation",
}
AXES = (
    "wavelength wavenumber lambda nm frequency freq hz depth distance position angle energy shift ppm mz cycle elapsed"
)
SUMMARIES = {"total", "totals", "subtotal", "grand total", "sum", "summe"}
SUMMARIES |= {"mean", "average", "avg", "median", "stdev", "mittelwert"}
STATISTICS = {"sd", "se", "sem", "std", "n", "count", "min", "max"}  # these could be initials too
_ROW_NAMES = re.compile(r"|x|x1|1|unnamed ?0|index|row ?names?|row")
_QUANTITIES = re.compile(
    r".*(test|testcd|param|paramcd|parameter|analyte|variable|measure|metric|assay|marker|outcome)"
)
_REPLICATES = re.compile(r"(tech\w*|bio\w*)?(rep|repl|replicate|repeat|repetition|duplicate|reading|trial|run|scan)")


def words(name: str) -> list[str]:
    """Split a name into lower-case words, without any unit in brackets."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=.)[(\[].*", "", name)).lower())


def shape(name: str) -> str:
    """A name without its numbers and months, which the headers of one series share."""
    return re.sub(rf"\d+|(?<![a-z]){MONTH}", "#", name.lower())


def is_summary(name: str) -> bool:
    """Whether a name is that of a summary, such as a mean."""
    return bool({*words(name)} & SUMMARIES) or (name.lower() in STATISTICS and len(name) > 1)


def is_called(role: str, name: str) -> bool:
    """Whether a whole name is a word for the role, as are subject, PatientID, animal_no and obstime."""
    parts = words(name)
    whole = "".join(parts)
    known = WORDS[role].split()
    stem = re.sub("(id|no|nr|number|code)$", "", whole) if role == "id" else whole
    return whole in known or stem in known or (role == "time" and whole.endswith("time") and len(parts) == 1)


def suggested(role: str, names: list[str], taken: Collection[int | None]) -> Iterator[list[int]]:
    """The columns whose names suggest a role, grouped by how strongly they do, with the strongest group first."""
    known = WORDS[role].split()
    parts = {k: words(name) for k, name in enumerate(names) if k not in taken and not re.search(r"\d", name)}
    others = {word for other, text in WORDS.items() if other != role for word in text.split()}
    for likeness in (
        lambda k: len(parts[k]) == 1 and parts[k][0] in known[: known.index("|")],
        lambda k: is_called(role, names[k]),
        lambda k: len(parts[k]) <= 4 and any(len(p) > 1 and p in known for p in parts[k]) and not others & {*parts[k]},
    ):
        found = list(filter(likeness, parts))
        if found:
            yield found


def named(role: str, names: list[str], taken: Collection[int | None] = ()) -> list[int]:
    """The columns whose names best suggest a role."""
    return next(suggested(role, names, taken), [])


def names_an_axis(name: str) -> bool:
    """Whether a name denotes time or another axis of curves, such as wavelength."""
    return bool(named("time", [name]) or unit_in(name) or {*words(name), "".join(words(name))} & {*AXES.split()})


def names_rows(names: list[str]) -> bool:
    """Whether the first column is the row names of R or pandas."""
    return not names[0] or bool(len(names) > 3 and names[0] != "x" and _ROW_NAMES.fullmatch(" ".join(words(names[0]))))


def names_a_date(name: str) -> bool:
    return bool(re.search(r"date|datum|^a?dt$|dtc$", "".join(words(name))))


def names_quantities(name: str) -> bool:
    """Whether a column of this name says which quantity a row holds, as test, PARAMCD and analyte_name do."""
    return bool(_QUANTITIES.fullmatch(_stem(name)))


def names_units(name: str) -> bool:
    """Whether a column of this name holds units, as unit, time_units, valueuom and CDISC's LBORRESU do."""
    return bool(re.search(r"(^| )units?$|(uom|resu|avalu)$", " ".join(words(name))))


def names_a_condition(name: str) -> bool:
    """Whether a name is that of a condition, such as the Temp. [°C] or CO2 that a plate reader lists."""
    return (
        bool(re.search(r"(?i)°|^(t|temp|temperature|temperatur|humidity|c?o2)\W*([(\[].*)?$", name)) and len(name) > 1
    )


def names_replicates(name: str) -> bool:
    return bool(_REPLICATES.fullmatch(_stem(name)))


def names_an_id(name: str) -> bool:
    return bool(named("id", [name])) or _stem(name) != "".join(words(name))


def is_telling(name: str) -> bool:
    """Whether a column of this name, if it is not used, may show that a table was misread."""
    return names_quantities(name) or names_units(name) or names_replicates(name) or is_called("id", name)


def is_bookkeeping(name: str) -> bool:
    """Whether a name is that of a column which REDCap adds to an export."""
    return bool(re.fullmatch(r"redcap repeat .+|.+ complete", " ".join(words(name))))


def _stem(name: str) -> str:
    return re.sub("(id|no|nr|num|number|code|name|type)$", "", "".join(words(name)))


def unit_in(name: str) -> str | None:
    """The unit of time that a name states, as week, age_years and time (h) do. For day_of_year it is days."""
    parts = words(re.sub(r"[(\[]", " ", name))
    if parts in (["ady"], ["agedays"]):
        return "days"
    parts = parts[: parts.index("of")] if "of" in parts and parts[-1] != "life" and len(parts) == 3 else parts
    # A lone letter is a unit only after a word for time: y is not in years.
    timed = any(part in ("t", "age") or part.endswith("time") for part in parts[:-1])
    units = {UNITS[part] for part in parts if part in UNITS and (len(part) > 1 or timed)} - {"m"}
    return units.pop() if len(units) == 1 else None
