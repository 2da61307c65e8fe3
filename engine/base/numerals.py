"""Numbers as people and Fortran programs write them."""

import math
import re

_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "‑": "-", "\u200b": None, "\ufeff": None})
# The groups are the mantissa, an exponent after a letter, and one without. Fortran drops the letter from a three-digit
# exponent, as in 1.0-100. A kind such as _r8 may follow.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|(?<=\d)([+-]\d{3}))?(?:_(?:[rwd]p|r\d))?", re.I)
_MISSING = re.compile(r"|[+-]?(nan|inf|infinity)|na|n/a|#n/a|null|none|missing|-+|—|\?|\*+|#[a-z/0]+[!?]", re.I)


def tidy(text: str) -> str:
    """Return the text stripped, with typographic minus signs made plain and zero-width characters removed."""
    return text.translate(_SIGNS).strip()


def is_missing(text: str) -> bool:
    """Return whether the text marks a missing value, as a blank, NaN, n/a or a spreadsheet's error does."""
    return bool(_MISSING.fullmatch(tidy(text)))


def parse_number(text: str) -> float:
    """Read a finite number, or raise ValueError with a message that is meant to follow the name of the place."""
    match = _NUMBER.fullmatch(tidy(text))
    if match and (not match[3] or "." in match[1]):
        value = float(f"{match[1]}e{match[2] or match[3] or 0}")
        if math.isfinite(value):
            return value
    if re.fullmatch(r"[+-]?\d*,\d+([ed][+-]?\d+)?", tidy(text), re.I):
        raise ValueError(f'is "{text}", with a decimal comma or a thousands separator. Use a decimal point alone')
    raise ValueError(f'must be a number (it is "{text[:40]}")')
