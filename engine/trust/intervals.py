"""What draws from the posterior say: intervals, other optima, and parameters that are free or trade off."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import listing, number, share
from climtune.engine.notes import Concern
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.inference.answer import answer
from climtune.engine.objective.inference.posterior import to_probits
from climtune.engine.objective.prior import Prior
from climtune.engine.study import Study
from climtune.engine.trust.chances import chances

# A parameter is unconstrained if its posterior occupies this share of its prior.
UNCONSTRAINED = 0.8
# Two parameters trade off if their correlation is stronger than this.
TRADE_OFF = 0.7


def posterior_draws(study: Study) -> Floats:
    best = study.derived(answer)
    return best.posterior.draws(study.derived(allowed_set), best.point)


def interval_ends(draws: Floats, point: Floats) -> Floats:
    """Return the ends of intervals that hold 90% of the draws, and the point. Shape (2, parameters).

    Each is the shortest of the central interval and the two one-sided ones, once they are shifted to reach the point.
    """
    ends = np.empty((2, len(point)))
    for j, values in enumerate(draws.T):
        rank = np.mean(values < point[j])
        tails = np.clip([0.05, 0.0, 0.1], rank - 0.9, rank)
        low, high = np.quantile(values, np.clip([tails, tails + 0.9], 0, 1))
        shortest = np.argmin(high - low)
        ends[:, j] = min(low[shortest], point[j]), max(high[shortest], point[j])
    return ends


def intervals(study: Study, draws: Floats) -> dict[str, list[float]]:
    ends = interval_ends(draws, study.derived(answer).point)
    return {
        p.name: p.legal_values(p.from_unit(ends[:, j])).tolist()
        for j, p in enumerate(study.space.parameters)
        if not p.choices
    }


def optima(study: Study, draws: Floats) -> list[dict[str, Any]]:
    """List the posterior's other allowed modes that hold at least 5% of the draws, the most probable first.

    A draw belongs to the mode whose normal approximation gives it the highest density. A mode within the answer's own
    normal approximation, or on the same ridge as the answer, is no other optimum. Nor is one with other choices, which
    `chances` covers.
    """
    best = study.derived(answer)
    posterior = best.posterior
    allowed = study.derived(allowed_set)
    probits = to_probits(np.vstack([best.point, draws]))
    nearest = np.argmax([mode.log_density(probits) for mode in posterior.modes], axis=0)
    chances = np.bincount(nearest[1:], minlength=len(posterior.modes)) / len(draws)
    others = []
    for k in np.argsort(-chances, kind="stable"):
        line = np.linspace(posterior.peaks[nearest[0]], posterior.peaks[k], 21)
        if np.ptp(line[:, study.space.is_switch], axis=0).max(initial=0) > 1e-6:
            continue
        depth = (posterior.density.terms(line) ** 2).sum(axis=1)
        # A dip of 4 in minus twice the log density is that of two standard deviations.
        if chances[k] >= 0.05 and depth.max() > depth[[0, -1]].max() + 4 and allowed.contains(line[-1:])[0]:
            others.append({"parameters": study.space.points(line[-1:])[0], "chance": float(chances[k])})
    return others


def unconstrained(study: Study, draws: Floats) -> list[str]:
    """List the parameters whose posterior is spread nearly as widely as their prior.

    The prior is cut into 20 equally probable bins, and the posterior's entropy says how many of them it occupies.
    """
    from scipy.special import entr

    before = study.derived(Prior.of).spread(study.rng("prior").random((4096, len(study.space))))
    edges = np.quantile(before, np.linspace(0, 1, 21)[1:-1], axis=0)
    shares = [np.bincount(np.searchsorted(edges[:, j], draws[:, j])) / len(draws) for j in range(len(study.space))]
    occupied = [np.exp(entr(each).sum()) / 20 for each in shares]
    return [name for name, part in zip(study.space.names, occupied, strict=True) if part > UNCONSTRAINED]


def trade_offs(study: Study, draws: Floats) -> list[dict[str, Any]]:
    """List the pairs of parameters of which one can make up for the other, the strongest first."""
    anomalies = (draws - draws.mean(axis=0)) * ~study.space.is_switch
    anomalies /= np.linalg.norm(anomalies, axis=0) + 1e-300
    correlation = np.triu(anomalies.T @ anomalies, 1)
    names = study.space.names
    pairs = sorted(np.argwhere(np.abs(correlation) > TRADE_OFF).tolist(), key=lambda pair: -abs(correlation[*pair]))
    return [{"parameters": [names[i], names[j]], "correlation": float(correlation[i, j])} for i, j in pairs]


def posterior_results(study: Study, draws: Callable[[], Floats]) -> dict[str, Callable[[], Any]]:
    """Return the entries of a result that need draws. Each is a function, so none are drawn until one is asked for."""
    return {
        "intervals": cache(lambda: intervals(study, draws())),
        "chances": cache(lambda: chances(study.space, draws()) if study.space.switches else {}),
        "optima": lambda: optima(study, draws()),
        "unconstrained": lambda: unconstrained(study, draws()),
        "trade_offs": lambda: trade_offs(study, draws()),
    }


def _optimum_note(study: Study, optimum: dict[str, Any]) -> str:
    values = optimum["parameters"]
    distance = np.abs(study.space.unit([values])[0] - study.derived(answer).point)
    names = [study.space.names[j] for j in np.argsort(-distance)[:4] if distance[j] >= distance.max() / 3]
    where = listing(f"{name} = {number(values[name], 3)}" for name in names)
    chance = share(round(optimum["chance"], 2))
    return Concern.EMULATOR.of(f"Warning: another optimum, with a chance of {chance}, lies at {where}.")


def posterior_notes(study: Study, draws: Floats) -> list[str]:
    others = optima(study, draws)
    notes = [_optimum_note(study, optimum) for optimum in others]
    if loose := unconstrained(study, draws):
        notes.append(f"The targets do not constrain {listing(loose)}.")
    if pairs := [" against ".join(pair["parameters"]) for pair in trade_offs(study, draws)]:
        notes.append(f"These trade off, so that one can make up for the other: {listing(pairs, 4)}.")
    return notes
