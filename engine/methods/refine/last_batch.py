"""How the last batch went, which says how far the emulators can be followed."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.objective.inference.answer import answer
from climtune.engine.objective.prior import Prior
from climtune.engine.study import Run, Study

OPTIMUM, ALTERNATIVE = "optimum", "alternative"


@dataclass(frozen=True)
class Batch:
    """`runs` are those that finished, and `width` their scatter, in units of the prior's.

    `missed` is their squared error when the other runs predict them, over what weather and structural error come to.
    """

    runs: list[Run]
    width: float
    missed: float


def width(study: Study, moves: Floats) -> float:
    return float(np.sqrt(np.mean(np.linalg.solve(study.derived(Prior.of).root, moves.T) ** 2)))


def last_batch(study: Study) -> Batch | None:
    """The latest that was laid about an optimum, and of which something has finished."""
    batches: list[list[Run]] = []
    for run in (run for run in study.runs if run.label in (OPTIMUM, ALTERNATIVE)):
        if run.label == OPTIMUM or not batches or run.step != batches[-1][0].step:
            batches.append([])
        batches[-1].append(run)
    finished = ([run for run in batch if run.status == "done"] for batch in reversed(batches))
    if not (runs := next(filter(None, finished), None)):
        return None
    rows, found = [study.position[run.id] for run in runs], study.derived(answer)
    emulated, unit = found.emulated, study.unit[rows, : len(study.space)]
    moves = unit[1:] - unit[0] if runs[0].label == OPTIMUM else unit - unit.mean(axis=0)
    left_out = emulated.hidden_errors[rows]
    missed = (left_out**2).sum(axis=1).mean() / (emulated.noise + found.posterior.errors.structural).diagonal.sum()
    return Batch(runs, width(study, moves) if rows[1:] else 0.0, float(missed))
