"""Takes a run's metrics, fields and series from its output, and says in a reading for each how that went.

A reading has the `recipe` and the `reader` by which it was taken, the settings that it was taken `against`, and the
`inputs` that it came from. If it could not be taken, it has a `gap` where the run's output is at fault, and is
`unmatched` where the comparison with the observations is. That of a field or a series has the mean `size` of the
output, and a `checksum` of the values that were compared.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.fields.regions import GLOBE
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.source import READER
from climtune.sessions.outputs.comparing import Pairing, RunOutput, line_of
from climtune.sessions.outputs.observations import NoFiles
from climtune.sessions.sampling.comparison import Comparison, common_units, conversion_of
from climtune.sessions.settings.objective import MetricSettings
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

Reading = dict[str, Any]


def _yearly_means(pairing: Pairing) -> list[float]:
    """Return a metric's mean in each year. There are none unless it is a plain mean over the whole grid."""
    sides = pairing.sides
    model = sides[0].variable
    everywhere = pairing.question.region is GLOBE and all(side.variable.is_complete for side in sides[1:])
    if not everywhere or not pairing.is_plain_mean or model.thickness is not None:
        return []
    factor, offset = conversion_of(model.chart, *common_units(pairing.question, sides))
    return [factor * value + offset for value in model.chart.years]


def yearly_means(workspace: Workspace, run: RunRecord, name: str) -> list[float]:
    with Library() as library:
        return _yearly_means(Pairing(RunOutput(workspace, library, run), f"metric {name}"))


def _interannual_sd(pairing: Pairing, comparison: Comparison) -> float:
    """Return the standard deviation of a metric between years, or NaN if that is unknown."""
    if len(years := _yearly_means(pairing)) > 1:
        return float(np.std(years, ddof=1))
    if comparison.weather is None:
        return np.nan
    return float(np.sqrt(pairing.model.variable.chart.year_count * np.mean(comparison.weather**2)))


def _take_metric(pairing: Pairing, comparison: Comparison, reading: Reading) -> dict[str, float]:
    """Return a metric's value and interannual standard deviation by name, and add its observations to the reading."""
    name = pairing.key.removeprefix("metric ")
    value, *observed = comparison.values.ravel().tolist()
    metrics = {name: value}
    if observed:
        reading |= {"observed": observed, "units": comparison.units}
    if comparison.errors is not None and np.isfinite(error := comparison.errors.item()):
        reading["error"] = error
    if np.isfinite(sd := _interannual_sd(pairing, comparison)):
        reading["years"] = pairing.model.variable.chart.year_count
        if f"{name}_sd" not in pairing.workspace.settings.metrics:
            metrics[f"{name}_sd"] = sd
    return metrics


def _take(pairing: Pairing, reading: Reading, earlier: Reading) -> dict[str, float] | None:
    """Add the comparison to the reading, and return any metrics. Return None if the earlier ones still hold."""
    if earlier.get("inputs") == pairing.inputs:
        reading |= earlier | reading
        return None
    compared = pairing.compared()
    comparison = compared.comparison
    reading |= {"inputs": compared.inputs, "line": line_of(pairing.measured, comparison, pairing.cuts_layer)}
    if compared.stale:
        reading["stale"] = compared.stale
    if not isinstance(pairing.measured, MetricSettings):
        reading["size"] = float(np.nanmean(np.abs(pairing.model.variable.chart.values)))
        reading["checksum"] = digest(comparison.values[0])[:12]
        return {}
    if comparison.notes:
        reading["notes"] = list(comparison.notes)
    return _take_metric(pairing, comparison, reading)


def _of_the_output(pairing: Pairing) -> Reading:
    """Return the part of a reading that says how much the output covers, and what was assumed of it."""
    chart = pairing.model.variable.chart
    reading: Reading = {"assumed": list(chart.assumed)} if chart.assumed else {}
    if chart.extent:
        reading["extent"] = [*chart.extent[:2], float(chart.grid.area.sum())]
    return reading


def measure(
    workspace: Workspace, run: RunRecord, wanted: Iterable[str], earlier: dict[str, Reading]
) -> tuple[dict[str, float], dict[str, Reading]]:
    """Return a run's metrics, and a reading for each wanted key.

    An `earlier` reading with the same inputs is reused.
    """
    settings = workspace.settings
    metrics: dict[str, float] = {}
    readings = {}
    seen = set()
    with Library() as library:
        output = RunOutput(workspace, library, run)
        for key in wanted:
            reading: Reading = {"recipe": settings.recipes[key], "reader": READER}
            if key in settings.against:
                reading["against"] = settings.against[key]
            readings[key] = reading
            try:
                pairing = Pairing(output, key)
            except InputError as error:
                reading |= {"gap": str(error).rstrip("."), "gone": isinstance(error, NoFiles)}
                continue
            # What is the same for all that are read alike is noted with the first.
            if id(pairing.model) not in seen:
                seen.add(id(pairing.model))
                reading |= _of_the_output(pairing)
            try:
                taken = _take(pairing, reading, earlier.get(key, {}))
            except InputError as error:
                reading["unmatched" if pairing.measured.obs else "gap"] = str(error).rstrip(".")
                continue
            metrics |= metrics_under(key, run.metrics) if taken is None else taken
    return metrics, readings


def metrics_under(key: str, metrics: dict[str, float]) -> dict[str, float]:
    """Return the metrics that come from the reading with this key: a value, and its interannual standard deviation."""
    name = key.removeprefix("metric ")
    return {metric: metrics[metric] for metric in (name, f"{name}_sd") if metric in metrics and name != key}
