"""Converts between units as climate files spell them."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term
from climtune.engine.base.words import number

# The density of water, which turns a mass on a square metre into a depth.
WATER = "1000 kg m-3"
# Standard gravity, which turns a geopotential into a height.
GRAVITY = "9.80665 m s-2"
# Values this many times apart are in different units, whatever the labels say.
SUSPICIOUS_RATIO = 30.0
# After a label, these say that the values are sums over so long, and so can also be read as rates.
PER_MONTH = " (in a month)"
PER_DAY = " (in a day)"
PER_HOUR = " (in an hour)"
_SUMMED_OVER = re.compile(r" \(in (?:an? (month|day|hour)|(\d+ minute|\d+ hour)s)\)$")
# In grams per mole.
_MOLAR_MASSES = {"CO2": 44.009, "CH4": 16.043, "C": 12.011, "N": 14.007}
# A mass or an amount of a substance, like PgC or mol CO2. The groups are the unit and the substance.
_SUBSTANCE = re.compile(
    r"(?<![A-Za-z])((?:[kmuµμnPTGM]?(?:g|mol)|[MG]t|grams?|kilograms?))[ _]?\(?(CO2|CH4|C|N)\)?(?![A-Za-ln-z])"
)
_DEGREES = r"([°ºo]|deg(ree)?s?\.?)"
# Patterns for whole labels, each with the spelling that replaces it.
_SPELLINGS = {
    rf"{_DEGREES}?[ _]?(c|cel[sc]ius|centigrade)( \(i[tp]+s-\d\d\))?": "degC",
    rf"{_DEGREES}?[ _]?(k|kelvin)": "K",
    rf"{_DEGREES}[ _]?f|{_DEGREES}?[ _]?fahrenheit": "degF",
    r"frac(tion)?|\(?0 ?- ?1\)?|dimensionless|unitless|none|-": "1",
    # To the units library, these are sieverts and a frequency.
    r"sv|sverdrups?": "1e6 m3 s-1",
    r"ms(\^|\*\*)?-1": "m s-1",
    r"w ?(/ ?m(\^|\*\*)?2|m(\^|\*\*)?-2)": "W m-2",
    r"mm ?/ ?(day|dy|d)": "mm/day",
    r"hpa": "hPa",
    r"psu|pss(-?78)?|practical[ _]salinity[ _]units?": "psu",
    r"gpm": "m",
}


def _tidy(units: str) -> str:
    """Return the label as the units library, cf_units, spells it."""
    units = units.strip().translate(str.maketrans("²³¹⁻−", "231--", "{}"))
    units = re.sub(r" of water equivalent| ?H2O", "", units).replace("_per_", "/")
    for spelling, meaning in _SPELLINGS.items():
        if re.fullmatch(spelling, units, re.I):
            return meaning
    units = re.sub(r"\b(mb|millibars?)\b", "hPa", units, flags=re.I)
    units = re.sub(r"^millions?( of)? ", "1e6 ", units, flags=re.I)
    units = re.sub(r"\bmon\b", "month", units)
    units = re.sub(r"/ ?(\d+) ?(hours?|hr?|days?|min)$", r"/(\1 \2)", units)
    # Put back the space in labels like Wm-2, and the capital in those like w/m2.
    units = re.sub(r"\b(W|mm|kg)(?=(m|d|day)(\^|\*\*)?-\d)", r"\1 ", units)
    units = re.sub(r"\bw(?=[ /]?m)", "W ", units)
    # In kg/m2s, as in speech, all that follows the stroke divides.
    return re.sub(r"/ *([a-z]+(?:\^|\*\*)?\d) *([A-Za-z]+)$", r"/\1/\2", units).replace(" /", "/")


def is_temperature(units: str) -> bool:
    return _tidy(units) in ("degC", "K", "degF")


def is_rate(units: str) -> bool:
    """Whether the label is of a power, or of something per unit of time."""
    time = r"(s|sec|second|min|h|hr|hour|d|day|mon|month|yr|year|a)s?"
    return bool(re.search(rf"\b[mk]?W\b|(/ ?|per ){time}\b|\b{time}(\^|\*\*)?-1", _tidy(units)))


def _summed_over(units: str) -> str:
    """Return the interval that the label's ending names, like "day" or "6 hour", or "" if it names none."""
    match = _SUMMED_OVER.search(units)
    return (match[1] or match[2]) if match else ""


def needs_month_lengths(source: str, target: str) -> bool:
    """Whether monthly totals become rates in going from the one label to the other."""

    def is_per_month(units: str) -> bool:
        return units.endswith(PER_MONTH) or bool(re.search(r"(/ *|per +)month\b|\bmonth\^?\**-1", _tidy(units), re.I))

    if not is_per_month(source) or is_per_month(target):
        return False
    return is_rate(target) or bool(_summed_over(target))


