"""Tests whether suspect runs fell off a cliff, into a regime that the other runs know nothing of.

An emulator of the other runs must miss the suspects by far. A steep but smooth response does not pass, because that
emulator foresees it, if need be in logarithms.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from climtune.engine.base.arrays import Arrays, Bools, Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import number
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.process import Process
from climtune.engine.emulators.noise import given_noise
from climtune.engine.emulators.regimes.splits import FEWEST_KEPT, Direction, proposed_splits
from climtune.engine.study import Study

# The most runs in a test, to bound the time.
MOST_RUNS = 400
# The most splits of each kind that are tested, to bound the time.
MOST_TESTED = 4
# The most other regimes that are sought, to bound the time.
MOST_REGIMES = 3
# A run beyond a gap must be missed by this many of the emulator's standard deviations, and by more with few runs.
# That is far beyond chance, since a gap is the most extreme thing that the runs have.
LEAST_Z_SCORE = 6.0
# Such a run must also be missed by this many standard deviations of the kept runs. Collapsed runs must be missed by
# this many of the emulator's: cutting the tail off a smooth response makes it miss by about one.
JUMP = 2.0
# Taking runs beyond a gap in must make the emulator's errors on the rest this many times as large.
BENDING = 1.5
# Collapsed runs must vary this many times less than the emulator of the others expects of them.
FLATTENING = 3.0
# With fewer values of a parameter than this, as in a star, a strong response cannot be told from a cliff.
FEWEST_LEVELS = 4


@dataclass(frozen=True)
class _Fit:
    """An emulator of the kept runs. `values` has every run's output, standardised by the kept runs."""

    values: Floats
    process: Process
    cost: float

    @classmethod
    def of(cls, x: Floats, y: Floats, kept: Bools, log_jacobian: float = 0.0) -> "_Fit":
        """Fit to the kept runs. `cost` is the negative log posterior, comparable between transformations of y."""
        sd = y[kept].std() + 1e-12
        values = (y - y[kept].mean()) / sd
        prior = gp_fit.Hyperprior.broad(x.shape[1])
        theta = gp_fit.most_probable(x[kept], values[kept, None], prior, prior.centre)
        cost = gp_fit.posterior_cost(theta, x[kept], gp_fit.trend_features(x[kept]), values[kept, None], prior)[0]
        return cls(values, Process(x[kept], values[kept, None], theta), cost + kept.sum() * np.log(sd) - log_jacobian)

    def misses(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each run's value less its prediction, and the same in validated standard deviations."""
        mean, variance = self.process.moments(x)
        errors, expected = self.process.left_out
        inflation = np.maximum(np.mean(errors**2 / expected), 1)
        missed = self.values - mean[:, 0]
        return missed, missed / np.sqrt(inflation * (variance[:, 0] + self.process.noise))


def _beyond_a_gap(x: Floats, y: Floats, suspects: Bools) -> Bools:
    """Return those of the suspects that are in another regime. y runs from 0 to 1, and is high for them."""
    kept = ~suspects
    fits = [_Fit.of(x, y, kept)]
    for share in (0.1, 1.0, 4.0):
        logarithms = np.log(y + share * np.median(y[kept]) + 1e-9)
        fits.append(_Fit.of(x, logarithms, kept, -logarithms[kept].sum()))
    fit = min(fits, key=lambda candidate: candidate.cost)
    missed, z_scores = np.abs(fit.misses(x))
    jumped = suspects & (missed > JUMP)
    if np.mean((jumped & (z_scores > LEAST_Z_SCORE * (1 + 4 / kept.sum())))[suspects]) < 0.5:
        return np.zeros(len(x), dtype=bool)
    with_them = _Fit.of(x, fit.values, np.ones(len(x), dtype=bool)).process.left_out[0][kept] * fit.values.std()
    return jumped & (np.mean(with_them**2) > BENDING**2 * np.mean(fit.process.left_out[0] ** 2))


def _confirmed(x: Floats, y: Floats, suspects: Bools, collapsed: bool) -> Bools:
    """Return those of the suspects that are in another regime."""
    kept = x[~suspects]
    outside = ((x[suspects] < kept.min(axis=0)) | (x[suspects] > kept.max(axis=0))).any(axis=0)
    if any(len(np.unique(levels)) < FEWEST_LEVELS for levels in kept.T[outside]):
        return np.zeros(len(x), dtype=bool)
    y = y if np.median(y[suspects]) > np.median(y[~suspects]) else -y
    y = (y - y.min()) / np.ptp(y)
    if not collapsed:
        return _beyond_a_gap(x, y, suspects)
    fit = _Fit.of(x, y, ~suspects)
    missed, z_scores = fit.misses(x)
    if (fit.values - missed)[suspects].std() < FLATTENING * fit.values[suspects].std():
        return np.zeros(len(x), dtype=bool)
    return suspects & (np.median(z_scores[suspects]) > JUMP)


def _one_regime(study: Study) -> tuple[list[str], Direction] | None:
    """Return the runs of one other regime, and the direction in which that shows."""
    splits = proposed_splits(study)
    collapses = [split for split in splits if split.collapsed]
    gaps = [split for split in splits if not split.collapsed]
    for split in [*collapses[:MOST_TESTED], *gaps[:MOST_TESTED]]:
        # The suspects come first, but take at most half of the places.
        later = ~split.suspects | (np.cumsum(split.suspects) > MOST_RUNS / 2)
        tested = np.sort(np.argsort(later, kind="stable")[:MOST_RUNS])
        rows = split.rows[tested]
        odd = split.suspects.copy()
        odd[tested] = _confirmed(
            2 * study.encoded[rows] - 1, split.direction.values[rows], odd[tested], split.collapsed
        )
        if odd[tested].any():
            return [study.done[i].id for i in split.rows[odd]], split.direction
    return None


def _reason(study: Study, ids: list[str], direction: Direction) -> str:
    odd = np.isin(np.arange(len(study.done)), [study.position[name] for name in ids])
    figures = np.nanmedian(direction.shown[odd]), np.nanmin(direction.shown[~odd]), np.nanmax(direction.shown[~odd])
    typical, low, high = (number(float(figure), 3) for figure in figures)
    return f"{direction.name} is about {typical}, where other runs give {low} to {high}"


def _search(study: Study) -> Arrays:
    rows: list[tuple[str, str]] = []
    for _ in range(MOST_REGIMES):
        regime = _one_regime(study) if len(study.done) > FEWEST_KEPT else None
        if not regime:
            break
        reason = _reason(study, *regime)
        rows += [(name, reason) for name in regime[0]]
        study = study.without(regime[0])
    return {"reasons": np.array(rows)}


def other_regimes(study: Study) -> dict[str, str]:
    """Return the runs that are in another regime than the one nearest the targets, each with how that shows."""
    wanted = [(t.name, t.ends, t.watched) for t in study.targets], [(f.key, f.watched) for f in study.fields]
    key = digest(list(study.position), study.encoded, study.all_outputs, wanted, *study.derived(given_noise))
    return dict(study.memo.lasting("regimes", key, partial(_search, study), keep=4)["reasons"].tolist())
