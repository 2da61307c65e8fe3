"""Twin experiments on the pool: each run in turn plays the observations, and the others must find its parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Arrays, Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import Memo, digest
from climtune.engine.base.values import value_text
from climtune.engine.base.words import count, listing, share
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.inference.answer import answer
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.regime import without_other_regimes
from climtune.engine.study import Study, Target
from climtune.engine.trust.chances import chances
from climtune.engine.trust.intervals import interval_ends

# With fewer finished runs than this, the experiment is refused.
FEWEST_RUNS_FOR_TWINS = 6
# Of a larger pool an even sample takes part, to bound the time of the fits.
MOST_RUNS = 500
# The default limit on the runs that play the observations. Each costs an answer and its draws.
MOST_TWINS = 48
# A twin's intervals are only averaged with the others', so its posterior needs fewer particles than an answer's.
PARTICLES = 300
# Twins are hidden together, as in cross-validation, up to this share of the runs. They then share one fit.
HIDDEN_SHARE = 0.05
# A parameter is recovered if its error is below this share of the error of guessing the prior's mean.
WELL = 0.4
# It is partly recovered if its error is below this share.
PARTLY = 0.8
# There is a warning if the 90% intervals hold the truth less often than this.
LEAST_HELD = 0.75


def _played(target: Target, value: float) -> Target:
    """Return the target, moved to the value that a twin's run gave.

    A range keeps its width. A constraint, or a range with an open end, says nothing of where a twin lies.
    """
    if target.value is None or not np.isfinite([value, *target.ends]).all() or target.confidence:
        return replace(target, watched=True, confidence=0.0)
    shift = value - target.value
    return replace(target, value=value, span=target.span and (target.span[0] + shift, target.span[1] + shift))


def _hidden_with(study: Study, positions: Sequence[int]) -> list[str]:
    """Return the ids of the runs at these positions, and of their replicates."""
    replicates = (k for group in study.replicates if not set(group).isdisjoint(positions) for k in group)
    return [study.done[k].id for k in sorted({*positions, *replicates})]


def twin_of(study: Study, i: int, fold: Sequence[int] = (), memo: Memo | None = None) -> Study:
    """Return the study with the run at position `i` as its observations, and without any NROY.

    That run is hidden, and so are those at the positions in `fold`, and all their replicates. Twins that hide the same
    runs and have the same `memo` share one fit of the emulator.
    """
    targets = tuple(map(_played, study.targets, study.outputs[i].tolist()))
    fields = tuple(replace(f, products=f.values[[i]], key=digest(f.key, i)) for f in study.fields if f.has[i])
    twin = replace(study, targets=targets, fields=fields, frozen=(), inherited=(), memo=memo or Memo())
    return twin.without(_hidden_with(study, [i, *fold]))


@dataclass(frozen=True)
class Verified:
    """The results of the twin experiments.

    The arrays have shape (twins, parameters), in the unit cube. `found` has the answers, and `low` and `high` the ends
    of their 90% intervals. For a switch, `low` says whether the likeliest choices held the truth, and `high` is their
    share of all choices. `pool` counts all runs.
    """

    study: Study
    runs: Sequence[str]
    truth: Floats
    found: Floats
    low: Floats
    high: Floats
    pool: int

    def _summary(self, columns: slice) -> dict[str, Any]:
        """Return the mean errors, coverage and width for some parameters, with a verdict.

        The error is compared with that of guessing the prior's mean.
        """
        guess = self.study.derived(Prior.of).mean
        measures = {
            "error": np.abs(self.found - self.truth),
            "guess_error": np.abs(guess - self.truth),
            "held": (self.low <= self.truth) & (self.truth <= self.high),
            "width": self.high - self.low,
        }
        for j, switch in self.study.space.switches.items():
            measures["error"][:, j] = measures["error"][:, j] > 1e-6
            measures["guess_error"][:, j] = 1 - 1 / len(switch.choices)
            measures["held"][:, j] = self.low[:, j]
            measures["width"][:, j] = self.high[:, j]
        means = {key: float(values[:, columns].mean()) for key, values in measures.items()}
        ratio = means["error"] / (means["guess_error"] + 1e-300)
        if ratio < WELL:
            verdict = "recovered"
        elif ratio < PARTLY:
            verdict = "partly"
        else:
            verdict = "not recovered"
        return {**means, "verdict": verdict}

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        return {name: self._summary(slice(j, j + 1)) for j, name in enumerate(self.study.space.names)}

    @property
    def overall(self) -> dict[str, Any]:
        return self._summary(slice(None))

    @property
    def notes(self) -> list[str]:
        used = len(self.study.done)
        notes = []
        if used < self.pool:
            notes.append(f"This used {used} of the {self.pool:,} runs. With all, expect better.")
        if lost := [name for name, p in self.parameters.items() if p["verdict"] == "not recovered"]:
            notes.append(f"These targets and runs say little more of {listing(lost)} than a guess does.")
        if (held := self.overall["held"]) < LEAST_HELD:
            notes.append(f"Warning: the 90% intervals held the truth only {share(round(held, 2))} of the time.")
        return notes

    def to_json(self) -> dict[str, Any]:
        answers = self.study.space.points(self.found)
        return {**self.overall, "parameters": self.parameters, "twins": dict(zip(self.runs, answers, strict=True))}


def _players(study: Study, most: int) -> list[int]:
    """Return the positions of up to `most` runs to play the observations, at distinct points, evenly over the pool.

    Fields' errors are measured against the reference run, so with fields it sits out.
    """
    first_replicate = {i: group[0] for group in study.replicates for i in group}
    start = study.reference_position or 0
    reference = first_replicate.get(start, start) if study.fields else None
    rows = [i for i in range(len(study.done)) if first_replicate.get(i, i) == i and i != reference]
    if not rows:
        return []
    evenly_spaced = np.unique(np.linspace(0, len(rows) - 1, most).round().astype(int))
    return [rows[k] for k in evenly_spaced]


def _likeliest(chance: dict[str, float]) -> list[str]:
    """Return the fewest choices that together have a chance of 90%."""
    ranked = sorted(chance, key=lambda choice: -chance[choice])
    return ranked[: int(np.searchsorted(np.cumsum([chance[choice] for choice in ranked]), 0.9)) + 1]


def _play(study: Study, rows: Sequence[int]) -> Arrays:
    """Return each twin's answer and the two ends of its intervals, as one array of shape (twins, 3, parameters).

    A twin for which no answer can be found has NaN.
    """
    results = np.full((len(rows), 3, len(study.space)), np.nan)
    per_fold = max(int(HIDDEN_SHARE * len(study.done)), 1)
    folds = math.ceil(len(rows) / per_fold)
    memo = Memo()
    # A fold takes every so many twins, so that it hides no whole batch. The folds are played one after another.
    fold_by_fold = sorted(range(len(rows)), key=lambda k: k % folds)
    for k in progress.each("Playing twins", fold_by_fold):
        i = rows[k]
        fold = rows[k % folds :: folds]
        twin = twin_of(study, i, fold, memo)
        try:
            best = twin.derived(answer)
            point = best.point
            draws = best.posterior.draws(twin.derived(allowed_set), point, PARTICLES)
            results[k] = point, *interval_ends(draws, point)
            for j, switch in study.space.switches.items():
                likely = _likeliest(chances(study.space, draws)[switch.name])
                results[k, 1, j] = value_text(study.done[i].parameters[switch.name]) in likely
                results[k, 2, j] = len(likely) / len(switch.choices)
        except WorkError:
            continue
    return {"found": results}


def verified(study: Study, most_twins: int = MOST_TWINS) -> Verified:
    """Run the twin experiments, or fetch their results from the cache."""
    study = study.derived(without_other_regimes)
    study.need_runs(FEWEST_RUNS_FOR_TWINS, "A twin experiment")
    pool = len(study.done)
    kept = {*np.linspace(0, pool - 1, MOST_RUNS).round().tolist(), study.reference_position}
    surplus = {run.id for i, run in enumerate(study.done) if i not in kept}
    study = replace(study.without(surplus), runs=tuple(run for run in study.runs if run.id not in surplus))
    rows = _players(study, most_twins)
    settings = (study.structural_error, study.obs_weather, study.relations, study.seed)
    # A twin's errors are measured against its own observations, so the loss's key does not cover them.
    aims = (study.targets, [(f.key, f.weight, f.sd, f.watched) for f in study.fields], study.reference_position)
    key = digest(study.derived(EmulatedLoss.of).key, study.derived(allowed_set).key, settings, aims, rows)
    results = study.memo.lasting("twins", key, lambda: _play(study, rows))["found"]
    played = np.flatnonzero(np.isfinite(results[:, 0, 0]))
    if not len(played):
        raise WorkError(
            f"None of the {count(len(study.done), 'run')} can play the observations. That takes runs with different "
            "parameters, and a target that is neither a constraint nor open at one end."
        )
    rows = [rows[k] for k in played]
    truth = study.unit[rows, : len(study.space)]
    answers, low, high = results[played].transpose(1, 0, 2)
    return Verified(study, [study.done[i].id for i in rows], truth, answers, low, high, pool)
