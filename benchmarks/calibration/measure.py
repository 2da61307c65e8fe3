"""Runs trials and adds up what they find.

>>> tally = measure("smooth", ["intervals"], seeds=range(1000, 1010))["intervals"]
>>> 0.8 < tally.mean("held") < 1
True
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.calibration.claims import CLAIMS, Findings
from benchmarks.calibration.trial import Trial
from climtune.engine.base.errors import ClimtuneError

# The tests start at this seed. Lower ones are for choosing settings.
FIRST_SEED = 1000
# The figures start at this one. No setting and no test depends on it.
FIRST_REPORTED_SEED = 2000


@dataclass(frozen=True)
class Record:
    """What one trial found of each kind of claim, and the message for each that climtune refused to make."""

    findings: dict[str, Findings]
    refusals: dict[str, str]
    seconds: float


@dataclass(frozen=True)
class Tally:
    """Each trial's findings about one kind of claim."""

    trials: Sequence[Findings]

    @classmethod
    def of(cls, records: Iterable[Record], claim: str) -> "Tally":
        return cls([record.findings[claim] for record in records if record.findings.get(claim)])

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for findings in self.trials for name in findings))

    def values(self, name: str) -> list[float]:
        return [value for findings in self.trials for value in findings.get(name, [])]

    def mean(self, name: str) -> float:
        return float(np.mean(self.values(name)))

    @property
    def count(self) -> int:
        return len(self.values("held"))

    @property
    def standard_error(self) -> float:
        """The standard error of the share that held. Each trial is a cluster, as its claims tend to fail together."""
        trials = len(self.trials)
        if trials < 2:
            return np.nan
        share = self.mean("held")
        residuals = np.array([sum(findings["held"]) - share * len(findings["held"]) for findings in self.trials])
        return float(np.sqrt(residuals @ residuals * trials / (trials - 1)) / self.count)


def run_trial(family: str, claims: Sequence[str], seed: int) -> Record:
    started = time.process_time()
    trial = Trial(family, seed)
    findings = {}
    refusals = {}
    for claim in claims:
        try:
            findings[claim] = CLAIMS[claim](trial)
        except ClimtuneError as error:
            refusals[claim] = str(error)
        except Exception as error:
            error.add_note(f'In the family "{family}", with the seed {seed}, while checking {claim}.')
            raise
    return Record(findings, refusals, time.process_time() - started)


def measure(family: str, claims: Sequence[str], seeds: Iterable[int]) -> dict[str, Tally]:
    """Run a trial for each seed, in this process, and return a tally for each kind of claim."""
    records = [run_trial(family, claims, seed) for seed in seeds]
    return {claim: Tally.of(records, claim) for claim in claims}
