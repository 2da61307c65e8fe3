"""Everything that a method may know: the space, the targets, the runs so far and the frozen steps."""

import dataclasses
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from climtune.engine.base.arrays import Arrays, Bools, Floats
from climtune.engine.base.covariance import Covariance
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import Memo
from climtune.engine.base.values import Value
from climtune.engine.base.words import count, number
from climtune.engine.fields.field import Field
from climtune.engine.space import Parameter, Point, Space, one_hot

T = TypeVar("T")
# Parameter values that have passed through a single-precision file still name the same run.
SAME_VALUE = 1e-6
# A value that has been through a spreadsheet or a namelist comes back rounded.
ROUNDED = 1e-4
# A configuration is cheap, and worth its runs, below this share of the main one's cost.
CHEAP = 0.5
# A run with one of these ids, in any case, can serve as the reference without being named as such.
REFERENCE_IDS = ("reference", "default", "control", "ref", "ctrl")
# The cached properties of a `Study` that no setting of a target can change.
_OF_THE_RUNS_ALONE = (
    "done", "position", "default", "reference_position", "inputs", "unit", "encoded", "outputs", "all_outputs",
    "replicates", "_all_values", "_codes",
)  # fmt: skip


@dataclass(frozen=True)
class Target:
    """A scalar metric and what it should be. Errors are standard deviations.

    Anywhere in a `span` is perfect, and `value` is then its middle, or its one finite end. With a `confidence`, it is a
    constraint: it has no part in the loss, and must hold with that probability. No value can lie outside `possible`.
    One that is `held_out` is watched, and serves to validate the tuning.

    `products` gives each observational product's own value, by name. It serves only the views, so it is left out of
    comparisons and of the repr, from which fingerprints are made.
    """

    name: str
    value: float | None
    obs_error: float = 0.0
    tolerance: float = 0.0
    weight: float = 1.0
    watched: bool = False
    units: str = ""
    span: tuple[float, float] | None = None
    confidence: float = 0.0
    possible: tuple[float, float] = (-np.inf, np.inf)
    held_out: bool = False
    products: Callable[[], Mapping[str, float]] = dataclasses.field(default=dict, repr=False, compare=False)

    @property
    def tuned(self) -> bool:
        return self.value is not None and not self.watched and self.weight > 0 and not self.confidence

    @property
    def constrains(self) -> bool:
        return self.confidence > 0 and self.weight > 0

    @property
    def ends(self) -> tuple[float, float]:
        value = np.nan if self.value is None else self.value
        return self.span or (value, value)

    def miss(self, values: Any) -> Any:
        """Return how far values lie above the target. Those below it give a negative number."""
        return values - np.clip(values, *self.ends)

    @property
    def wanted(self) -> str:
        """The target's value or span, in words."""
        low, high = self.ends
        if not self.span:
            return number(self.value)
        if np.isfinite(self.span).all():
            return f"{number(low)} to {number(high)}"
        return f"at least {number(low)}" if np.isfinite(low) else f"at most {number(high)}"

    @property
    def sd(self) -> float:
        return float(np.hypot(self.obs_error, self.tolerance))

    @property
    def label(self) -> str:
        return f"{self.name} ({self.units})" if self.units else self.name


@dataclass(frozen=True)
class Run:
    """One run of the model: its parameters, its status and its metrics.

    `failed` covers every run that will give no usable result; `left_out` ones finished, but are not used.

    `crashed` is a failure that the parameters may have caused, unlike a cancellation or a lost node. `years` is how
    many years went into each metric, where that is known. `included` says that the user wants it used, however odd.
    `predicted` is what was expected of it, if it was planned to check a prediction.
    """

    id: str
    parameters: Point
    status: Literal["done", "failed", "left_out", "pending"] = "done"
    metrics: Mapping[str, float] = dataclasses.field(default_factory=dict)
    step: int = 1
    method: str = ""
    label: str = ""
    imported: bool = False
    crashed: bool = False
    years: Mapping[str, float] = dataclasses.field(default_factory=dict)
    included: bool = False
    configuration: str = ""
    predicted: Mapping[str, Any] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Frozen:
    """A step whose analysis is fixed. `key` identifies its content."""

    number: int
    method: str
    key: str
    runs: Sequence[str]
    result: Mapping[str, Any]
    state: Mapping[str, Any]
    arrays: Callable[[], Arrays]


