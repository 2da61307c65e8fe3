"""A set of emulators, one for each output, with their cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Arrays, Floats, Ints, under
from climtune.engine.emulators import emulator_class
from climtune.engine.emulators.contract import Emulator, Prediction
from climtune.engine.emulators.kinds.kin import Kin
from climtune.engine.emulators.noise import Noise

FOLDS = 5
FEWEST_RUNS = 4
Z95 = 1.96
RELATED = "related"
# One for all outputs, or one for each.
Kinds = str | Sequence[str]


@dataclass(frozen=True, eq=False)
class Others:
    """Runs of other configurations, from which the default emulator learns too. `kin` is of these runs alone."""

    x: Floats
    y: Floats
    kin: Kin

    def of(self, columns: Ints | list[int]) -> "Others":
        return replace(self, y=self.y[:, columns])


def standardisation(y: Floats) -> tuple[Floats, Floats]:
    """Each output's centre and scale."""
    centre, scale = np.nanmean(y, axis=0), np.nanstd(y, axis=0)
    return centre, np.where(scale > 0, scale, np.maximum(np.abs(centre) * 1e-9, 1e-300))


def each_kind(kind: Kinds, outputs: int) -> list[str]:
    return [kind] * outputs if isinstance(kind, str) else list(kind)


@dataclass(frozen=True)
class Validation:
    """Each run as predicted by emulators refitted without it. Arrays have shape (runs, outputs).

    `least_sd` is, for each output, the smallest that the emulator of all the runs gives at any of them.
    """

    actual: Floats
    mean: Floats
    sd: Floats
    folds: Floats
    least_sd: Floats

    @cached_property
    def errors(self) -> Floats:
        """In predicted standard deviations."""
        return (self.actual - self.mean) / self.sd

    @cached_property
    def _unexplained(self) -> Floats:
        """A hidden run may be the only sign of noise.

        The final emulator has that noise, and needs no widening for it.
        """
        return (self.actual - self.mean) / np.maximum(self.sd, self.least_sd)

    @cached_property
    def r2(self) -> Floats:
        spread = np.nanvar(self.actual, axis=0)
        return 1 - _column_mean((self.actual - self.mean) ** 2) / np.where(spread > 0, spread, np.nan)

    @cached_property
    def inflation(self) -> Floats:
        """The factor on the standard deviation that makes the intervals honest. Never below 1."""
        return _inflation(self._unexplained)

    @cached_property
    def coverage(self) -> Floats:
        """The share of runs inside their 95% interval, inflated as the other folds alone would advise."""
        errors = np.abs(self.errors)
        for fold in np.unique(self.folds):
            errors[self.folds == fold] /= _inflation(self._unexplained[self.folds != fold])
        return _column_mean(np.where(np.isnan(errors), np.nan, errors <= Z95))


def _column_mean(values: Floats) -> Floats:
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def _inflation(errors: Floats) -> Floats:
    # The factor is itself estimated from few runs, so it is widened as a Student's t interval would be.
    runs = np.maximum(np.isfinite(errors).sum(axis=0), 1)
    return np.fmax(1.0, np.sqrt(_column_mean(errors**2)) * (1 + 1.5 / runs))


