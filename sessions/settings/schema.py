"""What session.yaml may say."""

import re
from functools import cached_property
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import Term, in_order, parse_formula, parse_relation
from climtune.engine.base.schema import (
    Count,
    NonNegative,
    OneOrMore,
    Positive,
    Schema,
    SettingError,
    Share,
    Whole,
)
from climtune.engine.base.values import Value, find_choice, value_text
from climtune.engine.base.words import number, suggestion
from climtune.engine.methods import METHODS, entry
from climtune.sessions.netcdf.source import Source, fingerprint
from climtune.sessions.settings.fields import (
    NINO_BOXES,
    TILE_NAME,
    FieldSettings,
    Mask,
    Measured,
    RegionSettings,
    SeriesSettings,
    VectorSettings,
    tile_region,
)
from climtune.sessions.settings.launcher import CLONE_COMMAND, LauncherKeys, LauncherSettings
from climtune.sessions.settings.objective import MetricSettings, ParameterSettings, Relation
from climtune.sessions.settings.seasons import by_season

# The name of the model's own configuration, which no other may take.
MAIN = "main"
# Templates use these as placeholders, so no parameter may have one as its name.
RESERVED_NAMES = ("session", "run", "python")


class CaseSettings(Schema):
    """How one simulation is set up and started."""

    command: str = ""
    post: str = ""
    templates: OneOrMore[str] = Field(default_factory=list)
    namelists: OneOrMore[str] = Field(default_factory=list)

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"command": value} if isinstance(value, str) else value


class ModelSettings(CaseSettings):
    """How the model is run, with its `cases` if a run consists of several simulations."""

    cases: dict[str, CaseSettings] = Field(default_factory=dict)
    watch: OneOrMore[str] = Field(default_factory=list)
    core_hours: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, case in self.cases.items():
            if not re.fullmatch(r"\w[\w.+-]*", name):
                raise SettingError(f'has a case "{name}", which must be a plain name for a folder.', "cases", name)
            if self.runnable and not (case.command or self.command):
                raise SettingError(f'has no command for the case "{name}".', "cases", name)
        return self

    @property
    def files(self) -> list[str]:
        """The templates and namelists of the model and of its cases."""
        return [name for part in (self, *self.cases.values()) for name in (*part.templates, *part.namelists)]

    @property
    def runnable(self) -> bool:
        return any(part.command for part in (self, *self.cases.values()))

    def launched_by(self, launcher: LauncherSettings) -> Self:
        """Return these settings with the command of the launcher's preset, unless the user has given one."""
        if self.command and not self.command.startswith(CLONE_COMMAND):
            return self
        return self.model_copy(update={"command": launcher.command})


class ConfigurationSettings(ModelSettings):
    """Another way to run the model. Settings that it leaves out are the model's.

    `output` changes how every target is read. `metrics`, `fields` and `series` change how single targets are.
    """

    cost: Positive = 1.0
    launcher: LauncherKeys = Field(default_factory=LauncherKeys)
    output: Source = Field(default_factory=Source)
    metrics: dict[str, Source] | None = None
    fields: dict[str, Source] | None = None
    series: dict[str, Source] | None = None


