"""A run's metrics and fields from its NetCDF output, and targets from observations."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.fields.averaging import Averager
from climtune.engine.fields.grid import Chart
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.source import READER, fingerprint
from climtune.sessions.outputs import kept_maps
from climtune.sessions.settings.fields import Measured
from climtune.sessions.settings.objective import MetricSettings
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


def _regional_mean(space: Workspace, chart: Chart, metric: Measured) -> float:
    region = space.settings.region(metric.region, metric.tiles)
    if region is None:
        return chart.mean

    def averager() -> Averager:
        return Averager.between(chart.grid, None, [kept_maps.region_of(space, region)])

    value = space.memo.get("region", fingerprint(chart.grid.key, region), averager, keep=2000)(chart.values)[0]
    if np.isnan(value):
        raise InputError(f"{metric.variable} has no values in its region.")
    return float(value)


def observed_values(space: Workspace, metric: MetricSettings) -> tuple[list[float], str]:
    """One from each product, and their units: the metric's own, or else those of the first."""
    found = kept_maps.products(space, metric, metric.obs)
    units, positive = metric.units or found[0][1].units, found[0][1].positive
    charts = (kept_maps.converted(chart, units, offset, positive) for _, chart, offset, _ in found)
    return [_regional_mean(space, chart, metric) for chart in charts], units


def _conversion(space: Workspace, chart: Chart, metric: MetricSettings) -> tuple[float, float, Chart]:
    """The factor and the offset, and the chart to whose units and sign they lead."""
    like = kept_maps.products(space, metric, metric.obs)[0][1] if metric.obs else replace(chart, units="")
    return *kept_maps.conversion_of(chart, metric.units or like.units, like.positive), like


def yearly_means(space: Workspace, run: RunRecord, metric: MetricSettings) -> list[float]:
    """The years are known only for the mean over the whole grid."""
    with Library() as library:
        chart = kept_maps.read_run(space, library, run, metric)[0]
    factor, offset, _ = _conversion(space, chart, metric)
    return [] if metric.region else [factor * value + offset for value in chart.years]


def _scalars(space: Workspace, chart: Chart, name: str, metric: MetricSettings, assumed: list[str]) -> dict[str, float]:
    factor, offset, like = _conversion(space, chart, metric)
    assumed += [kept_maps.reversal(like)] * (factor < 0)
    found = {name: factor * _regional_mean(space, chart, metric) + offset}
    if f"{name}_sd" in space.settings.metrics:
        return found
    if len(chart.years) > 1 and not metric.region:
        found[f"{name}_sd"] = abs(factor) * float(np.std(chart.years, ddof=1))
    elif chart.weather is not None:
        with suppress(InputError):
            strays = [_regional_mean(space, Chart(chart.grid, sample), metric) for sample in chart.weather]
            spread = abs(factor) * float(np.sqrt(chart.year_count * np.mean(np.square(strays))))
            found |= {f"{name}_sd": spread} if np.isfinite(spread) else {}
    return found


def measure(space: Workspace, run: RunRecord, wanted: Iterable[str]) -> tuple[dict[str, float], dict[str, Any]]:
    """The metrics, and a reading for each of the wanted keys, with a `gap` if it could not be taken."""
    settings, metrics, readings = space.settings, dict[str, float](), {}
    read: dict[str, tuple[Chart, str]] = {}
    with Library() as library:
        for key in wanted:
            kind, _, name = key.partition(" ")
            source = settings.metrics[name] if kind == "metric" else settings.fields[name]
            reading: dict[str, Any] = {"recipe": settings.recipes[key], "reader": READER}
            try:
                fresh = source.recipe not in read
                chart, stamps = read[source.recipe] = read.get(source.recipe) or kept_maps.read_run(
                    space, library, run, source
                )
                # What is the same for all that are read alike is noted with the first.
                assumed = list(chart.assumed) * fresh
                reading |= {"extent": [*chart.extent, float(chart.grid.area.sum())]} if fresh and chart.extent else {}
                if isinstance(source, MetricSettings):
                    metrics |= _scalars(space, chart, name, source, assumed)
                    reading |= {"years": chart.year_count} if chart.year_count > 1 else {}
                else:
                    reading |= {"stamps": stamps, "size": float(np.nanmean(np.abs(chart.values)))}
                reading |= {"assumed": assumed} if assumed else {}
            except InputError as error:
                reading["gap"] = str(error).rstrip(".")
            readings[key] = reading
    return metrics, readings
