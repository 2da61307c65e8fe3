"""What session.yaml may say about files of output and observations, regions, fields and series."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.schema import NonNegative, Number, OneOrMore, Positive, Schema, SettingError
from climtune.engine.base.values import logical
from climtune.engine.base.words import listing
from climtune.sessions.netcdf.phrases import (
    parse_date,
    parse_duration,
    parse_level,
    parse_levels,
    parse_period,
    parse_season,
)
from climtune.sessions.netcdf.source import CYCLE, PER_CELL, Source

Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
Sizes = Annotated[OneOrMore[Positive], Field(min_length=1, max_length=2)]
_VERTICAL = ("level", "layer", "levels", "vertical")
# The settings that say what is read. Observations inherit them from the model unless they have their own.
_WHAT = ("variable", "heights", *_VERTICAL)
# The settings that say for what time it is read, which are inherited in the same way.
_WHEN = ("season", "time", "period")
# The settings that cut off a spin-up. Only an ensemble of simulations inherits them.
_SPIN_UP = ("skip", "until")
# A tile's row from the north and its column from 0E, both counted from 1: 6_14.
TILE_NAME = re.compile(r"([1-9]\d*)_([1-9]\d*)")


class Observations(Source):
    """The settings of one source of observations.

    `ensemble` makes each file a product of its own. `offset` is added, in the units of what is observed.

    `error` names the variable that holds each value's standard deviation.
    """

    units: str = ""
    error: str = ""
    offset: Number = 0.0
    ensemble: bool = False

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _has_file(self) -> Self:
        if not self.file:
            raise SettingError("needs a file.")
        return self


class Mask(Source):
    """A region's mask: land, sea, or a variable in a file.

    The variable holds a fraction or a percentage. With `equals`, the mask is the cells that have one of those values.
    """

    equals: OneOrMore[Number] = Field(default_factory=list)
    surface: Literal["land", "sea"] | None = None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"surface": value.lower().replace("ocean", "sea")} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.surface and not (self.file and self.variable):
            raise SettingError("must be land, sea, or a file and a variable.")
        return self


class RegionSettings(Schema):
    """A region, as a box, a polygon or a mask; or by `name`, such as that of a tile or one under `regions`."""

    name: str = ""
    lat: Pair = Field(default_factory=lambda: [-90.0, 90.0])
    lon: Pair = Field(default_factory=lambda: [0.0, 360.0])
    polygon: Annotated[list[Pair], Field(min_length=3)] | None = None
    mask: Mask | None = None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @field_validator("lat", "lon", mode="before")
    @classmethod
    def _compass_points(cls, value: Any) -> Any:
        def signed(text: Any) -> Any:
            match = re.fullmatch(r"([\d.]+) ?°? ?([NSEW])", str(text).strip(), re.I)
            if not match:
                return text
            return f"-{match[1]}" if match[2] in "SWsw" else match[1]

        return [signed(text) for text in value] if isinstance(value, list) else value

    @model_validator(mode="after")
    def _on_earth(self) -> Self:
        if any(abs(lat) > 90 for lat in [*self.lat, *(corner[1] for corner in self.polygon or [])]):
            raise SettingError("has a latitude beyond 90. A polygon's corners are [lon, lat].")
        if self.lat[0] == self.lat[1] or self.lon[0] == self.lon[1]:
            raise SettingError("has no area. Give two different latitudes, and two different longitudes.")
        return self


# The boxes of the El Niño indices, as [south, north] and [west, east].
NINO_BOXES = {
    "nino12": ([-10.0, 0.0], [270.0, 280.0]),
    "nino3": ([-5.0, 5.0], [210.0, 270.0]),
    "nino34": ([-5.0, 5.0], [190.0, 240.0]),
    "nino4": ([-5.0, 5.0], [160.0, 210.0]),
}


def tile_region(name: str, sizes: list[float]) -> RegionSettings | None:
    """Return the box of a tile like 6_14, or None if there is none. `sizes` are its sides in degrees."""
    height = sizes[0]
    width = sizes[-1]
    match = TILE_NAME.fullmatch(name)
    if not match or (int(match[1]) - 1) * height >= 180 or (int(match[2]) - 1) * width >= 360:
        return None
    north = 90 - (int(match[1]) - 1) * height
    west = (int(match[2]) - 1) * width
    return RegionSettings(lat=[max(north - height, -90), north], lon=[west, min(west + width, 360)])


def _joined_period(value: Any) -> Any:
    return value.split(" to ") if isinstance(value, str) else value


class Timed(Source):
    """A source, with the settings that turn it into a time series."""

    every: str = ""
    anomaly: Annotated[OneOrMore[str], Field(max_length=2), BeforeValidator(_joined_period)] = Field(
        default_factory=list
    )

    @field_validator("every")
    @classmethod
    def _duration_or_cycle(cls, text: str) -> str:
        if not text or text.strip().lower() == CYCLE:
            return text.strip().lower()
        try:
            duration = parse_duration(text if text[0].isdigit() else f"1 {text}")
        except InputError:
            raise SettingError(f'must be like "1 year", "5 days" or cycle (it is "{text}").') from None
        if duration.months % 1 or not any(duration):
            raise SettingError(f'must be above zero, and in whole months if it is in months or years (it is "{text}").')
        return text if text[0].isdigit() else f"1 {text}"

    @field_validator("anomaly")
    @classmethod
    def _period_or_cycle(cls, texts: list[str]) -> list[str]:
        if [text.strip().lower() for text in texts] == [CYCLE]:
            return [CYCLE]
        try:
            dates = [parse_date(text) for text in texts]
        except InputError:
            raise SettingError(f"must be cycle, or a period like [1850, 1900] (it is {listing(texts)}).") from None
        if dates and dates[0] > [*dates[-1], 99]:
            raise SettingError("ends before it begins. Put the earlier date first.")
        return texts

    @model_validator(mode="after")
    def _fits_the_cycle(self) -> Self:
        if self.every == CYCLE and (self.time == "trend" or self.anomaly not in ([], [CYCLE])):
            raise SettingError("is a seasonal cycle, which has no years for a trend or a period's anomaly.", "every")
        return self

    def as_read(self, source: Source) -> Source:
        """Return the source that must be read for the model or the observations.

        If it becomes a series, no extreme is taken in reading. Its period is widened to cover that of the anomaly.
        """
        changes: dict[str, Any] = {}
        if self.every or self.anomaly or source.time not in PER_CELL:
            changes["time"] = "mean"
        if source.period and self.anomaly not in ([], [CYCLE]):
            first = min(source.period[0], self.anomaly[0], key=parse_date)
            last = max(source.period[-1], self.anomaly[-1], key=lambda text: [*parse_date(text), 99])
            changes["period"] = [first, last]
        return source.model_copy(update=changes) if changes else source


class HeldOutPart(Schema):
    """The period of a series, or the region of a field, that is kept out of the tuning."""

    period: Annotated[OneOrMore[str], Field(max_length=2), BeforeValidator(_joined_period)] = Field(
        default_factory=list
    )
    region: str = ""

    @model_validator(mode="after")
    def _one_part(self) -> Self:
        if bool(self.period) == bool(self.region):
            raise SettingError("must be true, or name one part, like {period: [2005, 2024]} or {region: peru}.")
        if self.period and not parse_period(self.name):
            raise SettingError(f'must be like [2005, 2024] (it is "{self.name}").', "period")
        return self

    @property
    def name(self) -> str:
        """The part as a weight would name it."""
        return self.region or " to ".join(self.period)


def _hold_out(given: Any) -> Any:
    """Parse `hold_out` as true, false or a `HeldOutPart`."""
    if isinstance(given, str | bool) and (truth := logical(str(given))) is not None:
        return truth
    try:
        return HeldOutPart.model_validate(given if isinstance(given, dict) else {})
    except ValidationError as error:
        first = error.errors()[0]
        raise first.get("ctx", {}).get("error") or SettingError("must name a period or a region.") from None


def _level_count(source: Source) -> int:
    return len(parse_levels(source.levels)) if source.levels else 0


class Measured(Timed):
    """The settings that metrics, fields and series have in common."""

    obs: OneOrMore[Observations] = Field(default_factory=list)
    seasons: OneOrMore[str] = Field(default_factory=list)
    region: RegionSettings | None = None
    tiles: Sizes = Field(default_factory=lambda: [20.0])
    obs_error: NonNegative = 0.0
    tolerance: NonNegative = 0.0
    weight: NonNegative = 1.0
    hold_out: Annotated[bool | HeldOutPart, BeforeValidator(_hold_out)] = False
    units: str = ""
    description: str = ""

    @property
    def tiles_on_globe(self) -> float:
        return 180 / self.tiles[0] * 360 / self.tiles[-1]

    @model_validator(mode="after")
    def _whole_source(self) -> Self:
        is_netcdf = any(name.endswith((".nc", ".nc4")) for name in self.file)
        if (self.variable and not self.file) or (is_netcdf and not self.variable):
            raise SettingError("needs both a file and a variable to be read from NetCDF.")
        reads_files = self.region or self.every or self.anomaly or self.source.model_dump(exclude_defaults=True)
        if reads_files and not self.file:
            raise SettingError("has settings for NetCDF, so it needs a file and a variable.")
        if self.tiles_on_globe > limits.TILES:
            raise SettingError(f"would have more tiles than the limit of {limits.TILES:,}. Make them larger.", "tiles")
        with_own_levels = [block for block in self.obs if block.levels or block.level or block.layer]
        model_levels = _level_count(self)
        if any(_level_count(block) != model_levels for block in with_own_levels):
            raise SettingError("gives its obs another number of levels than the model. Give the levels once.", "obs")
        return self

    def _check_part(self, kind: str) -> None:
        """Refuse a held-out part that is not of the allowed `kind`: "period", "region", or "" for none."""
        if isinstance(self.hold_out, HeldOutPart) and not getattr(self.hold_out, kind, None):
            raise SettingError(
                "cannot hold that part out. A series can hold out a period, and a field a region. For any other part, "
                "add a second target for it, with hold_out: true.",
                "hold_out",
            )

    def _inherited(self, block: Observations, keys: Sequence[str]) -> dict[str, Any]:
        """Return the model's values of those `keys` that a block of observations does not set."""
        stated = set(block.model_fields_set)
        if block.level or block.layer:
            stated |= {"level", "layer", "vertical"}
        return {key: getattr(self, key) for key in keys if key not in stated}

    def source_of(self, block: Observations) -> Source:
        """Return the source for a block of observations, with the model's settings for what it leaves unset.

        An ensemble of simulations also inherits the model's spin-up.
        """
        inherited = self._inherited(block, [*_WHAT, *_WHEN, *(_SPIN_UP if block.ensemble else ())])
        if block.layer and "vertical" not in block.model_fields_set:
            inherited["vertical"] = self.vertical
        return block.source.model_copy(update=inherited | {"file_units": block.file_units or block.units})

    def legacy_source_of(self, block: Observations, files: list[str]) -> Source:
        """Return the source under which the first two releases kept these observations."""
        times = ("period", *_SPIN_UP) if block.ensemble or not block.variable else ()
        inherited = self._inherited(block, [*_WHAT, "season", "time", *times])
        changes = {"levels": self.levels, "file": files, "file_units": block.file_units or block.units}
        return block.source.model_copy(update=inherited | changes)

    def read_otherwise(self, changes: dict[str, Any]) -> Self:
        """Return a copy with `changes` to how the model's files are read, as a configuration needs.

        The observations keep the variable and the levels that they inherited before the change.
        """
        blocks = [block.model_copy(update=self._inherited(block, _WHAT)) for block in self.obs]
        return self.model_copy(update=changes | {"obs": blocks}) if changes else self


