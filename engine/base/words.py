"""Numbers, counts and lists as they appear in messages."""

import math
from collections.abc import Iterable

from climtune.engine.base.values import Value, value_text

# What follows the name of a target that is kept out of the tuning.
HELD_OUT = " (held out)"


def number(value: Value | None, digits: int = 4) -> str:
    """A short form that keeps its significant digits at any magnitude. A switch's text or logical stays as it is."""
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
    return f"{mantissa.rstrip('0').rstrip('.') if '.' in mantissa else mantissa}e{int(exponent)}"


def exact(value: Value) -> str:
    """The shortest text that reads back as the same value."""
    if isinstance(value, bool | str):
        return value_text(value)
    return repr(int(value)) if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))


def share(fraction: float) -> str:
    """A fraction as a percentage, or in scientific form once that is easier to read."""
    if math.isnan(fraction) or 0 < fraction < 1e-4:
        return number(fraction, 2)
    return f"{100 * fraction:.3g}%"


def count(n: int, noun: str) -> str:
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"


def listing(names: Iterable[str], most: int = 6) -> str:
    items = list(names)
    if len(items) > most:
        return f"{', '.join(items[:most])} and {len(items) - most} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that this one is most likely a misspelling of."""
    from difflib import get_close_matches

    by_fold = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(name.casefold(), by_fold, n=1, cutoff=cutoff)
    return by_fold[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The sentence that follows a complaint about an unknown name."""
    names = list(known)
    if match := nearest(name, names):
        return f'Did you mean "{match}"?'
    return f"The choices are {listing(names, 24)}." if names else "There are none to choose from."


def duration(seconds: float) -> str:
    """Roughly."""
    if seconds < 90:
        return "1 min"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.2g} h" if seconds < 48 * 3600 else f"{seconds / 86400:.0f} days"


def is_warning(note: str) -> bool:
    return note.startswith("Warning")


def on_behalf_of(subject: str, note: str) -> str:
    """The note with its subject in front. A warning still begins with that word."""
    if note.startswith("Warning: "):
        return f"Warning: for {subject}, {note.removeprefix('Warning: ')}"
    return f"{subject}: {note}"
