"""Candidates at the paper's size, on synthetic maps: 102 members, 30 parameters, 5 fields, 100,000 samples."""

import numpy as np

from benchmarks.problems import wide_problem
from benchmarks.synthetic import scalar_study, with_maps
from benchmarks.timing import in_fresh_process, seconds, show
from climtune.engine.methods.candidates import method
from climtune.engine.methods.candidates.options import Options


def candidate_seconds(rows: int) -> float:
    study = with_maps(scalar_study(wide_problem(30, 1), np.random.default_rng(0).random((103, 30))), 5, rows)
    return seconds(lambda: method.analyse(study, Options.model_validate({"emulator": "linear"})), 1)


def main() -> None:
    usual, memory = in_fresh_process(candidate_seconds, 128)
    show(
        "from loaded fields of 32,768 points to candidates",
        usual,
        "s",
        "ten times the points",
        in_fresh_process(candidate_seconds, 405)[0],
    )
    show("its peak memory", memory, "MB")
