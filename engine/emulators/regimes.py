"""Finds runs that fell off a cliff, into a regime that the other runs know nothing of.

Along some metric or pattern, such runs lie beyond a gap, on the far side from the targets. An emulator of the rest
must then miss each of them by far, and must be bent by taking them in. A steep but smooth response passes neither test.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.covariance import power
from climtune.engine.base.memo import digest
from climtune.engine.base.words import count, listing, number
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.process import Process
from climtune.engine.emulators.noise import given_noise
from climtune.engine.study import Study

FEWEST_KEPT = 6
MOST_RUNS, MOST_METRICS, MOST_TESTED, ROUNDS = 400, 12, 4, 3
# A gap is this many times the scatter of the runs that are kept: about their mean, or else about a line.
GAPS = 4.0, 6.0
# The emulator of the rest misses by this many of its standard deviations, and this many of those runs' own.
SURPRISE, JUMP = 6.0, 2.0
# Taking the suspects in makes its errors on the rest this many times as large.
BENDING = 1.5
# With fewer values of a parameter than this, as in a star, a strong response cannot be told from a cliff.
FEWEST_LEVELS = 4
# A logarithm is tried from these shares of the median below the least value, and must gain this much in likelihood.
SHIFTS, LOG_COST = (0.1, 1.0, 4.0), 0.0


@dataclass(frozen=True)
class Direction:
    """`values` are the finished runs' along it, `target` the observations', and `shown` what the user is told."""

    name: str
    values: Floats
    target: float
    shown: Floats


def nearest_run(study: Study) -> int:
    """That whose climate is nearest the targets. No weight or tolerance has a say, so none can cause a refit."""
    misses = study.outputs - study.outputs.clip(*np.reshape([t.ends for t in study.targets], (-1, 2)).T)
    known = np.isfinite(study.outputs).any(axis=0)
    scaled, (named, matrix) = misses.copy(), study.derived(given_noise)
    scaled[:, known] /= np.where((spread := np.nanstd(study.outputs[:, known], axis=0)) > 0, spread, np.inf)
    if named and named[-1] < len(study.targets) and np.isfinite(misses[:, named]).all():
        scaled[:, named] = misses[:, named] @ power(matrix, -0.5)
    distance = np.nansum(scaled**2, axis=1)
    for f in study.fields:
        distance += np.nan_to_num(f.rmse(f.values) / (f.rms(np.nanstd(f.values, axis=0)) or np.inf), nan=1e100) ** 2
    return int(distance.argmin())


def _scatter(values: Floats) -> Floats:
    """A standard deviation that a minority cannot sway."""
    return 1.48 * np.nanmedian(np.abs(values - np.nanmedian(values, axis=0)), axis=0)


def _metric_directions(study: Study) -> Iterator[Direction]:
    enough = np.isfinite(study.outputs).sum(axis=0) > FEWEST_KEPT
    columns = [k for k, t in enumerate(study.targets) if t.value is not None and not t.watched and enough[k]]
    if not columns:
        return
    values, targets = study.outputs[:, columns], [study.targets[k] for k in columns]
    middle, scale = np.nanmedian(values, axis=0), _scatter(values) + 1e-3 * np.nanstd(values, axis=0) + 1e-300
    wanted, scaled = middle.clip(*np.array([t.ends for t in targets]).T), np.nan_to_num((values - middle) / scale)
    for k in np.argsort(-np.abs(scaled).max(axis=0), kind="stable")[:MOST_METRICS]:
        yield Direction(targets[k].name, values[:, k], wanted[k], values[:, k])
    if len(columns) > 1 and scaled.any():
        pattern = Components.of(scaled, np.ones(len(columns))).patterns[0]
        k = np.abs(pattern).argmax()
        yield Direction(targets[k].name, scaled @ pattern, (wanted - middle) / scale @ pattern, values[:, k])


def _field_directions(study: Study) -> Iterator[Direction]:
    for f in (f for f in study.fields if not f.watched and f.has.sum() > FEWEST_KEPT):
        if np.ptp(f.values[f.has], axis=0).any():
            basis = Components.of(f.values[f.has], np.sqrt(f.area))
            for values, target in list(zip(basis.project(f.values).T, basis.project(f.observed), strict=True))[:2]:
                yield Direction(f"the RMSE of {f.name}", values, target, f.rmse(f.values))


def _off_the_line(x: Floats, y: Floats) -> Floats:
    """What the least absolute deviations leave, by reweighting."""
    terms, weights = np.column_stack([np.ones(len(x)), x]), np.ones(len(x))
    for _ in range(20):
        left = y - terms @ np.linalg.lstsq(terms * weights[:, None], y * weights)[0]
        weights = (np.abs(left) + 1e-3 * y.std()) ** -0.5
    return left


def _splits(x: Floats, y: Floats, target: float, best: int) -> Iterator[tuple[float, Bools]]:
    """The runs beyond the widest gap on either side, and that gap in the scatter of the others."""
    both = [y, _off_the_line(x, y)] if len(x) > 2 * x.shape[1] + FEWEST_KEPT else [y]
    for values, narrowest in zip(both, GAPS, strict=False):
        for side in (1, -1):
            ordered, sizes = np.sort(side * (values - values[best])), np.arange(1, len(y))
            scatter = np.sqrt(
                np.maximum(np.cumsum(ordered**2)[:-1] / sizes - (np.cumsum(ordered)[:-1] / sizes) ** 2, 0)
            )
            gaps = np.diff(ordered) / (scatter + 1e-3 * y.std())
            gaps *= (sizes >= max(FEWEST_KEPT, len(y) / 4)) & (ordered[:-1] >= 0)
            beyond = side * (values - values[best]) > ordered[gaps.argmax()]
            if gaps.max() > narrowest:
                near, far = np.max(side * y[~beyond]), np.median(side * y[beyond])
                if side * target < near + max(far - near, 0) / 3:
                    yield float(gaps.max()), beyond


def _fitted(x: Floats, y: Floats) -> tuple[float, Process]:
    """Its cost, which is low where it explains the values well; and an emulator of them in their own sd."""
    prior, standard = gp_fit.Prior.broad(x.shape[1]), ((y - y.mean()) / (y.std() + 1e-12))[:, None]
    theta = gp_fit.most_probable(x, standard, prior, prior.centre)
    cost = gp_fit.posterior_cost(theta, x, gp_fit.trend_features(x), standard, prior)[0]
    return cost + len(y) * np.log(y.std() + 1e-12), Process(x, standard, theta)


def _tamed(x: Floats, y: Floats, beyond: Bools) -> tuple[Floats, Process]:
    """The values, as logarithms if that suits the kept runs better, in those runs' sd; and those runs' emulator."""
    y = y * np.sign(np.median(y[beyond]) - np.median(y[~beyond]))
    y = (y - y.min()) / np.ptp(y)
    found = [(*_fitted(x[~beyond], y[~beyond]), y)]
    for shifted in (y + share * np.median(y[~beyond]) + 1e-9 for share in SHIFTS):
        cost, process = _fitted(x[~beyond], np.log(shifted[~beyond]))
        found.append((cost + np.log(shifted[~beyond]).sum() + LOG_COST, process, np.log(shifted)))
    _, process, y = min(found, key=lambda each: each[0])
    return (y - y[~beyond].mean()) / (y[~beyond].std() + 1e-12), process


def _confirmed(x: Floats, y: Floats, beyond: Bools) -> Bools:
    """Those of the suspects that are in another regime."""
    kept, none = x[~beyond], np.zeros(len(x), dtype=bool)
    outside = ((x[beyond] < kept.min(axis=0)) | (x[beyond] > kept.max(axis=0))).any(axis=0)
    if any(len(np.unique(levels)) < FEWEST_LEVELS for levels in kept.T[outside]):
        return none
    y, rest = _tamed(x, y, beyond)
    (mean, variance), (errors, expected) = rest.moments(x), rest.left_out
    widening = max(np.sqrt(np.mean(errors**2 / expected)), 1) * (1 + 4 / len(kept))
    missed = np.abs(y - mean[:, 0])
    far = beyond & (missed > JUMP) & (missed > SURPRISE * widening * np.sqrt(variance[:, 0] + rest.noise))
    if far.sum() < beyond.sum() / 2:
        return none
    bent = _fitted(x, y)[1].left_out[0][~beyond] * y.std()
    return beyond & (missed > JUMP) if np.mean(bent**2) > BENDING**2 * np.mean(errors**2) else none


def _one_regime(study: Study) -> dict[str, Direction]:
    """The runs of one other regime, each with the direction in which that shows."""
    best, x = study.derived(nearest_run), 2 * study.unit - 1
    found: list[tuple[float, Direction, Ints, Bools]] = []
    for d in (*_metric_directions(study), *_field_directions(study)):
        rows: Ints = np.flatnonzero(np.isfinite(d.values))
        if best in rows and np.ptp(d.values[rows]) > 1e-9 * np.abs(d.values[rows]).max():
            splits = _splits(x[rows], d.values[rows], d.target, int(np.searchsorted(rows, best)))
            found += [(gap, d, rows, beyond) for gap, beyond in splits]
    for _, d, rows, beyond in sorted(found, key=lambda split: -split[0])[:MOST_TESTED]:
        few = np.sort(np.argsort(~beyond | (np.cumsum(beyond) > MOST_RUNS / 2), kind="stable")[:MOST_RUNS])
        odd = beyond.copy()
        odd[few] = confirmed = _confirmed(x[rows[few]], d.values[rows[few]], beyond[few])
        if confirmed.any():
            return {study.done[i].id: d for i in rows[odd]}
    return {}


def _search(study: Study) -> dict[str, str]:
    rounds: list[tuple[Study, dict[str, Direction]]] = []
    found: set[str] = set()
    while (
        len(rounds) < ROUNDS and len((rest := study.without(found)).done) > FEWEST_KEPT and (more := _one_regime(rest))
    ):
        rounds, found = [*rounds, (rest, more)], found | more.keys()
    reasons: dict[str, str] = {}
    for rest, more in rounds:
        d = next(iter(more.values()))
        odd, usual = d.shown[[rest.position[name] for name in more]], d.shown[[r.id not in found for r in rest.done]]
        typical, low, high = (number(float(v), 3) for v in (np.nanmedian(odd), np.nanmin(usual), np.nanmax(usual)))
        reasons |= dict.fromkeys(more, f"{d.name} is about {typical}, where other runs give {low} to {high}")
    return reasons


def odd_runs(study: Study) -> dict[str, str]:
    """The runs in another regime than the best, and how that shows."""
    if study.set_aside is not None:
        return dict(study.set_aside)
    wanted = [(t.name, t.ends, t.watched) for t in study.targets], [(f.key, f.watched) for f in study.fields]
    key = digest(list(study.position), study.unit, study.all_outputs, wanted, *study.derived(given_noise))
    found = study.memo.lasting("regimes", key, lambda: {"reasons": np.array([*_search(study).items()])}, keep=4)
    return dict(found["reasons"].tolist())


def steady(study: Study, spared: Collection[str] = ()) -> Study:
    """What emulators are fitted to. Runs that the user has included stay, and so does the reference.

    `spared` runs stay too, and have no say in which others do.
    """
    if study.set_aside is not None:
        return study
    odd = study.without(spared).derived(odd_runs)
    staying = [run.id for i, run in enumerate(study.done) if run.included or i == study.reference_position]
    aside = {name: why for name, why in odd.items() if name not in staying}
    return replace(study.without(aside, crashed=True), set_aside=aside)


def regime_reminders(study: Study) -> list[str]:
    """For a design, where one line will do: every analysis has the whole warning."""
    aside = study.derived(steady).set_aside
    return [f"Warning: it goes without {listing(aside, 60)}, of another regime."] if aside else []


def regime_warnings(study: Study) -> list[str]:
    groups: dict[tuple[str, bool], list[str]] = {}
    for run in (run for run in study.runs if run.id in study.derived(odd_runs) and not run.included):
        aside = run.id in (study.derived(steady).set_aside or ())
        groups.setdefault((study.derived(odd_runs)[run.id], aside), []).append(run.id)
    return [
        f"Warning: {count(len(ids), 'run')} fell into another regime ({listing(ids, 60)}): {why}. "
        + (
            "The emulators go without such runs. To put one back, use x in the Runs pane, or `climtune include`."
            if aside
            else "As the reference it stays in the emulators, and may bend them."
        )
        for (why, aside), ids in groups.items()
    ]
