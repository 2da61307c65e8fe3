"""Regressors for the columns of a table, with their cross-validation. It can be saved as plain arrays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Arrays, Bools, Floats, Ints, under
from climtune.engine.base.errors import InputError
from climtune.engine.emulators import emulator_class
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.contract import Prediction, Regressor
from climtune.engine.emulators.gaussian.multi_fidelity import MultiFidelity
from climtune.engine.emulators.kinds.gp import GaussianProcess
from climtune.engine.emulators.noise import Noise
from climtune.engine.emulators.transformations import NONE, Transformation
from climtune.engine.emulators.validation import Validation
from climtune.engine.space import one_hot

# The number of folds in cross-validation.
FOLDS = 5
# Points that are predicted at a time, so that the work arrays stay in the processor's cache.
BLOCK = 8000
# One kind of emulator for all outputs, or one for each.
Kinds = str | Sequence[str]
# The fields of a `Bank` that are arrays with one entry for each output.
_BY_OUTPUT = ("places", "centre", "scale", "floor")


def each_kind(kind: Kinds, outputs: int) -> list[str]:
    return [kind] * outputs if isinstance(kind, str) else list(kind)


@dataclass(frozen=True, eq=False)
class Training:
    """What regressors are fitted to: `x` of shape (runs, inputs), and `y` of (runs, outputs), with NaN where missing.

    With `fidelities`, the last runs are of other configurations. They inform the fit, and are never hidden from it.
    `components` says that the outputs are principal components, which a fit to fewer runs must find again.
    `choice_counts` is that of the inputs' `Space`, and may be empty if there is no switch.
    """

    x: Floats
    y: Floats
    noise: Noise
    fidelities: MultiFidelity | None = None
    components: bool = False
    choice_counts: tuple[int, ...] = ()

    @classmethod
    def of(cls, x: Floats, y: Floats, choice_counts: tuple[int, ...] = ()) -> "Training":
        """Return training data for runs of one configuration, with unknown noise."""
        return cls(x, y, Noise.unknown(y.shape[1]), choice_counts=choice_counts)

    @property
    def encoded(self) -> Floats:
        return one_hot(self.x, self.choice_counts)

    @property
    def runs(self) -> int:
        """The number of the main configuration's runs."""
        return int((self.fidelities.groups == 0).sum()) if self.fidelities else len(self.x)

    @property
    def key(self) -> list[object]:
        """The parts from which a cache key is made."""
        links = [self.fidelities.groups, self.fidelities.links] if self.fidelities else []
        return [
            self.x,
            self.y,
            self.noise.variance,
            self.noise.degrees_of_freedom,
            self.components,
            self.choice_counts,
            *links,
        ]

    def part(self, rows: Bools, columns: Ints) -> "Training":
        """Select rows and columns, and drop any row that is then empty."""
        kept = np.flatnonzero(rows & np.isfinite(self.y[:, columns]).any(axis=1))
        fidelities = self.fidelities[kept] if self.fidelities and self.fidelities.groups[kept].any() else None
        return replace(
            self, x=self.x[kept], y=self.y[np.ix_(kept, columns)], noise=self.noise[columns], fidelities=fidelities
        )


