"""Which part of which NetCDF files is wanted: the settings that every reading takes."""

import hashlib
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_expression
from climtune.engine.base.schema import OneOrMore, Schema, SettingError
from climtune.sessions.netcdf.phrases import parse_date, parse_duration, parse_level, parse_levels, parse_season

# Raised when files come to be understood better. Output that is still there is then read again.
READER = 3
# The statistics over time that can be taken cell by cell. The others are of a series of averages in space.
PER_CELL = ("mean", "max", "min", "last")
# As a value of `every` or `anomaly`, it stands for the seasonal cycle.
CYCLE = "cycle"


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:12]


def _joined(value: Any) -> Any:
    return " ".join(map(str, value)) if isinstance(value, list) else value


def _statistic(value: Any) -> str:
    word = str(value).strip().lower()
    word = {"median": "p50", "sd": "std"}.get(word, word)
    if word in (*PER_CELL, "std", "trend") or re.fullmatch(r"p(100|\d\d?(\.\d+)?)", word):
        return word
    raise SettingError(f'must be mean, max, min, last, std, trend, or a percentile like p95 (it is "{value}").')


class Source(Schema):
    """How to get one map, or one number, out of files."""

    file: OneOrMore[str] = Field(default_factory=list)
    variable: str = ""
    file_units: str = ""
    grid: str = ""
    level: str = ""
    layer: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    levels: OneOrMore[str] = Field(default_factory=list)
    heights: str = ""
    vertical: Literal["mean", "max", "min", "integral"] | None = None
    period: Annotated[OneOrMore[str], Field(min_length=1, max_length=2)] | None = None
    skip: str = ""
    until: str = ""
    season: Annotated[str, BeforeValidator(_joined)] = ""
    time: Annotated[str, BeforeValidator(_statistic)] = "mean"

    @field_validator("variable", "level", "layer", "period", "skip", "until", "season")
    @classmethod
    def _understood(cls, value: Any, info: Any) -> Any:
        parsers = {
            "variable": parse_expression,
            "level": parse_level,
            "layer": parse_level,
            "period": parse_date,
        }
        parse = {**parsers, "season": parse_season}.get(info.field_name, parse_duration)
        try:
            for text in filter(None, value if isinstance(value, list) else [value]):
                parse(text)
        except InputError as error:
            raise SettingError(str(error)) from None
        return value

    @model_validator(mode="after")
    def _one_way_up(self) -> Self:
        if self.level and (self.layer or self.vertical):
            raise SettingError("has a level, so it cannot also have a layer or vertical.", "level")
        if self.levels and (self.level or self.layer or self.vertical):
            raise SettingError("has levels, so it cannot also have a level, a layer or vertical.", "levels")
        try:
            if self.levels:
                parse_levels(self.levels)
        except InputError as error:
            raise SettingError(f"has levels that {error}", "levels") from None
        return self

    @property
    def source(self) -> "Source":
        """A copy without the settings that a subclass adds."""
        return Source.model_construct(**{name: getattr(self, name) for name in Source.model_fields})

    @property
    def recipe(self) -> str:
        """A fingerprint of the settings, which changes whenever the same files would give another answer."""
        return fingerprint(sorted(self.source.model_dump(exclude_defaults=True).items()))
