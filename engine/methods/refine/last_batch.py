"""The labels of refine's runs, by which its last batch is found again."""

from climtune.engine.study import Run, Study

OPTIMUM = "optimum"
ALTERNATIVE = "alternative"


def last_batch(study: Study) -> list[Run]:
    """Return the finished runs of the latest batch that was laid about an optimum, and of which any has finished."""
    batches: list[list[Run]] = []
    for run in (run for run in study.runs if run.label in (OPTIMUM, ALTERNATIVE)):
        if run.label == OPTIMUM or not batches or run.step != batches[-1][0].step:
            batches.append([])
        batches[-1].append(run)
    finished = ([run for run in batch if run.status == "done"] for batch in reversed(batches))
    return next(filter(None, finished), [])