class VectorSettings(Measured):
    """A target of many points, which counts in the loss as one.

    `members` and `models` are only ever shown: runs from other initial conditions, and other models.
    """

    block: ClassVar[str]
    role: Literal["tune", "watch"] = "tune"
    members: OneOrMore[Observations] = Field(default_factory=list)
    models: OneOrMore[Observations] = Field(default_factory=list)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.file or not self.obs:
            raise SettingError("needs a file, a variable and obs, like obs: {file: ceres.nc, variable: toa_cre_sw}.")
        return self

    @property
    def point_weights(self) -> dict[str, float]:
        """The user's weights, by the name of the region or period to which each applies."""
        raise NotImplementedError

    def level_position(self, name: str) -> int | None:
        """Return the index in `levels` of the level that a name like "500 hPa" stands for, or None."""
        with suppress(InputError, StopIteration):
            wanted = parse_level(name)
            levels = enumerate(parse_levels(self.levels))
            return next(k for k, level in levels if wanted in (level, level._replace(units="")))
        return None


class FieldSettings(VectorSettings):
    """The settings of a field: a map of tiles, or with `levels` a section."""

    block: ClassVar[str] = "fields"
    regions: OneOrMore[str] = Field(default_factory=list)
    region_weights: dict[str, NonNegative] = Field(default_factory=dict)

    @property
    def point_weights(self) -> dict[str, float]:
        return self.region_weights

    @model_validator(mode="after")
    def _holds_out_a_region(self) -> Self:
        self._check_part("region")
        return self

    @property
    def tile_sizes(self) -> list[float]:
        """The tiles' height and width in degrees. In a section, each level takes the place of one column."""
        return [self.tiles[0], 360 / len(parse_levels(self.levels))] if self.levels else self.tiles


class SeriesSettings(VectorSettings):
    """The settings of a time series."""

    block: ClassVar[str] = "series"
    period_weights: dict[str, NonNegative] = Field(default_factory=dict)

    @property
    def point_weights(self) -> dict[str, float]:
        return self.period_weights

    def _names_points(self, name: str) -> bool:
        """Whether it is a level, a season, a period, or one point of a depth-by-time series like "1976-04-07 5 m"."""
        with suppress(InputError):
            return bool(self.level_position(name) is not None or parse_period(name) or parse_season(name))
        words = name.split()
        return any(self.level_position(" ".join(words[k:])) is not None for k in range(1, len(words)))

    @model_validator(mode="after")
    def _is_a_series(self) -> Self:
        self._check_part("" if self.every == CYCLE else "period")
        if self.time != "mean":
            raise SettingError("takes no statistic over time. Put that under metrics or fields.", "time")
        for name in self.period_weights:
            if self._names_points(name):
                continue
            raise SettingError(
                f'weights "{name}", which is no period like "1850 to 1900", no season, and none of its levels.',
                "period_weights",
                name,
            )
        return self

    def as_read(self, source: Source) -> Source:
        return super().as_read(source.model_copy(update={"time": "mean"}))
