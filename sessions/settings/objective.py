"""What session.yaml may say about the parameters, and about what each metric should be."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_formula, parse_relation
from climtune.engine.base.numerals import parse_number, tidy
from climtune.engine.base.schema import Number, Positive, Schema, SettingError
from climtune.engine.base.values import Value, find_choice, typed_choices, value_text
from climtune.engine.base.words import listing, number
from climtune.sessions.settings.fields import Measured

# The probability with which a constraint must hold, unless the user sets its `confidence`.
CONFIDENCE = 0.9


def _formula(text: str) -> str:
    if text.strip().isdecimal():
        raise SettingError("is only a number. A formula computes its value from other names.")
    try:
        if text:
            parse_formula(text)
    except InputError as error:
        raise SettingError(str(error)) from None
    return text


def _relation(text: str) -> str:
    try:
        parse_relation(text)
    except InputError as error:
        raise SettingError(str(error)) from None
    return text


def _range_end(end: Any) -> float | None:
    """Parse one end of a range. An open end gives None."""
    if end is None or tidy(str(end)).lower().lstrip("+-.") in ("inf", "none"):
        return None
    return parse_number(str(end))


def _target(value: Any) -> Any:
    """Parse a target as a number or a range (low, high), with None for an open end."""
    if isinstance(value, str) and " to " in value:
        value = value.split(" to ")
    if not isinstance(value, list | tuple):
        return parse_number(value) if isinstance(value, str) else value
    if len(value) != 2 or any(isinstance(end, list | dict) for end in value):
        raise SettingError("must be a number, or a range like [0, 1], with null for an open end.")
    low = _range_end(value[0])
    high = _range_end(value[1])
    if low is None and high is None:
        raise SettingError("is open at both ends. Give one, or make its role watch.")
    if low is not None and high is not None and low > high:
        raise SettingError(f"runs from {number(low)} down to {number(high)}. Put the lower end first.")
    return low if low == high else (low, high)


def _possible(value: Any) -> Any:
    """Parse the range of values that a metric can take, or return None if it is unlimited."""
    if value is None or value == [None, None]:
        return None
    is_range = isinstance(value, list | tuple) or (isinstance(value, str) and " to " in value)
    ends = _target(value) if is_range else None
    if not isinstance(ends, tuple):
        raise SettingError("must be a range like [0, 1], with null for an open end.")
    return ends


def _choices(given: Any) -> tuple[Value, ...]:
    """Parse the choices of a switch, which must be two or more distinct values."""
    if not isinstance(given, list | tuple) or len(given) < 2 or any(isinstance(item, list | dict) for item in given):
        raise SettingError("must be a list of two or more, like [first, second] or [true, false].")
    texts = ["" if item is None else value_text(item) for item in given]
    if not all(text.strip() and text.isprintable() for text in texts):
        raise SettingError('has a choice that is empty, or not one line of text. For the word null, write "null".')
    choices = typed_choices(texts)
    for choice in choices:
        if choices.count(choice) > 1:
            raise SettingError(f'has "{value_text(choice)}" twice. Remove one.')
    return choices


def _default(given: Any, info: ValidationInfo) -> Value | None:
    """Parse a default as a number, or as one of the choices if the parameter is a switch."""
    if "choices" not in info.data:
        return None
    if isinstance(given, list | dict):
        raise SettingError("must be a single value.")
    if not info.data["choices"]:
        return parse_number(given) if isinstance(given, str) else float(given)
    if (choice := find_choice(given, info.data["choices"])) is None:
        raise SettingError(f'is "{given}", but the choices are {listing(map(value_text, info.data["choices"]), 12)}.')
    return choice


def _closed(ends: tuple[float | None, float | None]) -> tuple[float, float]:
    """Put an infinity at each open end."""
    low, high = ends
    return -math.inf if low is None else low, math.inf if high is None else high


Formula = Annotated[str, AfterValidator(_formula)]
Relation = Annotated[str, AfterValidator(_relation)]


class ParameterSettings(Schema):
    """The settings of one parameter: a number in a range, a switch with `choices`, or a `formula` of others."""

    min: Number | None = None
    max: Number | None = None
    choices: Annotated[tuple[Value, ...], PlainValidator(_choices)] = ()
    default: Annotated[Value | None, PlainValidator(_default)] = None
    sd: Positive | None = None
    formula: Formula = ""
    scale: Literal["linear", "log"] = "linear"
    fixed: bool = False
    integer: bool = False
    namelist: str = ""
    factor: bool = False
    units: str = ""
    description: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.choices:
            return self._check_switch()
        if self.formula and (self.fixed or self.sd):
            raise SettingError("has a formula, so it can be neither fixed nor given an sd. Remove one.", "formula")
        if self.sd and self.default is None:
            raise SettingError("has an sd, so it needs a default for its prior to be centred on.", "sd")
        if self.min is None or self.max is None:
            if not self.fixed and not self.formula:
                raise SettingError("needs a min and a max, or choices, or else fixed: true and a default.")
        elif self.scale == "log" and self.tuned and self.bounds[0] <= 0:
            key = "min" if self.min <= 0 else "max"
            raise SettingError(f"has scale log, so {key} must be above 0 (it is {number(self.bounds[0])}).", key)
        elif self.integer and self.bounds[1] // 1 < self.bounds[0]:
            raise SettingError("is an integer, but no whole number lies between its min and max.", "min")
        if self.fixed and self.default is None and (self.min is None or self.min != self.max):
            raise SettingError("is fixed, so it needs a default to be fixed at.", "fixed")
        if self.scale == "log" and self.tuned and self.default is not None and float(self.default) <= 0:
            raise SettingError("has scale log, so its default must be above 0.", "default")
        if self.integer and self.default is not None and float(self.default) % 1:
            raise SettingError("is an integer, so its default must be a whole number.", "default")
        return self

    def _check_switch(self) -> Self:
        for key in ("min", "max", "sd", "formula", "scale", "integer", "factor"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise SettingError(f"has choices, so it cannot have {key} too. Remove one.", key)
        if self.fixed and self.default is None:
            raise SettingError("is fixed, so it needs a default to be fixed at.", "fixed")
        return self

    def given(self, value: Value) -> Value:
        """Return a value as the model is given it: a whole number has no decimal point."""
        if self.choices:
            return value
        return round(float(value)) if self.integer else float(value)

    @property
    def middle(self) -> Value:
        """The midpoint of its range, or its first choice. It stands in where a run lacks a tuned parameter."""
        return self.choices[0] if self.choices else sum(self.bounds) / 2

    @property
    def bounds(self) -> tuple[float, float]:
        assert self.min is not None and self.max is not None
        return min(self.min, self.max), max(self.min, self.max)

    @property
    def tuned(self) -> bool:
        return not self.fixed and not self.formula and (bool(self.choices) or self.min != self.max)

    @property
    def resting(self) -> Value | None:
        """Its value in a run that does not vary it."""
        pinned = self.min is not None and self.min == self.max
        return self.min if pinned and (self.default is None or not self.fixed) else self.default


class MetricSettings(Measured):
    """The settings of one metric, which is a single number for each run."""

    target: Annotated[float | tuple[float | None, float | None] | None, BeforeValidator(_target)] = None
    possible: Annotated[tuple[float | None, float | None] | None, BeforeValidator(_possible)] = None
    formula: Formula = ""
    role: Literal["tune", "watch", "constraint"] = "tune"
    confidence: Annotated[Number, Field(ge=0.5, le=0.9999)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.target is None and not self.obs and self.role != "watch":
            raise SettingError("needs a target, or role: watch to be shown and never tuned.")
        unnamed = [block for block in self.obs if not block.variable and not self.variable]
        if any(name.endswith((".nc", ".nc4")) for block in unnamed for name in block.file):
            raise SettingError("needs a variable to read from its obs.", "obs")
        self._check_part("")
        if self.hold_out and (self.role == "constraint" or (self.target is None and not self.obs)):
            raise SettingError("is held out, so it needs a target and cannot be a constraint.", "hold_out")
        if self.levels:
            raise SettingError("is one number, so it cannot have levels. Put it under fields or series.", "levels")
        if self.formula and self.file:
            raise SettingError("has both a formula and a file. Remove one.", "formula")
        if self.role == "constraint" and not (self.span or self.tolerance or self.obs_error):
            raise SettingError(
                "is a constraint, so it needs a range as its target, like [0, 1], or a tolerance.", "role"
            )
        wanted = _closed(self.target if isinstance(self.target, tuple) else (self.target, self.target))
        if wanted[1] < self.limits[0] or wanted[0] > self.limits[1]:
            raise SettingError("has a target outside its possible range. Correct one of them.", "possible")
        return self

    @property
    def span(self) -> tuple[float, float] | None:
        """The target's range, with infinities for open ends, or None if the target is not a range."""
        return _closed(self.target) if isinstance(self.target, tuple) else None

    @property
    def limits(self) -> tuple[float, float]:
        """The range of values that the metric can take, with infinities for open ends."""
        return _closed(self.possible or (None, None))
