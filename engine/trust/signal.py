"""How the noise compares with what the parameters do, and how long runs must be for that to show."""

from contextlib import suppress
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.emulators.noise import RESIDUALS, known_noise
from climtune.engine.study import Study

# A target is resolved when the signal, or its tolerance, is this many times the noise.
RESOLVED = 2.0


def noise_ratios(study: Study) -> dict[str, float]:
    """Return the ratio of the RMS sd between years to the sd between runs, for each metric whose runs give both."""
    ratios = {}
    for target, values in zip(study.targets, study.outputs.T, strict=True):
        yearly_sds = [run.metrics[key] for run in study.done if (key := f"{target.name}_sd") in run.metrics]
        if yearly_sds and np.isfinite(values).sum() > 1 and (signal := np.nanstd(values, ddof=1)) > 0:
            ratios[target.name] = float(np.sqrt(np.mean(np.square(yearly_sds))) / signal)
    return ratios


def signal_to_noise(study: Study) -> dict[str, dict[str, Any]]:
    """Return the signal and the noise of each metric, and of each field as an RMS over its tiles.

    Both are standard deviations. The signal's variance is that between the runs, less the noise's.

    `length` is how many times as long as now runs must be to resolve the signal, since noise falls as its root.
    """
    known = study.derived(known_noise)
    variance = np.where(known.degrees_of_freedom > 0, known.variance, np.nan)
    sources = np.where(known.degrees_of_freedom > 0, known.sources, RESIDUALS)
    if np.isnan(variance).any():
        with suppress(WorkError):
            emulator = study.derived(fit_emulator)
            variance = np.where(np.isnan(variance) & np.isfinite(emulator.offset), emulator.noise.diagonal, variance)
    total_variance = np.ma.masked_invalid(study.all_outputs).var(axis=0, ddof=1).filled(np.nan)

    def entry(columns: slice, area: Floats, tolerance: float) -> dict[str, Any]:
        noise = float(np.sqrt(variance[columns] @ area))
        signal = float(np.sqrt(np.maximum(total_variance[columns] @ area - noise**2, 0)))
        lengths = [(RESOLVED * noise / size) ** 2 if size else np.nan for size in (signal, tolerance)]
        values = {
            "noise": noise,
            "signal": signal,
            "ratio": signal / noise if noise else np.inf,
            "source": str(sources[columns][0]),
        }
        return values | dict(zip(("length", "length_for_tolerance"), lengths, strict=True))

    entries = {t.name: entry(slice(k, k + 1), np.ones(1), t.sd) for k, t in enumerate(study.targets)}
    entries |= {f.name: entry(study.field_columns[f.name], f.tile_area, f.sd) for f in study.fields}
    return {name: result for name, result in entries.items() if np.isfinite(result["noise"])}
