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
from climtune.engine.trust.intervals import interval_ends, posterior_draws

FEWEST_RUNS_FOR_TWINS = 6
# Of a larger pool an even sample takes part, to bound the time of the fits.
MOST_RUNS = 500
MOST_TWINS = 48
# Twins are hidden together, as in cross-validation, up to this share of the runs. They then share one fit.
HIDDEN_SHARE = 0.05
# A parameter's error, as a share of a guess's, below which it is recovered well, and partly.
WELL = 0.4
PARTLY = 0.8
LEAST_HELD = 0.75


def _played(target: Target, value: float) -> Target:
    """A range keeps its width. A constraint, or a range with an open end, says nothing of where a twin lies."""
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
    """The arrays are (twins, parameters), in the unit cube. `guess` is the prior's mean. `pool` counts all runs.

    For a switch, `low` says whether the likeliest choices held the truth, and `high` is their share of all choices.
    """

    study: Study
    runs: Sequence[str]
    truth: Floats
    found: Floats
    low: Floats
    high: Floats
    pool: int

    def _summary(self, columns: slice) -> dict[str, Any]:
        guess = self.study.derived(Prior.of).mean
        each = {
            "error": np.abs(self.found - self.truth),
            "guess_error": np.abs(guess - self.truth),
            "held": (self.low <= self.truth) & (self.truth <= self.high),
            "width": self.high - self.low,
        }
        for j, switch in self.study.space.switches.items():
            each["error"][:, j] = each["error"][:, j] > 1e-6
            each["guess_error"][:, j] = 1 - 1 / len(switch.choices)
            each["held"][:, j] = self.low[:, j]
            each["width"][:, j] = self.high[:, j]
        means = {key: float(values[:, columns].mean()) for key, values in each.items()}
        ratio = means["error"] / (means["guess_error"] + 1e-300)
        return {**means, "verdict": "recovered" if ratio < WELL else "partly" if ratio < PARTLY else "not recovered"}

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        return {name: self._summary(slice(j, j + 1)) for j, name in enumerate(self.study.space.names)}

    @property
    def overall(self) -> dict[str, Any]:
        return self._summary(slice(None))

    @property
    def notes(self) -> list[str]:
        used = len(self.study.done)
        notes = [f"This used {used} of the {self.pool:,} runs. With all, expect better."] * (used < self.pool)
        if lost := [name for name, p in self.parameters.items() if p["verdict"] == "not recovered"]:
            notes.append(f"These targets and runs say little more of {listing(lost)} than a guess does.")
        if (held := self.overall["held"]) < LEAST_HELD:
            notes.append(f"Warning: the 90% intervals held the truth only {share(round(held, 2))} of the time.")
        return notes

    def to_json(self) -> dict[str, Any]:
        answers = self.study.space.points(self.found)
        return {**self.overall, "parameters": self.parameters, "twins": dict(zip(self.runs, answers, strict=True))}


def _players(study: Study, most: int) -> list[int]:
    """One run of each point, spread over the pool. Errors are measured against the reference, so it sits out."""
    same = {i: group[0] for group in study.replicates for i in group}
    reference = same.get(study.reference_position or 0, study.reference_position or 0) if study.fields else None
    rows = [i for i in range(len(study.done)) if same.get(i, i) == i != reference]
    return [rows[k] for k in np.unique(np.linspace(0, len(rows) - 1, most).round().astype(int))] if rows else []


def _likeliest(chance: dict[str, float]) -> list[str]:
    """Return the fewest choices that together have a chance of 90%."""
    ranked = sorted(chance, key=lambda choice: -chance[choice])
    return ranked[: int(np.searchsorted(np.cumsum([chance[choice] for choice in ranked]), 0.9)) + 1]


def _play(study: Study, rows: Sequence[int]) -> Arrays:
    found = np.full((len(rows), 3, len(study.space)), np.nan)
    per_fold = max(int(HIDDEN_SHARE * len(study.done)), 1)
    folds = math.ceil(len(rows) / per_fold)
    memo = Memo()
    # A fold takes every so many twins, so that it hides no whole batch. The folds are played one after another.
    for k in progress.each("Playing twins", sorted(range(len(rows)), key=lambda k: k % folds)):
        i = rows[k]
        twin = twin_of(study, i, rows[k % folds :: folds], memo)
        try:
            point = twin.derived(answer).point
            draws = posterior_draws(twin)
            found[k] = point, *interval_ends(draws, point)
            for j, switch in study.space.switches.items():
                likely = _likeliest(chances(study.space, draws)[switch.name])
                found[k, 1, j] = value_text(study.done[i].parameters[switch.name]) in likely
                found[k, 2, j] = len(likely) / len(switch.choices)
        except WorkError:
            continue
    return {"found": found}


def verified(study: Study, most_twins: int = MOST_TWINS) -> Verified:
    study = study.derived(without_other_regimes)
    study.need_runs(FEWEST_RUNS_FOR_TWINS, "A twin experiment")
    pool = len(study.done)
    kept = {*np.linspace(0, pool - 1, MOST_RUNS).round().tolist(), study.reference_position}
    study = study.without({run.id for i, run in enumerate(study.done) if i not in kept})
    rows = _players(study, most_twins)
    settings = (study.structural_error, study.obs_weather, study.relations, study.seed)
    # A twin's errors are measured against its own observations, so the loss's key does not cover them.
    aims = (study.targets, [(f.key, f.weight, f.sd, f.watched) for f in study.fields], study.reference_position)
    key = digest(study.derived(EmulatedLoss.of).key, study.derived(allowed_set).key, settings, aims, rows)
    found = study.memo.lasting("twins", key, lambda: _play(study, rows))["found"]
    if not len(played := np.flatnonzero(np.isfinite(found[:, 0, 0]))):
        raise WorkError(
            f"None of the {count(len(study.done), 'run')} can play the observations. That takes runs with different "
            "parameters, and a target that is neither a constraint nor open at one end."
        )
    rows = [rows[k] for k in played]
    truth = study.unit[rows, : len(study.space)]
    answer, low, high = found[played].transpose(1, 0, 2)
    return Verified(study, [study.done[i].id for i in rows], truth, answer, low, high, pool)
