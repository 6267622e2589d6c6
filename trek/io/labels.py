"""Times that are written as labels, such as week_12, Day 3 or X.3: one parser for cells and for headers."""

import re
from collections.abc import Callable

from trek._util.errors import DataError
from trek.io.numerals import NUMBER

UNITS = {
    name: unit
    for unit, names in {
        "seconds": "s sec secs second seconds",
        "minutes": "min mins minute minutes",
        "hours": "h hr hrs hour hours",
        "days": "d day days",
        "weeks": "w wk wks week weeks",
        "months": "mo mos month months",
        "years": "y yr yrs year years",
    }.items()
    for name in names.split()
}
_AFTER_UNIT = re.compile(r"((?:.*[\W_])?(?:" + "|".join(UNITS) + r")[ _.]?)(-?\d+(?:[.,]\d+)?)(_.*)", re.IGNORECASE)
_DASHED = r"[^\W\d_]-\d"
_LABELLED = re.compile(r"(.*?)(-?\d+(?:[.,]\d+)?)(\D*)")


def split_label(text: str) -> tuple[str, str] | None:
    """The wording around a label's time, without case or punctuation, and that time.

    It is the label's last number, or the one after a unit as in week_3_arm_1.
    """
    text = text.strip().replace("−", "-")
    if re.fullmatch(NUMBER, text):
        return "#", text
    found = _AFTER_UNIT.fullmatch(text) or _LABELLED.fullmatch(text)
    if not found:
        return None
    return re.sub(r"[^\w#]|_|s(?=[\W_]*#)", "", f"{found[1]}#{found[3]}".lower()), found[2]


def names_a_unit(wording: str) -> bool:
    return wording.replace("#", "") in UNITS


class Labels:
    """Reads labels that share one wording. What the first batch shows holds for the later ones."""

    def __init__(self) -> None:
        self.wording: str | None = None
        self.hyphens: bool | None = None  # whether week-1 is week 1

    def numbers(self, labels: list[str], refuse: Callable[[int], DataError]) -> list[str]:
        """The signed number in each label, as text. `refuse(k)` makes the error for a label unlike the others."""
        numbers = []
        for k, label in enumerate(labels):
            found = split_label(label)
            if not found or found[0] != (self.wording or found[0]):
                raise refuse(k)
            self.wording = found[0]
            numbers.append(found[1])
        if self.hyphens is None and labels:
            # Dashes are minus signs if that puts the labels in order, as in D-7, D-1.
            values = [float(number.replace(",", ".")) for number in numbers]
            in_order = len(values) > 1 and values == sorted(values)
            self.hyphens = all(re.search(_DASHED, label) for label in labels) and not in_order
        if self.hyphens:
            return [number.lstrip("-") for number in numbers]
        from_r = any(re.match(r"X\d", label) for label in labels)  # R turns 3 into X3, and -3 into X.3
        signs = ["-" if from_r and re.match(r"X\.\d", label) else "" for label in labels]
        return [sign + number for sign, number in zip(signs, numbers, strict=True)]
