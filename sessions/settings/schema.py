"""What session.yaml may say."""

import re
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from climtune.engine.base import limits
from climtune.engine.base.schema import Count, Number, OneOrMore, Schema, SettingError, Share, Whole
from climtune.engine.base.words import number, suggestion
from climtune.engine.methods import METHODS, entry
from climtune.sessions.netcdf.source import fingerprint
from climtune.sessions.settings.fields import FieldSettings, Mask, Measured, RegionSettings, tile_region
from climtune.sessions.settings.launcher import LauncherSettings

RESERVED_NAMES = ("session", "run", "python")


class ParameterSettings(Schema):
    min: Number | None = None
    max: Number | None = None
    default: Number | None = None
    scale: Literal["linear", "log"] = "linear"
    fixed: bool = False
    integer: bool = False
    namelist: str = ""
    units: str = ""
    description: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None or self.max is None:
            if not self.fixed:
                raise SettingError("needs a min and a max, or else fixed: true and a default.")
        elif self.scale == "log" and self.tuned and self.bounds[0] <= 0:
            key = "min" if self.min <= 0 else "max"
            raise SettingError(f"has scale log, so {key} must be above 0 (it is {number(self.bounds[0])}).", key)
        elif self.integer and self.bounds[1] // 1 < self.bounds[0]:
            raise SettingError("is an integer, but no whole number lies between its min and max.", "min")
        if self.fixed and self.default is None and (self.min is None or self.min != self.max):
            raise SettingError("is fixed, so it needs a default to be fixed at.", "fixed")
        if self.scale == "log" and self.tuned and self.default is not None and self.default <= 0:
            raise SettingError("has scale log, so its default must be above 0.", "default")
        if self.integer and self.default is not None and self.default % 1:
            raise SettingError("is an integer, so its default must be a whole number.", "default")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        assert self.min is not None and self.max is not None
        return min(self.min, self.max), max(self.min, self.max)

    @property
    def tuned(self) -> bool:
        return not self.fixed and self.min != self.max

    @property
    def resting(self) -> float | None:
        """Its value in a run that does not vary it."""
        pinned = self.min is not None and self.min == self.max
        return self.min if pinned and (self.default is None or not self.fixed) else self.default


class CaseSettings(Schema):
    command: str = ""
    post: str = ""
    templates: OneOrMore[str] = Field(default_factory=list)
    namelists: OneOrMore[str] = Field(default_factory=list)

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"command": value} if isinstance(value, str) else value


class ModelSettings(CaseSettings):
    cases: dict[str, CaseSettings] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, case in self.cases.items():
            if not re.fullmatch(r"\w[\w.+-]*", name):
                raise SettingError(f'has a case "{name}", which must be a plain name for a folder.', "cases", name)
            if self.runnable and not (case.command or self.command):
                raise SettingError(f'has no command for the case "{name}".', "cases", name)
        return self

    @property
    def runnable(self) -> bool:
        return any(part.command for part in (self, *self.cases.values()))


class MetricSettings(Measured):
    target: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.target is None and not self.obs and self.role == "tune":
            raise SettingError("needs a target, or role: watch to be shown and never tuned.")
        if any(not block.variable and not self.variable for block in self.obs):
            raise SettingError("needs a variable to read from its obs.", "obs")
        return self


class Settings(Schema):
    name: str = ""
    seed: Whole = 1
    method: str = "history"
    min_done: Share = 0.5
    reference: str = ""
    budget: Count | None = None
    parameters: dict[str, ParameterSettings] = Field(default_factory=dict)
    model: ModelSettings = Field(default_factory=ModelSettings)
    launcher: LauncherSettings = Field(default_factory=LauncherSettings)
    metrics: dict[str, MetricSettings] = Field(default_factory=dict)
    fields: dict[str, FieldSettings] = Field(default_factory=dict)
    regions: dict[str, RegionSettings] = Field(default_factory=dict)
    methods: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, most in (("parameters", limits.PARAMETERS), ("metrics", limits.METRICS)):
            if (size := len(getattr(self, key))) > most:
                raise SettingError(f"has {size:,} {key}, and the limit is {most:,}.", key)
        for name, path in [(self.method, ["method"]), *((name, ["methods", name]) for name in self.methods)]:
            if name not in METHODS:
                raise SettingError(f'names a method "{name}" that does not exist. {suggestion(name, METHODS)}', *path)
        for name in self.parameters:
            if name in RESERVED_NAMES:
                raise SettingError(f'cannot call a parameter "{name}": templates use that name.', "parameters", name)
            if name in self.metrics:
                raise SettingError(f'has "{name}" as a parameter and as a metric. Rename one.', "metrics", name)
        return self

    @model_validator(mode="after")
    def _check_regions(self) -> Self:
        uses: list[tuple[str, Measured, tuple[str, ...]]] = []
        for key, block in (("metrics", self.metrics), ("fields", self.fields)):
            uses += [
                (m.region.name, m, (key, name, "region")) for name, m in block.items() if m.region and m.region.name
            ]
        for name, f in self.fields.items():
            uses += [(region, f, ("fields", name, "regions")) for region in f.regions]
            uses += [(region, f, ("fields", name, "region_weights", region)) for region in f.region_weights]
        for region, user, path in uses:
            if self.region(region, user.tiles) is None:
                known = suggestion(region, [*self.regions, "land", "sea"])
                raise SettingError(f'has no region or tile "{region}", which {path[1]} names. {known}', *path)
        return self

    def region(self, region: RegionSettings | str | None, tiles: list[float]) -> RegionSettings | None:
        """The region that a name stands for. `tiles` gives the size of one named like 6_14."""
        name = region if isinstance(region, str) else region.name if region else ""
        if not name:
            return region if isinstance(region, RegionSettings) else None
        if name not in self.regions and name.lower() in ("land", "sea", "ocean"):
            return RegionSettings(mask=Mask.model_validate(name))
        return self.regions.get(name) or tile_region(name, tiles)

    @cached_property
    def recipes(self) -> dict[str, str]:
        """How each thing that comes from NetCDF is read, as a fingerprint, under keys like "field swcf"."""
        recipes = {f"field {name}": field.recipe for name, field in self.fields.items()}
        for name, m in self.metrics.items():
            if m.file:
                region = self.region(m.region, m.tiles)
                units = m.units or [block.model_dump(exclude_defaults=True) for block in m.obs[:1]]
                recipes[f"metric {name}"] = fingerprint(
                    m.recipe, region and region.model_dump(exclude_defaults=True), units
                )
        return recipes

    def options(self, method: str) -> Schema:
        return entry(method).options().model_validate(self.methods.get(method), context=self)

    @property
    def can_launch(self) -> bool:
        return self.model.runnable or self.launcher.kind == "manual"

    @property
    def tuned(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if parameter.tuned]

    def warnings(self) -> list[tuple[tuple[str, ...], str]]:
        """What is allowed but looks like a slip, and where it stands."""
        found: list[tuple[tuple[str, ...], str]] = []
        for name, p in self.parameters.items():
            if p.min is None or p.max is None or p.fixed:
                continue
            span = f"{number(p.bounds[0])} to {number(p.bounds[1])}"
            if p.min == p.max:
                problem = f"has min equal to max, so it is fixed at {number(p.min)}."
            elif p.default is not None and not p.bounds[0] <= p.default <= p.bounds[1]:
                problem = f"has its default, {number(p.default)}, outside {span}. The columns may be swapped."
            elif p.min > p.max:
                problem = f"has min above max, and is read as {span}. The columns may be swapped."
            else:
                continue
            found.append((("parameters", name), f'parameter "{name}" {problem}'))
        return found
