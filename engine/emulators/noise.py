"""The noise from run to run, as far as it is known without an emulator.

Its sources, best first, are the user's matrix, replicates, and the years within each run.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.study import Study

GIVEN = "noise_covariance"
REPLICATES = "replicates"
YEARS = "years"
RESIDUALS = "emulator"
# The degrees of freedom that the user's word is worth. They are few, since noise is measured at one point, and the
# emulator's noise term must also take up roughness (Gramacy and Lee 2012, https://doi.org/10.1007/s11222-010-9224-x).
GIVEN_DEGREES_OF_FREEDOM = 4.0
# With fewer degrees of freedom than this, replicates give way to the years.
FEWEST_REPLICATES = 4


@dataclass(frozen=True)
class Noise:
    """An estimate of each output's noise variance. Where nothing is known, `degrees_of_freedom` is 0."""

    variance: Floats
    degrees_of_freedom: Floats
    sources: Sequence[str] = ()

    @classmethod
    def unknown(cls, outputs: int) -> "Noise":
        return cls(np.zeros(outputs), np.zeros(outputs), [""] * outputs)

    @classmethod
    def of_samples(cls, samples: Floats, source: str) -> "Noise":
        """Estimate the noise from independent samples of it, shape (samples, outputs), with NaN where missing."""
        degrees_of_freedom = np.isfinite(samples).sum(axis=0).astype(float)
        return cls(
            np.nansum(samples**2, axis=0) / np.maximum(degrees_of_freedom, 1),
            degrees_of_freedom,
            [source] * samples.shape[1],
        )

    def __getitem__(self, columns: Ints | list[int]) -> "Noise":
        sources = [self.sources[k] for k in columns] if self.sources else ()
        return Noise(self.variance[columns], self.degrees_of_freedom[columns], sources)

    def scaled(self, scale: Floats) -> "Noise":
        return Noise(self.variance / scale**2, self.degrees_of_freedom, self.sources)

    def over(self, worse: "Noise", fewest: float = 1) -> "Noise":
        """Return this estimate, but `worse` where that has more degrees of freedom and this has under `fewest`."""
        kept = (self.degrees_of_freedom >= fewest) | (self.degrees_of_freedom >= worse.degrees_of_freedom)
        sources = [
            source if keep else fallback
            for source, fallback, keep in zip(self.sources, worse.sources, kept, strict=True)
        ]
        return Noise(
            np.where(kept, self.variance, worse.variance),
            np.where(kept, self.degrees_of_freedom, worse.degrees_of_freedom),
            sources,
        )


def from_replicates(groups: Sequence[Sequence[int]], values: Floats) -> Noise:
    """Return the pooled variance within groups of replicates, which are rows of `values` (runs, outputs)."""
    squares, degrees_of_freedom = np.zeros((2, values.shape[1]))
    for rows in (values[list(group)] for group in groups):
        runs = np.maximum(np.isfinite(rows).sum(axis=0), 1)
        squares += np.nansum((rows - np.nansum(rows, axis=0) / runs) ** 2, axis=0)
        degrees_of_freedom += runs - 1
    return Noise(
        squares / np.maximum(degrees_of_freedom, 1), degrees_of_freedom, [REPLICATES] * len(degrees_of_freedom)
    )


def weather_samples(study: Study) -> Floats:
    """Return samples of the fields' noise from the runs' years, shape (samples, all outputs), NaN where missing."""
    parts = [np.zeros((0, study.all_outputs.shape[1]))]
    for run in study.done:
        by_field = {field.name: field.weather[run.id] for field in study.fields if run.id in field.weather}
        if by_field:
            parts.append(np.full((max(map(len, by_field.values())), parts[0].shape[1]), np.nan))
            for name, samples in by_field.items():
                parts[-1][: len(samples), study.field_columns[name]] = samples
    return np.vstack(parts)


def _from_years(study: Study) -> Noise:
    """Estimate the noise of a run's mean from the variation between its years, pooled over the runs."""
    noise = Noise.of_samples(study.derived(weather_samples), YEARS)
    column = study.column
    for run in study.done:
        for name in run.years.keys() & column.keys():
            k = column[name]
            degrees_of_freedom = max(run.years[name] - 1, 1)
            noise.degrees_of_freedom[k] += degrees_of_freedom
            run_variance = run.metrics[f"{name}_sd"] ** 2 / run.years[name]
            noise.variance[k] += (run_variance - noise.variance[k]) * degrees_of_freedom / noise.degrees_of_freedom[k]
    return noise


def given_noise(study: Study) -> tuple[list[int], Floats]:
    """Return the outputs that the user's noise covariance names, and the covariance between them."""
    if not study.noise_covariance.names:
        return [], study.noise_covariance.matrix
    tiles = (f"{field.name} {region}" for field in study.fields for region in field.regions)
    return study.noise_covariance.among([*(target.name for target in study.targets), *tiles])


def known_noise(study: Study) -> Noise:
    """Return each output's noise, from the best source that it has."""
    outputs = study.all_outputs.shape[1]
    columns, matrix = study.derived(given_noise)
    given = Noise(np.zeros(outputs), np.zeros(outputs), [GIVEN] * outputs)
    given.variance[columns] = matrix.diagonal()
    given.degrees_of_freedom[columns] = GIVEN_DEGREES_OF_FREEDOM
    replicated = from_replicates(study.replicates, study.all_outputs)
    measured = replicated.over(_from_years(study), FEWEST_REPLICATES)
    return given.over(measured)
