"""Converts between units as climate files spell them."""

import re
from collections.abc import Callable
from functools import cache

from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term
from climtune.engine.base.words import number

WATER = "1000 kg m-3"
# Values this many times apart are in different units, whatever the labels say.
SUSPICIOUS_RATIO = 30.0
_SPELLINGS = {
    r"(°|deg(ree)?s?)?[ _]?(c|celsius)": "degC",
    r"(°|deg(ree)?s?)?[ _]?(k|kelvin)": "K",
    r"frac(tion)?|\(?0 ?- ?1\)?|dimensionless|unitless|-": "1",
    r"mb|millibars?|hpa": "hPa",
    r"psu|pss(-78)?": "0.001",
    r"gpm": "m",
}


def _tidy(units: str) -> str:
    units = units.strip().translate(str.maketrans("²³¹⁻−", "231--"))
    for spelling, meaning in _SPELLINGS.items():
        if re.fullmatch(spelling, units, re.I):
            return meaning
    return re.sub(r"\bw(?=[ /]?m)", "W ", re.sub(r"\b(W|mm|kg)(?=(m|d|day)(\^|\*\*)?-\d)", r"\1 ", units)).replace(
        " /", "/"
    )


@cache
def conversion(source: str, target: str) -> tuple[float, float]:
    """The factor and then the offset that take values from one to the other. A missing label matches any."""
    if not source or not target or _tidy(source) == _tidy(target):
        return 1.0, 0.0
    import cf_units

    try:
        with cf_units.suppress_errors():
            have, want, water = (cf_units.Unit(_tidy(units)) for units in (source, target, WATER))
            # A mass of water on a square metre is also a depth.
            for form in (have, have / water, have * water):
                if form.is_convertible(want):
                    offset = float(form.convert(0.0, want))
                    return (float(form.convert(1e6, want)) - offset) / 1e6, offset
    except ValueError:
        pass
    raise InputError(f'"{source}" cannot be converted to "{target}". If a label is wrong, correct it with file_units.')


def magnitude_warning(name: str, model: float, observed: float, sizes: tuple[float, float]) -> list[str]:
    """`sizes` are the typical magnitudes of the model's values and of the observed ones."""
    small, large = sorted(sizes)
    if (small > 0 and large > SUSPICIOUS_RATIO * small) or (abs(abs(model - observed) - 273) < 15 and small < 45):
        means = f"the model gives about {number(model, 3)} and the observations {number(observed, 3)}"
        return [f"Warning: for {name}, {means}. Check the units; file_units overrules a wrong label."]
    return []


_KEEP_UNITS = {"add", "subtract", "negative", "positive", "abs", "minimum", "maximum", "hypot"}


def in_common_units(term: Term, units_of: Callable[[str], str]) -> tuple[Term, str]:
    """The term with each sum's parts converted to the units of its first, and its units if they are known."""
    if not term.arguments:
        return term, units_of(term.head) if isinstance(term.head, str) else ""
    parts = [in_common_units(argument, units_of) for argument in term.arguments]
    units = next((label for _, label in parts if label), "") if term.head in _KEEP_UNITS else ""
    terms = []
    for part, label in parts:
        factor, offset = conversion(label, units)
        scaled = Term("add", (Term("multiply", (part, Term(factor))), Term(offset)))
        terms.append(part if (factor, offset) == (1, 0) else scaled)
    # Adding a number, as in `tas - 273.15`, is a conversion of the user's own.
    shifted = term.head in ("add", "subtract") and not all(part.names for part in terms)
    return Term(term.head, tuple(terms)), "" if shifted else units
