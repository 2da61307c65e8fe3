"""The values that a parameter can have: a number, or for a switch also a logical or a text."""

import re
from collections.abc import Sequence

from climtune.engine.base.numerals import parse_number

Value = float | bool | str

# Each spelling of true, with that of false.
LOGICALS = {"true": "false", "t": "f", "yes": "no", "y": "n", "on": "off", "1": "0"}


def value_text(value: Value) -> str:
    """Return a value as session.yaml spells it, with every digit."""
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else repr(value)


def logical(text: str) -> bool | None:
    """Read a logical in any of its usual spellings, or return None."""
    word = text.strip().strip(".").lower()
    if word in LOGICALS:
        return True
    if word in LOGICALS.values():
        return False
    return None


def typed_choices(texts: Sequence[str]) -> tuple[Value, ...]:
    """Give each of a switch's choices its type. A number stays a text unless it would be written back as typed."""
    if all(text.strip(".").lower() in ("true", "false") for text in texts):
        return tuple(bool(logical(text)) for text in texts)

    def typed(text: str) -> Value:
        if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text):
            return int(text)
        if re.fullmatch(r"-?[0-9]+\.[0-9]+", text) and repr(float(text)) == text:
            return float(text)
        return text

    return tuple(map(typed, texts))


def _number(text: str) -> float | None:
    try:
        return parse_number(text)
    except ValueError:
        return None


def find_choice(given: Value, choices: Sequence[Value]) -> Value | None:
    """Return the one choice that a value stands for, or None.

    Tables and namelists change quotes, letter case, and the spelling of numbers and logicals. Each is forgiven in turn.
    """
    text = value_text(given)
    bare = text.strip().strip("'\"").strip()
    number = _number(bare)
    truth = logical(bare) if number not in (0, 1) else bool(number)
    for matches in (
        [choice for choice in choices if value_text(choice) in (text, bare)],
        [choice for choice in choices if value_text(choice).lower() == bare.lower()],
        [choice for choice in choices if number is not None and _number(value_text(choice)) == number],
        [choice for choice in choices if truth is not None and logical(value_text(choice)) == truth],
    ):
        if len(matches) == 1:
            return matches[0]
    return None
