"""Finds runs whose output is absurd, before they can wreck a fit."""

from collections.abc import Mapping
from statistics import median

from climtune.engine.base.words import number

# An absurd value is this many times further from the median than the ordinary values are.
GAP = 50.0
# A metric with fewer runs than this is not checked.
FEWEST_RUNS_FOR_OUTLIERS = 5


def absurd_runs(values: Mapping[str, Mapping[str, float]]) -> dict[str, str]:
    """Return the runs that have an absurd value, each with the reason. `values` is by metric, and then by run.

    A few values are absurd when a gap of `GAP` times separates them from all the others. A long but unbroken tail, as a
    log-scaled parameter gives, is real behaviour and is kept.
    """
    reasons: dict[str, str] = {}
    for name, by_run in values.items():
        if len(by_run) < FEWEST_RUNS_FOR_OUTLIERS:
            continue
        usual = median(by_run.values())
        if max(abs(value - usual) for value in by_run.values()) <= abs(usual):
            continue
        ranked = sorted(((abs(value - usual), run) for run, value in by_run.items()), reverse=True)
        for suspects in range(max(1, len(ranked) // 5), 0, -1):
            rest = max(ranked[suspects][0], abs(usual) / GAP)
            if rest > 0 and ranked[suspects - 1][0] > GAP * rest:
                for _, run in ranked[:suspects]:
                    reason = f"{name} is {number(by_run[run])}, where other runs give about {number(usual)}"
                    reasons.setdefault(run, reason)
                break
    return reasons
