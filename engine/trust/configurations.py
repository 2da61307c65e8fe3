"""What the other configurations give the main one, and what is said of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from climtune.engine.base.words import listing
from climtune.engine.emulators.pooling import pool_of
from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE, emulate
from climtune.engine.objective.regime import without_other_regimes
from climtune.engine.study import Related, Study


def apart(whole: Study, costs: dict[str, float], earlier: set[str], main: str = "") -> Study:
    """Split a study by configuration: return the main one's study, with the others as its `related`.

    Its runs gain emulated values of any metric that only another configuration gives, so that every score has those.
    """
    if not (names := sorted({run.configuration for run in whole.runs} - {main})):
        return whole
    related = [
        Related(name, without_other_regimes(whole.only(name)), costs.get(name, 1.0), name in earlier) for name in names
    ]
    study = replace(whole.only(main), related=tuple(related))
    borrowed = dict[str, str]()
    metrics = {run.id: dict(run.metrics) for run in study.done}
    for other in (other for other in related if not other.earlier and study.done):
        outputs = other.study.outputs
        lacking = ~np.isfinite(study.outputs).any(axis=0)
        has_enough = np.isfinite(outputs).sum(axis=0) >= FEWEST_RUNS_TO_VALIDATE
        varies = np.fmax.reduce(outputs, initial=-np.inf) > np.fmin.reduce(outputs, initial=np.inf)
        can_borrow = lacking & has_enough & varies
        wanted = [t.name for t, can in zip(study.targets, can_borrow, strict=True) if can and t.name not in borrowed]
        if wanted:
            surrogate = emulate(other.study, wanted)
            centre = {p.name: p.centre for p in surrogate.space.parameters}
            means = surrogate.bank.mean(surrogate.space.unit({**centre, **run.parameters} for run in study.done))
            for run, row in zip(study.done, means.tolist(), strict=True):
                metrics[run.id] |= zip(surrogate.names, row, strict=True)
            borrowed |= dict.fromkeys(surrogate.names, other.name)
    runs = tuple(replace(run, metrics=metrics.get(run.id, run.metrics)) for run in study.runs)
    return replace(study, runs=runs, borrowed=borrowed)


def configuration_report(study: Study) -> dict[str, dict[str, Any]]:
    return {link.name: {k: v for k, v in vars(link).items() if k != "name"} for link in study.derived(pool_of).links}


def configuration_notes(study: Study) -> list[str]:
    notes = [
        f'Warning: the configuration "{link.name}" says too little about the main one, and is discounted. Only '
        f"{link.shared:.0%} of what the parameters do in it is what they do in the main one."
        for link in study.derived(pool_of).links
        if not link.used
    ]
    for name in dict.fromkeys(study.borrowed.values()):
        lent = listing(metric for metric, lender in study.borrowed.items() if lender == name)
        notes.append(f'Only the configuration "{name}" gives {lent}, so the runs\' scores use emulated values of that.')
    return notes