@dataclass(frozen=True)
class Bank:
    """Fitted regressors for several outputs, with the scaling that takes them to the user's units.

    Output k is `centre[k] + scale[k]` times column `places[k]` of what `emulators[k]` predicts.

    No output's variance is below its `floor`, which is the noise where that is known. All that holds on the scale of an
    output's transformation, if it has one, and predictions are then taken back to the user's units.
    """

    kinds: Sequence[str]
    emulators: Sequence[Regressor]
    places: Ints
    centre: Floats
    scale: Floats
    floor: Floats
    validation: Validation | None = None
    transformations: Mapping[int, Transformation] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.emulators)

    @classmethod
    def fit(cls, kind: Kinds, data: Training) -> "Bank":
        """Standardise the outputs and fit their regressors, without validation."""
        kinds = each_kind(kind, data.y.shape[1])
        centre = np.nanmean(data.y, axis=0)
        sd = np.nanstd(data.y, axis=0)
        scale = np.where(sd > 0, sd, np.maximum(np.abs(centre) * 1e-9, 1e-300))
        standard = replace(data, y=(data.y - centre) / scale, noise=data.noise.scaled(scale))
        fitted: dict[int, Regressor] = {}
        for name in dict.fromkeys(kinds):
            columns = np.flatnonzero(np.array(kinds) == name)
            regressors = _fit_kind(name, standard.part(np.ones(len(data.x), dtype=bool), columns))
            fitted |= zip(columns.tolist(), regressors, strict=True)
        emulators = [fitted[k] for k in range(len(kinds))]
        return cls(kinds, emulators, _places_in_order(emulators), centre, scale, data.noise.variance)

    @classmethod
    def validated(cls, kind: Kinds, data: Training, folds: Floats | None = None) -> "Bank":
        """Fit, and cross-validate by fitting again without each fold. An overconfident regressor is widened."""
        kinds = np.array(each_kind(kind, data.y.shape[1]))
        actual = data.y[: data.runs]
        known = np.isfinite(actual)
        refitted = np.array(
            [
                folds is not None or not emulator_class(name).judges_itself(runs)
                for name, runs in zip(kinds, known.sum(axis=0), strict=True)
            ]
        )
        if folds is None:
            folds = _folds_of(data.x[: data.runs])
        labels = np.unique(folds if refitted.any() else np.empty(0))
        with progress.part("Fitting emulators", 0, len(labels) + 1):
            bank = cls.fit(kind, data)

        mean, variance = np.full((2, *actual.shape), np.nan)
        for k in np.flatnonzero(~refitted).tolist():
            left_out = bank._output(k, bank.emulators[k].left_out())
            rows = np.flatnonzero(known[:, k])
            mean[rows, k] = left_out.mean[: len(rows)]
            variance[rows, k] = left_out.variance[: len(rows)]
        for position, label in enumerate(labels, 1):
            hidden = np.flatnonzero(folds == label)
            shown = ~np.isin(np.arange(len(data.x)), hidden)
            learnable = (np.isfinite(data.y[shown]).sum(axis=0) >= 2) & known[folds != label].any(axis=0)
            columns = np.flatnonzero(refitted & learnable)
            if len(columns):
                with progress.part("Fitting emulators", position, len(labels) + 1):
                    prediction = _refitted(kinds[columns].tolist(), data.part(shown, columns), data.x[hidden])
                mean[np.ix_(hidden, columns)] = prediction.mean
                variance[np.ix_(hidden, columns)] = prediction.variance
        least_sd = bank.predict(data.x[: data.runs][-BLOCK:]).sd.min(axis=0)
        return replace(bank, validation=Validation.of(actual, mean, np.sqrt(variance) + 1e-300, folds, least_sd))

    @classmethod
    def side_by_side(cls, banks: Sequence["Bank"]) -> "Bank":
        """Join the outputs of validated banks that have the same runs."""
        by_output = [bank.transformations.get(k) for bank in banks for k in range(len(bank))]
        return cls(
            transformations={k: transformation for k, transformation in enumerate(by_output) if transformation},
            kinds=[kind for bank in banks for kind in bank.kinds],
            emulators=[emulator for bank in banks for emulator in bank.emulators],
            validation=Validation.side_by_side([bank.checked for bank in banks]),
            **{name: np.hstack([getattr(bank, name) for bank in banks]) for name in _BY_OUTPUT},
        )

    def select(self, outputs: list[int]) -> "Bank":
        return Bank(
            kinds=[self.kinds[k] for k in outputs],
            emulators=[self.emulators[k] for k in outputs],
            validation=self.checked.select(outputs),
            transformations={j: self.transformations[k] for j, k in enumerate(outputs) if k in self.transformations},
            **{name: getattr(self, name)[outputs] for name in _BY_OUTPUT},
        )

    def in_user_units(self, transformations: Sequence[Transformation], actual: Floats) -> "Bank":
        """Attach transformations to a validated bank of transformed outputs, so that it predicts in the user's units.

        `actual` has the runs' untransformed values, shape (runs, outputs).
        """
        active = {
            k: transformation for k, transformation in enumerate(transformations) if transformation != Transformation()
        }
        if not active:
            return self
        bank = replace(self, transformations=active)
        validation = self.checked
        hidden = bank._untransformed(list(range(len(self))), Prediction(validation.mean, validation.widened_variance))
        in_units = replace(validation, actual=actual, mean=hidden.mean, sd=hidden.sd / validation.inflation)
        return replace(bank, validation=in_units)

    @property
    def checked(self) -> Validation:
        """The validation, of a bank that is known to have one."""
        assert self.validation is not None
        return self.validation

    @cached_property
    def precise(self) -> "Bank":
        """This bank in double precision, which is slower, but smooth enough for finite differences."""
        copies = {emulator: emulator.precise() for emulator in self._served}
        return replace(self, emulators=[copies[emulator] for emulator in self.emulators])

    @cached_property
    def _served(self) -> dict[Regressor, list[int]]:
        """The outputs that each regressor serves."""
        served: dict[Regressor, list[int]] = {}
        for k, emulator in enumerate(self.emulators):
            served.setdefault(emulator, []).append(k)
        return served

    @cached_property
    def _variance_scale(self) -> Floats:
        return (self.scale * (self.validation.inflation if self.validation else 1.0)) ** 2

    @cached_property
    def noise(self) -> Floats:
        """The variance that the regressors put down to noise, for each output."""
        standard_noise = [emulator.noise[place] for emulator, place in zip(self.emulators, self.places, strict=True)]
        return self._variance_scale * standard_noise

    def _columns(self, outputs: int | list[int], values: Floats) -> Floats:
        """Pick from a regressor's values, in double precision since a mean may be far larger than its variation."""
        table = values[:, None] if values.ndim == 1 else values
        return table[:, self.places[outputs]].astype(float)

    def _output(self, outputs: int | list[int], standard: Prediction) -> Prediction:
        """Scale a regressor's prediction to some of the outputs that it serves, as they were emulated."""
        mean = self.centre[outputs] + self.scale[outputs] * self._columns(outputs, standard.mean)
        variance = self._variance_scale[outputs] * self._columns(outputs, standard.variance)
        return Prediction(mean, np.maximum(variance, self.floor[outputs]))

    def _untransformed(self, outputs: list[int], normal: Prediction) -> Prediction:
        """Take a prediction of shape (points, outputs) back to the user's units."""
        if not self.transformations:
            return normal
        mean = normal.mean.copy()
        variance = normal.variance.copy()
        for j, k in enumerate(outputs):
            if k in self.transformations:
                moments = self.transformations[k].moments(Prediction(mean[:, j], variance[:, j]))
                mean[:, j] = moments.mean
                variance[:, j] = moments.variance
        return Prediction(mean, variance)

    def at(self, x: Floats) -> Callable[[int], Prediction]:
        """Return a function that predicts any output at these points, and runs each regressor at most once."""
        done: dict[object, Floats] = {}
        standard = cache(lambda emulator: emulator.predict(emulator.inputs(x, done)))

        def predict(k: int) -> Prediction:
            normal = self._output(k, standard(self.emulators[k]))
            return self.transformations[k].moments(normal) if k in self.transformations else normal

        return predict

    def predict_one(self, k: int, x: Floats) -> Prediction:
        return self.at(x)(k)

    def _pieces(self, x: Floats) -> Iterator[tuple[slice, list[int], Regressor, Floats]]:
        """Split a prediction into rows of points and the outputs of one regressor, with that one's inputs."""
        for start in range(0, len(x), BLOCK):
            rows = slice(start, start + BLOCK)
            done: dict[object, Floats] = {}
            for emulator, outputs in self._served.items():
                yield rows, outputs, emulator, emulator.inputs(x[rows], done)

    def _normal(self, x: Floats) -> Prediction:
        """Predict a run on the scales on which its outputs were emulated. Shape (points, outputs)."""
        mean, variance = np.empty((2, len(self), len(x))).transpose(0, 2, 1)
        for rows, outputs, emulator, inputs in self._pieces(x):
            part = self._output(outputs, emulator.predict(inputs))
            mean[rows, outputs] = part.mean
            variance[rows, outputs] = part.variance
        return Prediction(mean, variance)

    def predict(self, x: Floats) -> Prediction:
        """Predict a run, with its noise. Shape (points, outputs)."""
        return self._untransformed(list(range(len(self))), self._normal(x))

    def quantiles(self, x: Floats, levels: Floats) -> Floats:
        """Return quantiles of a run's outputs, shape (levels, points, outputs)."""
        from scipy.special import ndtri

        normal = self._normal(x)
        values = normal.mean + ndtri(levels)[:, None, None] * normal.sd
        for k, transformation in self.transformations.items():
            values[..., k] = transformation.inverse(values[..., k])
        return values

    @cached_property
    def _unfloored(self) -> "Bank":
        return replace(self.precise, floor=np.zeros(len(self)))

    def climate(self, x: Floats) -> Prediction:
        """Predict the model's climate, which is a run without its noise. Shape (points, outputs)."""
        normal = self._unfloored._normal(x)
        floored = np.maximum(normal.variance, self.floor)
        run = self._untransformed(list(range(len(self))), Prediction(normal.mean, floored))
        share = np.maximum(normal.variance - self.precise.noise, 1e-12 * normal.variance) / (floored + 1e-300)
        return Prediction(run.mean, share * run.variance)

    def covariance(self, x: Floats) -> Floats:
        """Return each output's covariance of the climate between the points. Shape (outputs, points, points).

        A transformation is taken as linear at each point, with the slope that gives the right variance there.
        """
        covariance = np.zeros((len(self), len(x), len(x)))
        for _, outputs, emulator, inputs in self.precise._pieces(x):
            covariance[outputs] = emulator.climate_covariance(inputs)[self.places[outputs]]
        if self._curved:
            slopes = (self.precise.predict(x).sd / self.precise._normal(x).sd).T
            covariance *= slopes[:, :, None] * slopes[:, None]
        return covariance * self._variance_scale[:, None, None]

    def change_variance(self, x: Floats) -> Floats:
        """Return the variance of the climate's change from the first point to each other. Shape (others, outputs)."""
        covariance = self.covariance(x)
        variance = covariance.diagonal(axis1=1, axis2=2)
        return (variance[:, :1] + variance[:, 1:] - 2 * covariance[:, 0, 1:]).T.clip(0)

    @cached_property
    def _curved(self) -> bool:
        """Whether some output's mean depends on its variance, which takes longer to predict."""
        return any(transformation.kind != NONE for transformation in self.transformations.values())

    def mean(self, x: Floats) -> Floats:
        """Return the predicted mean, shape (points, outputs)."""
        if self._curved:
            return self.predict(x).mean
        standard = np.empty((len(self), len(x))).T
        for rows, outputs, emulator, inputs in self._pieces(x):
            standard[rows, outputs] = self._columns(outputs, emulator.mean(inputs))
        mean = self.centre + self.scale * standard
        for k, transformation in self.transformations.items():
            mean[:, k] = transformation.inverse(mean[:, k])
        return mean

    def mean_one(self, k: int, x: Floats) -> Floats:
        if k in self.transformations:
            return self.predict_one(k, x).mean
        emulator = self.emulators[k]
        return self.centre[k] + self.scale[k] * self._columns(k, emulator.mean(emulator.inputs(x, {})))

    def to_arrays(self) -> Arrays:
        """Return the bank as named arrays, for `from_arrays`.

        A regressor is stored under the first output that it serves. Its `x` is left out if the previous one had the
        same.
        """
        arrays: Arrays = {name: np.array(getattr(self, name)) for name in ("kinds", *_BY_OUTPUT)}
        arrays["stored_under"] = np.array([self._served[emulator][0] for emulator in self.emulators])
        if self.validation:
            arrays |= {f"left_out_{part.name}": getattr(self.validation, part.name) for part in fields(Validation)}
        if self.transformations:
            arrays["transformed"] = np.array(list(self.transformations))
            arrays["transformations"] = np.array(
                [transformation.row for transformation in self.transformations.values()]
            )
        x = None
        for emulator, outputs in self._served.items():
            stored = emulator.stored()
            arrays |= under(str(outputs[0]), {name: array for name, array in stored.items() if array is not x})
            x = stored.get("x", x)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Bank":
        """Rebuild a bank from the arrays of `to_arrays`.

        Waves that earlier releases froze lack `places`, and may lack `stored_under`, `floor` and the errors.
        """
        kinds = arrays["kinds"].tolist()
        parts: dict[int, Arrays] = {}
        for key, array in arrays.items():
            index, slash, name = key.partition("/")
            if slash:
                parts.setdefault(int(index), {})[name] = array
        stored = {}
        x = np.empty(0)
        for k in sorted(parts):
            if "y" in parts[k]:
                x = parts[k].setdefault("x", x)
            stored[k] = emulator_class(kinds[k])(parts[k])
        emulators = [stored[k] for k in arrays.get("stored_under", range(len(kinds)))]
        validation = None
        if "left_out_actual" in arrays:
            keys = [f"left_out_{part.name}" for part in fields(Validation)]
            kept = [arrays[key] for key in keys if key in arrays]
            validation = Validation(*kept) if "left_out_errors" in arrays else Validation.of(*kept)
        places = arrays["places"] if "places" in arrays else _places_in_order(emulators)
        floor = arrays.get("floor", np.zeros(len(kinds)))
        rows = zip(arrays.get("transformed", ()), arrays.get("transformations", ()), strict=True)
        transformations = {int(k): Transformation.from_row(row) for k, row in rows}
        return cls(kinds, emulators, places, arrays["centre"], arrays["scale"], floor, validation, transformations)