@dataclass(frozen=True)
class Related:
    """The runs of another configuration. `cost` is a run's, as a share of the main one's.

    An `earlier` one is what the model was before it changed.
    """

    name: str
    study: "Study"
    cost: float = 1.0
    earlier: bool = False


def _middle(values: Sequence[Value]) -> Value:
    """Return the median of numbers, or the first of a switch's choices."""
    return values[0] if any(isinstance(value, bool | str) for value in values) else float(np.median(np.array(values)))


def _spanning(name: str, values: Sequence[Value], usual: Value, is_switch: bool) -> Parameter | None:
    """Return a parameter whose range holds these values, if they differ."""
    if is_switch or any(isinstance(value, bool | str) for value in values):
        return Parameter.switch(name, list(dict.fromkeys([usual, *values])), usual) if len(set(values)) > 1 else None
    low = min(map(float, values))
    high = max(map(float, values))
    if high - low <= SAME_VALUE * max(abs(low), abs(high)):
        return None
    return Parameter(name, low, high, usual, log=low > 0 and high > 30 * low)


@dataclass(frozen=True)
class Study:
    """The space, the targets, the runs and the frozen steps: all that a method may know.

    `prior` is about the defaults, in the logarithm for a log parameter. `covariance` is of the targets' errors.

    `structural_error` and `obs_weather` are estimated where they are None. `set_aside` has the runs that were left out
    for being in another regime, and why, once those have been looked for.

    The runs are the main configuration's. `borrowed` names the metrics that only another gives, and that one. Steps up
    to `retuned_at` were about an earlier model. A `cheap` study is that of a configuration whose runs only serve to
    teach the emulator of the model itself.
    """

    space: Space
    targets: tuple[Target, ...]
    runs: tuple[Run, ...] = ()
    frozen: tuple[Frozen, ...] = ()
    seed: int = 1
    memo: Memo = dataclasses.field(default_factory=Memo)
    fields: tuple[Field, ...] = ()
    named_reference: str = ""
    inherited: tuple[Frozen, ...] = ()
    relations: tuple[str, ...] = ()
    prior: Covariance = dataclasses.field(default_factory=Covariance)
    covariance: Covariance = dataclasses.field(default_factory=Covariance)
    noise_covariance: Covariance = dataclasses.field(default_factory=Covariance)
    structural_error: float | None = None
    obs_weather: float | None = None
    set_aside: Mapping[str, str] | None = None
    related: tuple[Related, ...] = ()
    borrowed: Mapping[str, str] = dataclasses.field(default_factory=dict)
    retuned_at: int = 0
    cheap: bool = False

    @cached_property
    def _derived(self) -> dict[object, Any]:
        return {}

    def derived(self, make: Callable[["Study"], T]) -> T:
        """Return `make(self)`, which is computed only once for this study."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]

    def keeping(self, make: Callable[["Study"], Any], other: "Study") -> "Study":
        """Take over what `make` gives for another study, which must be the same for this one. Return this study."""
        self._derived[make] = other.derived(make)
        return self

    def aimed_at(self, targets: tuple[Target, ...], fields: tuple[Field, ...]) -> "Study":
        """Return the study with other settings for the same targets and fields.

        What depends on the runs alone is taken over, since for a large pool it is slow to work out again.
        """
        study = dataclasses.replace(self, targets=targets, fields=fields)
        vars(study).update({name: value for name, value in vars(self).items() if name in _OF_THE_RUNS_ALONE})
        return study

    @property
    def step(self) -> int:
        """The number of the next step."""
        return max((step.number for step in self.frozen), default=0) + 1

    def frozen_by(self, method: str) -> list[Frozen]:
        """Return a method's frozen steps, other than those about an earlier model."""
        return [step for step in self.frozen if step.method == method and step.number > self.retuned_at]

    def rng(self, *purpose: object) -> np.random.Generator:
        """Return a random generator that depends only on the seed and the purpose."""
        return np.random.default_rng([self.seed, zlib.crc32(repr(purpose).encode())])

    @cached_property
    def done(self) -> list[Run]:
        return [run for run in self.runs if run.status == "done"]

    @cached_property
    def position(self) -> dict[str, int]:
        """Each finished run's row in `unit`, `outputs` and the fields' values, by its id."""
        return {run.id: i for i, run in enumerate(self.done)}

    @cached_property
    def column(self) -> dict[str, int]:
        """Each target's column in `outputs`, by its name."""
        return {target.name: k for k, target in enumerate(self.targets)}

    @cached_property
    def default(self) -> dict[str, Value]:
        """The point of the run named as the reference, or else of the defaults."""
        named = next((run.parameters for run in self.runs if run.id == self.named_reference), None)
        if named is None and not self.space.has_defaults:
            named = next((run.parameters for run in self.runs if run.id.lower() in REFERENCE_IDS), None)
        return self.space.completed({name: named[name] for name in self.space.names}) if named else self.space.centre

    @cached_property
    def reference_position(self) -> int | None:
        """The row of the reference run, against which others are compared, or None if it has not finished."""
        run = self.find(self.default)
        names = [self.named_reference, run and run.id, *(id for id in self.position if id.lower() in REFERENCE_IDS)]
        return next((self.position[name] for name in names if name in self.position), None)

    @property
    def tuned_fields(self) -> list[Field]:
        return [field for field in self.fields if field.tuned]

    def field(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)

    def without(self, ids: Collection[str], crashed: bool = False) -> "Study":
        """Return the study with these finished runs left out. `crashed` says that their parameters are to blame."""
        if not ids:
            return self
        runs = [dataclasses.replace(r, status="left_out", crashed=crashed) if r.id in ids else r for r in self.runs]
        rows = [i for i, run in enumerate(self.done) if run.id not in ids]
        fields = tuple(field.of_runs(rows) for field in self.fields if field.has[rows].any())
        return dataclasses.replace(self, runs=tuple(runs), fields=fields)

    def only(self, configuration: str) -> "Study":
        """Return the study with only the runs of this configuration."""
        rest = self.without([run.id for run in self.done if run.configuration != configuration])
        return dataclasses.replace(rest, runs=tuple(run for run in rest.runs if run.configuration == configuration))

    @property
    def informing(self) -> int:
        """The number of finished runs, related ones included. It is 0 if the main configuration has none."""
        if not self.done:
            return 0
        return len(self.done) + sum(len(other.study.done) for other in self.related)

    def need_a_run(self) -> None:
        """Raise `WorkError` unless a run has finished. If any has failed, two are needed."""
        any_failed = any(run.status == "failed" for run in self.runs)
        self.need_runs(2 if any_failed else 1, "An analysis")

    def need_runs(self, fewest: int, purpose: str) -> None:
        if len(self.done) < fewest:
            raise WorkError(
                f"{purpose} needs at least {count(fewest, 'finished run')}, and has {len(self.done)}. "
                "Design and launch more runs, or import some."
            )

    @cached_property
    def inputs(self) -> Space:
        """The emulators' space: the tuned parameters, and fixed or tied ones that some runs had otherwise."""
        extra = []
        fixed = {}
        others = [run for other in self.related for run in other.study.done]
        tuned = {*self.space.names, *(tie.name for tie in self.space.tied)}
        # A parameter that the model no longer has still moved its earlier runs.
        gone = dict.fromkeys(name for run in others for name in run.parameters if name not in tuned)
        middles = {name: _middle([run.parameters[name] for run in others if name in run.parameters]) for name in gone}
        for name, value in {**middles, **self.space.fixed}.items():
            values = [run.parameters.get(name, value) for run in (*self.done, *others)] or [value]
            if varied := _spanning(name, values, value, name in self.space.fixed_switches):
                extra.append(varied)
            elif name in self.space.fixed:
                fixed[name] = value
        tied = []
        for tie in self.space.tied:
            pairs = [[run.parameters[tie.name], tie.value(run.parameters)] for run in self.done]
            given, computed = np.reshape(pairs, (-1, 2)).T
            if np.allclose(given, computed, ROUNDED, 0):
                tied.append(tie)
            else:
                extra.append(
                    Parameter(tie.name, float(np.nanmin([given, computed])), float(np.nanmax([given, computed])))
                )
        return Space((*self.space.parameters, *extra), fixed, tuple(tied))

    @cached_property
    def unit(self) -> Floats:
        """Where the finished runs lie in the emulators' space, shape (runs, inputs)."""
        return self.placed(self.done)

    @cached_property
    def encoded(self) -> Floats:
        """`unit` in one-hot form, as regressions take it, with a column for each choice of a switch."""
        return one_hot(self.unit, self.inputs.choice_counts)

    def placed(self, runs: Sequence[Run]) -> Floats:
        """Return the runs' positions in the emulators' space. A parameter that a run lacks is at its default."""
        centre = {p.name: p.centre for p in self.inputs.parameters}
        return self.inputs.unit({**centre, **run.parameters} if self.related else run.parameters for run in runs)

    @cached_property
    def outputs(self) -> Floats:
        """The finished runs' metrics, shape (runs, targets), with NaN where one is missing."""
        names = [target.name for target in self.targets]
        rows = [[run.metrics.get(name, np.nan) for name in names] for run in self.done]
        return np.array(rows, dtype=float).reshape(len(rows), len(names))

    @cached_property
    def all_outputs(self) -> Floats:
        """The finished runs' metrics, and then each field's regions, shape (runs, outputs)."""
        return np.hstack([self.outputs, *(field.values for field in self.fields)])

    @cached_property
    def field_columns(self) -> dict[str, slice]:
        """Where each field lies in `all_outputs`."""
        ends = np.cumsum([len(self.targets), *(len(field.regions) for field in self.fields)]).tolist()
        return {field.name: slice(ends[k], ends[k + 1]) for k, field in enumerate(self.fields)}

    @cached_property
    def _all_names(self) -> list[str]:
        return [*self.space.names, *self.space.fixed, *(tie.name for tie in self.space.tied)]

    @cached_property
    def _all_values(self) -> Floats:
        rows = [self._numbers(run.parameters) for run in self.runs]
        return np.array(rows, dtype=float).reshape(len(rows), len(self._all_names))

    @cached_property
    def _codes(self) -> dict[str, float]:
        """A number for each text that `_numbers` has met, to compare texts by. It is far from any real value."""
        return {}

    def _numbers(self, point: Point) -> list[float]:
        values = (point.get(name, np.nan) for name in self._all_names)
        return [self._codes.setdefault(v, 1e100 * (len(self._codes) + 1)) if isinstance(v, str) else v for v in values]

    @cached_property
    def _widths(self) -> Floats:
        """A cap on the magnitude to which each tolerance is relative, for narrow ranges far from zero."""
        held = len(self.space.fixed) + len(self.space.tied)
        return np.array([100 * (p.high - p.low) for p in self.space.parameters] + [np.inf] * held)

    def agreement(self, point: Point) -> Bools:
        """Return which parameters of each run equal the point's, shape (runs, tuned + fixed + tied parameters)."""
        values = np.array(self._numbers(point), dtype=float)
        slack = SAME_VALUE * np.minimum(np.abs(values), self._widths)
        slack[len(values) - len(self.space.tied) :] *= ROUNDED / SAME_VALUE
        return ~(np.abs(self._all_values - values) > slack)

    def find(self, point: Point) -> Run | None:
        """Return a run made at this point, a finished one for preference, or None."""
        matches = [self.runs[i] for i in np.flatnonzero(self.agreement(point).all(axis=1))]
        return min(matches, key=lambda run: (run.status != "done", run.status != "pending"), default=None)

    @cached_property
    def replicates(self) -> list[list[int]]:
        """Groups of finished runs, by position, that have the same parameters."""
        groups: dict[bytes, list[int]] = {}
        for i, row in enumerate(self.unit.round(5) + 0.0):
            groups.setdefault(row.tobytes(), []).append(i)
        return [group for group in groups.values() if len(group) > 1]
