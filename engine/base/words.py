"""Numbers, counts and lists as they appear in messages."""

import math
from collections.abc import Iterable

from climtune.engine.base.values import Value, value_text

# What follows the name of a target that is kept out of the tuning.
HELD_OUT = " (held out)"


def number(value: Value | None, digits: int = 4) -> str:
    """Format a number briefly, with `digits` significant digits at any magnitude.

    None and NaN give "-". A switch's text or logical stays as it is.
    """
    if isinstance(value, bool | str):
        return value_text(value)
    if value is None or math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e6:
        return f"{value:.0f}"
    text = f"{value + 0.0:.{digits}g}"
    if 0 < abs(value) < 1e-3 and "e" not in text:
        text = f"{value:.{digits - 1}e}"
    mantissa, mark, exponent = text.partition("e")
    if not mark:
        return text
    if "." in mantissa:
        mantissa = mantissa.rstrip("0").rstrip(".")
    return f"{mantissa}e{int(exponent)}"


def exact(value: Value) -> str:
    """Return the shortest text that reads back as the same value."""
    if isinstance(value, bool | str):
        return value_text(value)
    return repr(int(value)) if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))


def share(fraction: float) -> str:
    """Format a fraction as a percentage, or in scientific form if it is below 1e-4."""
    if math.isnan(fraction) or 0 < fraction < 1e-4:
        return number(fraction, 2)
    return f"{100 * fraction:.3g}%"


def count(n: int, noun: str) -> str:
    """Return a count with its noun, like "1 run" or "3 runs"."""
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"


def listing(names: Iterable[str], most: int = 6) -> str:
    """Join names like "a, b and c". Beyond the first `most`, say only how many more there are."""
    items = list(names)
    if len(items) > most:
        return f"{', '.join(items[:most])} and {len(items) - most} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known name of which this one is most likely a misspelling, or None."""
    from difflib import get_close_matches

    by_fold = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(name.casefold(), by_fold, n=1, cutoff=cutoff)
    return by_fold[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the sentence that follows a complaint about an unknown name: a likely spelling, or else the choices."""
    names = list(known)
    if match := nearest(name, names):
        return f'Did you mean "{match}"?'
    return f"The choices are {listing(names, 24)}." if names else "There are none to choose from."


def duration(seconds: float) -> str:
    """Format a duration roughly, in minutes, hours or days."""
    if seconds < 90:
        return "1 min"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    if seconds < 48 * 3600:
        return f"{seconds / 3600:.2g} h"
    return f"{seconds / 86400:.0f} days"


def is_warning(note: str) -> bool:
    return note.startswith("Warning")


def on_behalf_of(subject: str, note: str) -> str:
    """Return the note with its subject in front. A warning still begins with "Warning"."""
    if note.startswith("Warning: "):
        return f"Warning: for {subject}, {note.removeprefix('Warning: ')}"
    return f"{subject}: {note}"
