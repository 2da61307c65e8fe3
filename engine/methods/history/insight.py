"""What NROY says: how far the parameters are pinned down, and whether more waves would pay."""

from collections.abc import Sequence

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.words import listing, number
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.objective.aims import aims
from climtune.engine.objective.demands import broken_relations
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.study import Study

# The limit on the points of NROY that go into histograms.
MOST_POINTS = 20_000
# NROY has stopped shrinking if a wave leaves at least this share of what the one before left.
SETTLED = 0.8
# Once NROY has converged a lower cutoff is suggested, but none below this.
LOWEST_CUTOFF = 2.0


def binned(unit: Floats, bins: int) -> Ints:
    return np.clip((unit * bins).astype(int), 0, bins - 1)


def _entropy(labels: Ints) -> float:
    """Estimate the entropy of the labels in nats, with Miller and Madow's correction for a small sample."""
    counts = np.bincount(labels)
    shares = counts[counts > 0] / len(labels)
    return float(-shares @ np.log(shares) + (len(shares) - 1) / (2 * len(labels)))


def constrained(points: Floats) -> Floats:
    """For each parameter, the share of its range that NROY in effect rules out: 1 - exp(-KL from uniform)."""
    points = points[:MOST_POINTS]
    shares = []
    bins = int(np.clip(np.sqrt(len(points)) / 3, 4, 30))
    for values in points.T:
        width = float(np.ptp(values)) + 1e-12
        shares.append(1 - width * np.exp(_entropy(binned((values - values.min()) / width, bins))) / bins)
    return np.clip(shares, 0, 1)


def constrained_together(points: Floats) -> Floats:
    """For each pair, the share ruled out of what their own two ranges leave: 1 - exp(-mutual information)."""
    points = points[:MOST_POINTS]
    bins = int(np.clip(np.sqrt(len(points) / 20), 2, 16))
    ranks = binned(np.argsort(np.argsort(points, axis=0), axis=0) / len(points), bins).T
    table = np.full((len(ranks), len(ranks)), np.nan)
    for j, k in zip(*np.triu_indices(len(ranks), 1), strict=True):
        table[j, k] = table[k, j] = max(1 - np.exp(_entropy(ranks[j] * bins + ranks[k])) / bins**2, 0)
    return table


def error_budget(nroy: Nroy) -> dict[str, dict[str, float]]:
    """Return the sd of the emulator, of the observation and of the tolerance, for each metric of the live wave.

    The emulator's is its median over NROY.
    """
    surrogate = nroy.live.surrogate
    study = nroy.study
    points = (nroy.sample.points if len(nroy.sample.points) else nroy.cloud.points)[:200]
    x = study.space.mapping_to(surrogate.space)(points)
    targets = {target.name: target for target in study.targets}
    predictor = nroy.live.predictor(x)
    return {
        match.name: {
            "emulator": float(np.median(match.prediction(predictor).sd)) if len(x) else np.nan,
            "observation": targets[match.name].obs_error,
            "tolerance": targets[match.name].tolerance,
        }
        for match in nroy.live.matches
    }


def convergence(nroy: Nroy, fractions: Sequence[float]) -> tuple[bool, str]:
    """Return whether NROY has converged, and advice on what to do next, which may be empty."""
    if len(fractions) < 2 or not nroy.live.matches or fractions[-1] < SETTLED * fractions[-2]:
        return False, ""
    budget = error_budget(nroy)
    ranges = [match.name for match in nroy.live.matches if match.span]
    unsure = [
        name
        for name, errors in budget.items()
        if errors["emulator"] > np.hypot(errors["observation"], errors["tolerance"]) and name not in ranges
    ]
    if unsure:
        return False, f"NROY hardly shrank, but the emulator is still the main error in {listing(unsure, 3)}."
    if nroy.live.cutoff > LOWEST_CUTOFF:
        lower = max(nroy.live.cutoff - 0.5, LOWEST_CUTOFF)
        return True, f"NROY has converged. The cutoff can drop to {number(lower)} (press o)."
    return True, "NROY has converged: more waves would change little."


def matching_runs(study: Study) -> list[str]:
    """Return the runs that already match every target, best first (Bonnet et al. 2025, section 2.4).

    A run matches a tuned target if it misses by no more than the observation's error and the tolerance together. It
    must also meet the constraints and keep the relations. A run that lacks one of these outputs does not match.
    """
    matching = np.ones(len(study.done), dtype=bool)
    for aim in aims(study):
        if aim.role != "watch":
            allowed_miss = aim.source.sd if aim.role == "tune" else 0.0
            matching &= np.abs(aim.error(study.all_outputs)) <= allowed_miss
    runs = (run for run, _ in ranked_runs(study) if matching[study.position[run.id]])
    return [run.id for run in runs if not broken_relations(study, run.parameters)]


def matching_note(ids: Sequence[str]) -> str:
    who = f"Run {ids[0]} already matches" if len(ids) == 1 else f"Runs {listing(ids, 3)} already match"
    return f"{who} every target, within the observations' errors and the tolerances."


def why_full(nroy: Nroy) -> str:
    """Say why the live wave rules nothing out, and what would make it."""
    if not nroy.live.matches:
        return "NROY is 100%, because no target has a useful emulator yet. Add runs."
    if nroy.live.allowed_misses >= len(nroy.live.matches):
        return "NROY is 100%, because every target may be missed. Lower allowed_misses."
    name = max(nroy.implausibilities, key=lambda name: nroy.implausibilities[name].max())
    [match] = [match for match in nroy.live.matches if match.name == name]
    errors = error_budget(nroy)[name]
    cutoff = nroy.live.cutoff
    if nroy.implausibilities[name].max() > cutoff:
        return "NROY is 100%, because no point misses more targets than it may. Lower allowed_misses."
    worst = number(float(nroy.implausibilities[name].max()), 2)
    why = f"NROY is 100%. {name} comes nearest to ruling anything out, with an implausibility of {worst}"
    why += f" against a cutoff of {number(cutoff)}."

    predicted = match.prediction(nroy.predictions.__getitem__)
    misses = np.abs(match.miss(predicted.mean))
    if not misses.any():
        return f"{why} Every point is predicted to lie within its range. Narrow that range, or add a target."
    # The variance of the target at which half of the points would go.
    needed = float(np.median((misses / cutoff) ** 2 - predicted.variance))
    weight = next(target.weight for target in nroy.study.targets if target.name == name)
    room = needed * weight - errors["observation"] ** 2
    if room > 0:
        return f"{why} A tolerance of {number(room**0.5, 2)}, not {number(errors['tolerance'])}, would halve NROY."
    if needed > 0:
        return f"{why} Its obs_error hides what the parameters do. Add a better known target, or widen the ranges."
    return f"{why} The emulator's error and the noise hide what the parameters do. Add runs, or make them longer."