class Settings(Schema):
    """The whole of session.yaml, validated."""

    name: str = ""
    seed: Whole = 1
    method: str = "history"
    min_done: Share = 0.5
    reference: str = ""
    budget: Count | None = None
    parameters: dict[str, ParameterSettings] = Field(default_factory=dict)
    relations: OneOrMore[Relation] = Field(default_factory=list)
    prior_covariance: str = ""
    covariance: str = ""
    noise_covariance: str = ""
    structural_error: Positive | None = None
    obs_weather: NonNegative | None = None
    years: Positive | None = None
    model: ModelSettings = Field(default_factory=ModelSettings)
    configurations: dict[str, ConfigurationSettings] = Field(default_factory=dict)
    launcher: LauncherSettings = Field(default_factory=LauncherSettings)
    metrics: dict[str, MetricSettings] = Field(default_factory=dict)
    fields: dict[str, FieldSettings] = Field(default_factory=dict)
    series: dict[str, SeriesSettings] = Field(default_factory=dict)
    regions: dict[str, RegionSettings] = Field(default_factory=dict)
    methods: dict[str, Any] = Field(default_factory=dict)
    acknowledged: OneOrMore[str] = Field(default_factory=list)

    @field_validator("metrics", "fields", "series", mode="before")
    @classmethod
    def _by_season(cls, blocks: Any) -> Any:
        return by_season(blocks)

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
        for name in self.series.keys() & self.fields.keys():
            raise SettingError(f'has "{name}" as a field and as a series. Rename one.', "series", name)
        return self

    @model_validator(mode="after")
    def _supply_command(self) -> Self:
        # The settings are frozen, and a validator cannot return a copy in their place.
        object.__setattr__(self, "model", self.model.launched_by(self.launcher))
        return self

    @model_validator(mode="after")
    def _check_formulas(self) -> Self:
        uses: list[tuple[str, Term, tuple[str, ...]]] = [
            (f'the formula of "{name}"', parse_formula(parameter.formula), ("parameters", name, "formula"))
            for name, parameter in self.parameters.items()
            if parameter.formula
        ]
        uses += [
            (f'"{relation}"', term, ("relations",))
            for relation in self.relations
            for term, _ in parse_relation(relation)
        ]
        for subject, term, path in uses:
            for name in (name for name in term.names if name not in self.parameters):
                hint = suggestion(name, self.parameters)
                raise SettingError(f'has no parameter "{name}", which {subject} uses. {hint}', *path)
        for name, metric in self.metrics.items():
            if metric.formula:
                uses.append((f'the formula of "{name}"', parse_formula(metric.formula), ("metrics", name, "formula")))
        for subject, term, path in uses:
            for variable in term.variables:
                if problem := self._misuse(variable):
                    raise SettingError(f"cannot take {subject}: {problem}", *path)
        for key, order in (("parameters", "ties"), ("metrics", "formulas")):
            try:
                getattr(self, order)
            except InputError as error:
                raise SettingError(str(error), key) from None
        return self

    def _misuse(self, variable: Term) -> str:
        """Say what is wrong if a formula takes a switch for a number, or a number for a switch."""
        name = str(variable.head)
        choices = self.switches.get(name, ())
        if variable.choice is None:
            if any(isinstance(choice, str) for choice in choices):
                return f"{name} is a switch, and no number. Test it, like {name} == {value_text(choices[0])}."
        elif not choices:
            return f"only a switch can be tested with == or !=. To tie {name} to others, give it a formula."
        elif find_choice(variable.choice, choices) is None:
            return f'{name} has no choice "{variable.choice}". {suggestion(variable.choice, map(value_text, choices))}'
        return ""

    @cached_property
    def switches(self) -> dict[str, tuple[Value, ...]]:
        """The choices of each parameter that has some."""
        return {name: p.choices for name, p in self.parameters.items() if p.choices}

    @cached_property
    def ties(self) -> list[str]:
        """The parameters that have formulas, in an order in which they can be computed."""
        return in_order({name: p.formula for name, p in self.parameters.items() if p.formula})

    @cached_property
    def formulas(self) -> list[str]:
        """The metrics that have formulas, in an order in which they can be computed."""
        return in_order({name: m.formula for name, m in self.metrics.items() if m.formula})

    @cached_property
    def reported(self) -> list[str]:
        """The names that runs should report: the metrics, and whatever their formulas use besides parameters."""
        used = (name for key in self.formulas for name in parse_formula(self.metrics[key].formula).names)
        return list(dict.fromkeys([*self.metrics, *(name for name in used if name not in self.parameters)]))

    @model_validator(mode="after")
    def _check_regions(self) -> Self:
        uses: list[tuple[str, list[float], tuple[str, ...]]] = []
        for key, block in (("metrics", self.metrics), ("fields", self.fields), ("series", self.series)):
            for name, target in block.items():
                if target.region and target.region.name:
                    uses.append((target.region.name, target.tiles, (key, name, "region")))
        for name, field in self.fields.items():
            field_regions: list[tuple[str, tuple[str, ...]]] = [
                (region, ("fields", name, "regions")) for region in field.regions
            ]
            if field.levels:
                # A map's weights may name stations, which are not known until the files are read.
                weighted = [r for r in field.region_weights if field.level_position(r) is None]
                field_regions += [(r, ("fields", name, "region_weights", r)) for r in weighted]
            uses += [(region, field.tile_sizes, path) for region, path in field_regions]
            if not field.levels:
                continue
            for region, path in field_regions:
                resolved = self.region(region, field.tile_sizes)
                if resolved and not TILE_NAME.fullmatch(region) and resolved.model_fields_set - {"lat"}:
                    raise SettingError(
                        f'has a section "{name}", so its region "{region}" can only be a band of latitude.', *path
                    )
        for region, tiles, path in uses:
            if self.region(region, tiles) is None:
                known = suggestion(region, [*self.regions, "land", "sea", *NINO_BOXES])
                raise SettingError(f'has no region or tile "{region}", which {path[1]} names. {known}', *path)
        return self

    def region(self, region: RegionSettings | str | None, tiles: list[float]) -> RegionSettings | None:
        """Resolve a region or its name to its definition, or to None. `tiles` is the size of a tile like 6_14."""
        name = region.name if isinstance(region, RegionSettings) else region
        if not name:
            return region if isinstance(region, RegionSettings) else None
        if name not in self.regions and name.lower() in ("land", "sea", "ocean"):
            return RegionSettings(mask=Mask.model_validate(name))
        if name not in self.regions and (box := NINO_BOXES.get(name.lower())):
            return RegionSettings(lat=box[0], lon=box[1])
        return self.regions.get(name) or tile_region(name, tiles)

    @cached_property
    def vectors(self) -> dict[str, VectorSettings]:
        """The fields and then the series, under keys like "field swcf"."""
        fields: dict[str, VectorSettings] = {f"field {name}": field for name, field in self.fields.items()}
        return fields | {f"series {name}": series for name, series in self.series.items()}

    @cached_property
    def measured(self) -> dict[str, Measured]:
        """The fields, the series and then the metrics, under keys like "metric net_toa"."""
        return {**self.vectors, **{f"metric {name}": metric for name, metric in self.metrics.items()}}

    def _region_as_stated(self, region: RegionSettings | str | None, tiles: list[float]) -> object:
        resolved = self.region(region, tiles)
        return resolved and resolved.model_dump(exclude_defaults=True)

    @cached_property
    def recipes(self) -> dict[str, str]:
        """For each target that is read from the model's files, a fingerprint of what is asked of the model."""
        recipes = {}
        for key, target in self.measured.items():
            if target.file:
                named = target.regions if isinstance(target, FieldSettings) else []
                regions = [self._region_as_stated(region, target.tiles) for region in (target.region, *named)]
                tiles = target.tiles if isinstance(target, FieldSettings) else key.partition(" ")[0]
                recipes[key] = fingerprint(
                    target.recipe, regions, named, tiles, target.units, target.every, target.anomaly
                )
        return recipes

    def legacy_recipe(self, key: str) -> str:
        """Return a target's entry in `recipes` as the first two releases computed it."""
        target = self.measured[key]
        if key in self.vectors:
            return target.recipe
        units = target.units or [block.model_dump(exclude_defaults=True) for block in target.obs[:1]]
        return fingerprint(target.recipe, self._region_as_stated(target.region, target.tiles), units)

    @cached_property
    def against(self) -> dict[str, str]:
        """For each target that has observations, a fingerprint of their settings."""
        return {
            key: fingerprint(
                [block.model_dump(exclude_unset=True) for block in m.obs], getattr(m, "target", None) is None
            )
            for key, m in self.measured.items()
            if m.obs
        }

    @cached_property
    def output_patterns(self) -> list[tuple[tuple[str, ...], str]]:
        """Each set of patterns by which a run's files are found, with its grid file."""
        return list(dict.fromkeys((tuple(m.file), m.grid) for m in self.measured.values() if m.file))

    @model_validator(mode="after")
    def _check_configurations(self) -> Self:
        for name, configuration in self.configurations.items():
            if not re.fullmatch(r"\w[\w.+-]*", name) or name == MAIN:
                raise SettingError(
                    f'cannot call a configuration "{name}". Give it another plain name.', "configurations", name
                )
            for key in ("metrics", "fields", "series"):
                for unknown in (getattr(configuration, key) or {}).keys() - getattr(self, key).keys():
                    hint = suggestion(unknown, getattr(self, key))
                    raise SettingError(
                        f'has no "{unknown}" under {key}, which "{name}" names. {hint}', "configurations", name, key
                    )
            try:
                self.launcher.changed_by(configuration.launcher)
            except SettingError as error:
                problem = f'has a configuration "{name}" whose launcher {error}'
                raise SettingError(problem, "configurations", name, "launcher", *error.below) from None
        return self

    @cached_property
    def _by_configuration(self) -> "dict[str, Settings]":
        return {}

    def of(self, configuration: str) -> "Settings":
        """Return the settings for a run of a configuration. One of an earlier model has a name like v1/short."""
        name = configuration.rpartition("/")[2]
        overrides = self.configurations.get(name)
        if not overrides:
            return self
        if name not in self._by_configuration:

            def stated(part: Schema) -> dict[str, Any]:
                return {key: getattr(part, key) for key in part.model_fields_set}

            def read(blocks: dict[str, Any], changes: dict[str, Source] | None, only_named: bool) -> dict[str, Any]:
                """Apply the configuration's `changes` to the targets. With `only_named`, drop the others."""
                changes = changes or {}
                targets = {}
                for key, block in blocks.items():
                    if only_named and key not in changes:
                        continue
                    for_all = stated(overrides.output) if block.file else {}
                    for_this = stated(changes.get(key, Source()))
                    targets[key] = block.read_otherwise(for_all | for_this)
                return targets

            model = {key: value for key, value in stated(overrides).items() if key in ModelSettings.model_fields}
            model.setdefault("core_hours", self.model.core_hours and self.model.core_hours * overrides.cost)
            if overrides.launcher.case:
                # The model's own script would clone the model's base case.
                model.setdefault("command", "")
            launcher = self.launcher.changed_by(overrides.launcher)
            names_targets = any(
                blocks is not None for blocks in (overrides.metrics, overrides.fields, overrides.series)
            )
            changed: dict[str, Any] = {
                "model": self.model.model_copy(update=model).launched_by(launcher),
                "launcher": launcher,
                "metrics": read(self.metrics, overrides.metrics, names_targets),
                "fields": read(self.fields, overrides.fields, names_targets),
                "series": read(self.series, overrides.series, names_targets),
            }
            self._by_configuration[name] = Settings.model_construct(
                None, **{key: getattr(self, key) for key in Settings.model_fields} | changed
            )
        return self._by_configuration[name]

    def options(self, method: str) -> Schema:
        """Return a method's validated options."""
        return entry(method).options().model_validate(self.methods.get(method), context=self)

    @property
    def can_launch(self) -> bool:
        return self.model.runnable or self.launcher.kind == "manual"

    @property
    def tuned(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if parameter.tuned]

    def warnings(self) -> list[tuple[tuple[str, ...], str]]:
        """Return the path and a message for each setting that is allowed but looks like a slip."""
        problems: list[tuple[tuple[str, ...], str]] = []
        for name, parameter in self.parameters.items():
            if parameter.min is None or parameter.max is None or parameter.fixed or parameter.formula:
                continue
            span = f"{number(parameter.bounds[0])} to {number(parameter.bounds[1])}"
            if parameter.min == parameter.max:
                problem = f"has min equal to max, so it is fixed at {number(parameter.min)}."
            elif (
                parameter.default is not None
                and not parameter.bounds[0] <= float(parameter.default) <= parameter.bounds[1]
            ):
                low, high = parameter.bounds
                is_near = max(low - float(parameter.default), float(parameter.default) - high) <= (high - low) / 10
                cure = "Widen the range, or move the default." if is_near else "The columns may be swapped."
                exact_span = f"{number(low, 7)} to {number(high, 7)}"
                problem = f"has its default, {number(parameter.default, 7)}, outside {exact_span}. {cure}"
            elif parameter.min > parameter.max:
                problem = f"has min above max, and is read as {span}. The columns may be swapped."
            else:
                continue
            problems.append((("parameters", name), f'parameter "{name}" {problem}'))
        for name, metric in self.metrics.items():
            if metric.confidence and metric.role != "constraint":
                problems.append(
                    (("metrics", name), f'metric "{name}" is no constraint, so its confidence does nothing.')
                )
            if (
                metric.role == "constraint"
                and metric.span
                and (metric.tolerance or metric.obs_error or metric.weight not in (0, 1))
            ):
                problem = "is a constraint, so only its range counts, and not its tolerance, obs_error or weight."
                problems.append((("metrics", name), f'metric "{name}" {problem}'))
        return problems
