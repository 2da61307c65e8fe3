"""Learns where in the parameter space the model crashes, or falls into another regime."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import count, listing
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.emulator import remembered_bank
from climtune.engine.study import Study

FEWEST_CRASHES = 2
# Hidden crashes must look this much riskier than hidden successes. If not, the failures are put down to the machine.
LEAST_CONTRAST = 0.15
TOLERATED_RISK = 0.2


@dataclass(frozen=True)
class CrashMap:
    bank: Bank | None = None
    note: str = ""
    key: str = ""

    def risk(self, unit: Floats) -> Floats:
        return np.clip(self.bank.mean_one(0, unit), 0, 1) if self.bank else np.zeros(len(unit))


def crash_map(study: Study) -> CrashMap:
    """An emulator of a metric that is 1 for a crash and 0 for a finished run."""
    runs = [run for run in study.runs if run.crashed or run.status == "done"]
    crashed = np.array([run.crashed for run in runs], dtype=bool)
    if crashed.sum() < FEWEST_CRASHES or (~crashed).sum() < FEWEST_CRASHES:
        return CrashMap()
    unit = study.space.unit(run.parameters for run in runs)
    folds = (np.argsort(np.argsort(crashed, kind="stable")) % 5).astype(float)
    bank, key = remembered_bank(study.memo, "gp", Training.of(unit, crashed[:, None].astype(float)), folds)
    guesses = bank.checked.mean[:, 0]
    if np.nanmean(guesses[crashed]) - np.nanmean(guesses[~crashed]) < LEAST_CONTRAST:
        return CrashMap()
    shift = unit[crashed].mean(axis=0) - unit[~crashed].mean(axis=0)
    leading = [j for j in np.argsort(-np.abs(shift))[:3].tolist() if abs(shift[j]) > 0.6 * np.abs(shift).max()]
    where = listing(f"{'high' if shift[j] > 0 else 'low'} {study.space.names[j]}" for j in leading)
    odd = len(study.set_aside or ())
    how = "crashed" if not odd else "left the regime" if odd == crashed.sum() else "crashed or left the regime"
    note = f"{count(int(crashed.sum()), 'run')} {how}, mostly at {where}. New designs keep away from there."
    return CrashMap(bank, note, key)