def _readings(source: str, target: str) -> Iterator[tuple[Any, Any]]:
    """Yield ways to read two labels as a pair of `cf_units.Unit`. The first pair that converts is what was meant."""
    from cf_units import Unit

    def bare_unit(units: str) -> Any:
        """Parse a label without its substance or the interval that it is summed over."""
        label = _SUBSTANCE.sub(r"\1 ", _SUMMED_OVER.sub("", units))
        return Unit(_tidy(label).replace("psu", "0.001"))

    have = bare_unit(source)
    want = bare_unit(target)
    substances = [match[2] for units in (source, target) if (match := _SUBSTANCE.search(units))]
    if substances:
        # Masses become moles. A label that names no substance means the other's.
        source_substance = substances[0]
        target_substance = substances[-1]
        same_element = source_substance[0] == target_substance[0]
        if same_element:
            source_molar_mass = Unit(f"{_MOLAR_MASSES[source_substance]} g/mol")
            target_molar_mass = Unit(f"{_MOLAR_MASSES[target_substance]} g/mol")
            have_moles = have / source_molar_mass
            want_moles = want / target_molar_mass
            yield from ((have_moles, want_moles), (have_moles, want), (have, want_moles))
        return
    source_interval = _summed_over(source)
    target_interval = _summed_over(target)
    pairs = [(have, want)]
    if source_interval and target_interval:
        pairs = [(have / Unit(source_interval), want / Unit(target_interval))]
    elif source_interval:
        pairs.append((have / Unit(source_interval), want))
    elif target_interval:
        pairs.append((have, want / Unit(target_interval)))
    for first, second in pairs:
        yield first, second
        # A mass of water on a square metre is also a depth, a flow of it a volume, and a geopotential a height.
        if any(first.is_convertible(depth) for depth in ("m", "m/s", "m3/s")):
            yield first * Unit(WATER), second
        if any(second.is_convertible(depth) for depth in ("m", "m/s", "m3/s")):
            yield first / Unit(WATER), second
        if (first.is_convertible("m2 s-2") and second.is_convertible("m")) or (
            second.is_convertible("m2 s-2") and first.is_convertible("m")
        ):
            yield first / Unit(GRAVITY), second
            yield first * Unit(GRAVITY), second


@cache
def conversion(source: str, target: str, difference: bool = False) -> tuple[float, float]:
    """Return (factor, offset) such that a value in `source` units is factor × value + offset in `target` units.

    A `difference` gets no offset. A missing label matches any. Raises `InputError` if there is no conversion.
    """
    labels = {_tidy(source), _tidy(target)}
    # Practical salinity has the units 1, and to oceanographers ppt is parts per thousand.
    if not source or not target or len(labels) == 1 or labels in ({"psu", "1"}, {"psu", "ppt"}):
        return 1.0, 0.0
    import cf_units

    with suppress(ValueError), cf_units.suppress_errors():
        for have, want in _readings(source, target):
            # The library would also convert to a reciprocal.
            if have.is_convertible(want) and (is_temperature(source) or (have / want).is_dimensionless()):
                offset = float(have.convert(0.0, want))
                factor = (float(have.convert(1e6, want)) - offset) / 1e6
                return factor, 0.0 if difference else offset
    raise InputError(f'"{source}" cannot be converted to "{target}". If a label is wrong, correct it with file_units.')


def magnitude_warning(name: str, model: float, observed: float, sizes: tuple[float, float]) -> list[str]:
    """Return a list with one warning if the model and the observations seem to be in different units, or else [].

    `model` and `observed` are typical values, and `sizes` are their typical magnitudes.
    """
    small, large = sorted(sizes)
    far_apart = small > 0 and large > SUSPICIOUS_RATIO * small
    kelvin_against_celsius = abs(abs(model - observed) - 273) < 15 and small < 45
    if far_apart or kelvin_against_celsius:
        means = f"the model gives about {number(model, 3)} and the observations {number(observed, 3)}"
        return [f"Warning: for {name}, {means}. Check the units; file_units overrules a wrong label."]
    return []


def sign_warning(name: str, model: float, observed: float) -> list[str]:
    """Return a list with one warning if the two typical values have opposite signs, or else [].

    The caller must check that both are well clear of zero.
    """
    if model * observed < 0:
        means = f"the model gives about {number(model, 3)} and the observations {number(observed, 3)}"
        return [f"Warning: for {name}, {means}, with the opposite sign. {SIGN_CURE}"]
    return []


SIGN_CURE = "If they count in opposite directions, put a minus before one's variable."
# The functions whose result has the units of their arguments.
_KEEP_UNITS = {"add", "subtract", "negative", "positive", "abs", "minimum", "maximum", "hypot"}


def in_common_units(term: Term, label_of: Callable[[str], tuple[str, bool]]) -> tuple[Term, str, bool]:
    """Rewrite a formula so that the parts of each sum are converted to the units of its first.

    Returns the new term, its units or "" if they are unknown, and whether it is a difference, which is converted
    without an offset. `label_of` gives the last two for a variable.
    """
    if not term.arguments:
        if isinstance(term.head, str):
            return term, *label_of(term.head)
        return term, "", False
    parts = [in_common_units(argument, label_of) for argument in term.arguments]
    units = ""
    if term.head in _KEEP_UNITS:
        units = next((label for _, label, _ in parts if label), "")
    terms = []
    for part, label, difference in parts:
        factor, offset = conversion(label, units, difference)
        scaled = Term("add", (Term("multiply", (part, Term(factor))), Term(offset)))
        terms.append(part if (factor, offset) == (1, 0) else scaled)
    # Adding a number, as in `tas - 273.15`, is a conversion of the user's own.
    shifted = term.head in ("add", "subtract") and not all(part.names for part in terms)
    # The result is a difference if all its variable parts are, or if it subtracts like from like.
    kinds = {difference for part, _, difference in parts if part.names}
    is_difference = kinds == {True} or (term.head == "subtract" and len(kinds) == 1)
    return Term(term.head, tuple(terms)), "" if shifted else units, is_difference