def _folds_of(x: Floats) -> Floats:
    """Deal the runs into folds. Replicates share one, since a run would otherwise be predicted from its own twin.

    If only one point is replicated, as a control is, its runs are dealt out like the rest, so that every fit sees the
    noise.
    """
    _, first, point, repeats = np.unique(x.round(9), axis=0, return_index=True, return_inverse=True, return_counts=True)
    if (repeats > 1).sum() < 2:
        return (np.arange(len(x)) % FOLDS).astype(float)
    rank = np.argsort(np.argsort(first))
    return (rank[point.ravel()] % FOLDS).astype(float)


def _places_in_order(emulators: Sequence[Regressor]) -> Ints:
    """Give each regressor's columns, in order, to the outputs that it serves."""
    counters = {emulator: iter(range(len(emulators))) for emulator in emulators}
    return np.array([next(counters[emulator]) for emulator in emulators])


def _fit_kind(name: str, data: Training) -> Sequence[Regressor]:
    regressor = emulator_class(name)
    if regressor.MOST_RUNS and len(data.x) > regressor.MOST_RUNS:
        raise InputError(
            f"The emulator {name} takes at most {regressor.MOST_RUNS:,} runs, and there are {len(data.x):,}. "
            "Choose gp, which takes any number."
        )
    if issubclass(regressor, GaussianProcess):
        fitted: Sequence[Regressor] = regressor.fit_all(data.encoded, data.y, data.noise, data.fidelities)
    else:
        fitted = regressor.fit_all(data.encoded, data.y, data.noise)
    if any(data.choice_counts):
        for emulator in fitted:
            emulator.arrays["choice_counts"] = np.array(data.choice_counts)
    return fitted


def _refitted(kinds: list[str], data: Training, x: Floats) -> Prediction:
    """Fit from scratch, and predict at x.

    Principal components hold a little of every run that they were found from. So they are found again without the
    hidden runs, and the prediction is rotated back.
    """
    if not data.components:
        return Bank.fit(kinds, data).predict(x)
    basis = Components.of(data.y, np.ones(data.y.shape[1]))
    if not len(basis.patterns):
        return Prediction(*np.full((2, len(x), len(kinds)), np.nan))
    squares = basis.patterns**2
    noise = Noise(squares @ data.noise.variance, np.full(len(squares), data.noise.degrees_of_freedom.min()))
    rotated = Bank.fit(kinds[0], replace(data, y=basis.scores, noise=noise)).predict(x)
    # A direction that the shown runs do not span is taken to be as uncertain as the last that they do.
    share_outside = (1 - squares.sum(axis=0)).clip(0)
    unspanned = rotated.variance[:, -1:] * share_outside
    return Prediction(basis.mean + rotated.mean @ basis.patterns, rotated.variance @ squares + unspanned)