@dataclass(frozen=True)
class Bank:
    """No output's variance is below its `floor`, which is the noise where that is known."""

    kinds: Sequence[str]
    emulators: Sequence[Emulator]
    centre: Floats
    scale: Floats
    validation: Validation | None = None
    floor: Floats | None = None

    def __len__(self) -> int:
        return len(self.emulators)

    @classmethod
    def fit(cls, kind: Kinds, x: Floats, y: Floats, noise: Noise | None = None, others: Others | None = None) -> "Bank":
        """x has shape (runs, parameters), and y (runs, outputs), with NaN for a missing value."""
        kinds = each_kind(kind, y.shape[1])
        centre, scale = standardisation(np.vstack([y, others.y]) if others else y)
        if others:
            kinds = [
                RELATED if name == "gp" and np.isfinite(column).any() else name
                for name, column in zip(kinds, others.y.T, strict=True)
            ]
        fitted: dict[int, Emulator] = {}
        for name in dict.fromkeys(kinds):
            columns = [k for k, own in enumerate(kinds) if own == name]
            own = noise and noise.scaled(scale)[columns]
            if others and name == RELATED:
                from climtune.engine.emulators.kinds.related import RelatedProcess

                kin = Kin(np.append(np.zeros(len(x), dtype=int), others.kin.groups), others.kin.links)
                both = np.vstack([x, others.x]), ((np.vstack([y, others.y]) - centre) / scale)[:, columns]
                fitted |= zip(columns, RelatedProcess.fit_with(*both, own, kin), strict=True)
                continue
            fitted |= zip(
                columns, emulator_class(name).fit_all(x, ((y - centre) / scale)[:, columns], own), strict=True
            )
        return cls(
            kinds, [fitted[k] for k in range(len(kinds))], centre, scale, floor=noise.variance if noise else None
        )

    @classmethod
    def validated(
        cls,
        kind: Kinds,
        x: Floats,
        y: Floats,
        folds: Floats | None = None,
        noise: Noise | None = None,
        others: Others | None = None,
    ) -> "Bank":
        """Fits, cross-validates, and widens the intervals of any emulator that proves overconfident."""
        folds = (np.arange(len(x)) % FOLDS).astype(float) if folds is None else folds
        mean, sd = np.full(y.shape, np.nan), np.full(y.shape, np.nan)
        labels = np.unique(folds)
        for position, fold in enumerate(labels):
            out = folds == fold
            columns = np.flatnonzero(np.isfinite(y[~out]).sum(axis=0) >= 2)
            if not len(columns):
                continue
            with progress.part("Fitting emulators", position, len(labels) + 1):
                kinds = np.array(each_kind(kind, y.shape[1]))[columns].tolist()
                prediction = cls.fit(
                    kinds,
                    x[~out],
                    y[~out][:, columns],
                    noise and noise[columns.tolist()],
                    others and others.of(columns),
                ).predict(x[out])
            mean[np.ix_(out, columns)], sd[np.ix_(out, columns)] = prediction.mean, prediction.sd
        with progress.part("Fitting emulators", len(labels), len(labels) + 1):
            bank = cls.fit(kind, x, y, noise, others)
        return replace(
            bank, validation=Validation(y, mean, np.maximum(sd, 1e-300), folds, bank.predict(x).sd.min(axis=0))
        )

    def joined(self, other: "Bank", rows: Ints) -> "Bank":
        """With the outputs of another, among whose runs this one's are at `rows`."""
        ours, theirs = self.validation, other.validation
        assert ours and theirs
        parts = {key: np.hstack([getattr(ours, key), getattr(theirs, key)[rows]]) for key in ("actual", "mean", "sd")}
        parts["least_sd"] = np.hstack([ours.least_sd, theirs.least_sd])
        return Bank(
            [*self.kinds, *other.kinds],
            [*self.emulators, *other.emulators],
            np.hstack([self.centre, other.centre]),
            np.hstack([self.scale, other.scale]),
            replace(ours, **parts),
            np.hstack([np.zeros(len(bank)) if bank.floor is None else bank.floor for bank in (self, other)]),
        )

    def predict_one(self, k: int, x: Floats) -> Prediction:
        standard = self.emulators[k].predict(x)
        spread = self.scale[k] * (self.validation.inflation[k] if self.validation else 1.0)
        # Double precision from here on: a mean may be far larger than its spread.
        mean, variance = standard.mean.astype(float), standard.variance.astype(float)
        variance *= spread**2
        if self.floor is not None:
            np.maximum(variance, self.floor[k], out=variance)
        return Prediction(self.centre[k] + self.scale[k] * mean, variance)

    def predict(self, x: Floats) -> Prediction:
        """Shape (points, outputs)."""
        (mean, variance), x = np.empty((2, len(self), len(x))), np.asfortranarray(x)
        for k in range(len(self)):
            one = self.predict_one(k, x)
            mean[k], variance[k] = one.mean, one.variance
        return Prediction(mean.T, variance.T)

    def mean_one(self, k: int, x: Floats) -> Floats:
        return self.centre[k] + self.scale[k] * self.emulators[k].mean(x).astype(float)

    def mean(self, x: Floats) -> Floats:
        return np.array([self.mean_one(k, x) for k in range(len(self))]).reshape(len(self), len(x)).T

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {"kinds": np.array(self.kinds), "centre": self.centre, "scale": self.scale}
        arrays |= {} if self.floor is None else {"floor": self.floor}
        if v := self.validation:
            arrays |= {f"left_out_{part.name}": getattr(v, part.name) for part in fields(v)}
        for k, emulator in enumerate(self.emulators):
            arrays |= under(str(k), emulator.arrays)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Bank":
        kinds = arrays["kinds"].tolist()
        parts: list[Arrays] = [{} for _ in arrays["centre"]]
        for key, array in arrays.items():
            index, slash, name = key.partition("/")
            if slash:
                parts[int(index)][name] = array
        validation = None
        if "left_out_actual" in arrays:
            validation = Validation(*(arrays[f"left_out_{part.name}"] for part in fields(Validation)))
        emulators = [emulator_class(kind)(part) for kind, part in zip(kinds, parts, strict=True)]
        return cls(kinds, emulators, arrays["centre"], arrays["scale"], validation, arrays.get("floor"))
