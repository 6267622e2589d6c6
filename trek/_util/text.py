"""Users' text in messages, and the spelling of dates. Nothing heavy is imported here, so that --help stays quick."""

import shlex
from collections.abc import Collection

ISO_DATE = r"\d{4}-\d\d-\d\d"


def shown(text: object) -> str:
    """A user's text, quoted and cut to fit a one-line message."""
    whole = str(text)
    return repr(whole if len(whole) <= 40 else whole[:37] + "...")


def quoted(names: Collection[str], most: int = 12) -> str:
    """Quote some names for a message, and count any beyond the `most`."""
    given = [name for name in names if name]
    return ", ".join(map(shown, given[:most])) + (f" and {len(given) - most} more" if len(given) > most else "")


def give(name: str, value: str | dict[str, str]) -> str:
    """Spell an option both as a flag of the command and as a keyword of the library."""
    typed = value if isinstance(value, str) else ",".join(f"{label}={time}" for label, time in value.items())
    return f"--{name.replace('_', '-')} {shlex.quote(' '.join(typed.splitlines()))} (in Python, {name}={value!r})"
