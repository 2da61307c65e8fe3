"""Lays out scattered samples, of which each has its own time and position, along axes of time and of stations.

Such are Argo's profiles, a ship's track, and CF's point data and ragged arrays (CF conventions, chapter 9). They then
look like a table of stations, so that the model is sampled where and when each was taken.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.sessions.netcdf.datasets import STATION_DIMENSIONS, attribute, exact_numbers
from climtune.sessions.netcdf.formats.adapter import Dataset
from climtune.sessions.netcdf.phrases import time_unit

_FEATURES = r"point|timeseries|profile|trajectory|timeseriesprofile|trajectoryprofile"
_POSITIONS = {"latitude": r"lat(itude)?", "longitude": r"lon(gitude)?"}
_OF_STORAGE = r"_fillvalue|missing_value|scale_factor|add_offset|valid_(min|max|range)|_unsigned|coordinates"
# If times by stations would be more values than this, the samples are averaged by day.
MOST_VALUES = 20_000_000


@dataclass(frozen=True)
class _Samples:
    """The times and positions of scattered samples. `time` is a variable; the others have a value for each sample."""

    time: Any
    lat: Floats
    lon: Floats
    names: Any = None

    @property
    def dimension(self) -> str:
        return str(self.time.dimensions[0])


def _position(dataset: Any, kind: str) -> Any:
    for name, variable in dataset.variables.items():
        is_named = re.fullmatch(_POSITIONS[kind], name, re.I) or attribute(variable, "standard_name") == kind
        if is_named and variable.ndim == 1:
            return variable
    return None


def _station_of_each(dataset: Any, stations: str, samples: str) -> Ints | None:
    """Return the station to which each sample of a ragged array belongs, with -1 for an unused sample."""
    for variable in dataset.variables.values():
        if variable.dimensions == (stations,) and attribute(variable, "sample_dimension") == samples:
            counts = np.nan_to_num(exact_numbers(variable)).astype(int)
            unused = len(dataset.dimensions[samples]) - counts.sum()
            return None if unused < 0 else np.repeat([*range(len(counts)), -1], [*counts, unused])
        if variable.dimensions == (samples,) and attribute(variable, "instance_dimension") == stations:
            return np.nan_to_num(exact_numbers(variable), nan=-1).astype(int)
    return None


def _station_names(dataset: Any, stations: str) -> Any:
    for variable in dataset.variables.values():
        if attribute(variable, "cf_role") == "timeseries_id" and variable.dimensions[:1] == (stations,):
            values = np.ma.asarray(variable[...])
            if values.ndim == 2:
                return np.array([b"".join(row).decode("utf-8", "replace").strip() for row in values.filled(b"")])
            return values.data.astype(str)
    return None


def _samples(dataset: Any) -> _Samples | None:
    lat = _position(dataset, "latitude")
    lon = _position(dataset, "longitude")
    if lat is None or lon is None or lat.dimensions != lon.dimensions or lat.size < 2:
        return None
    places = lat.dimensions[0]
    is_declared = re.fullmatch(_FEATURES, attribute(dataset, "featureType"), re.I)
    if not (is_declared or re.fullmatch(f"{STATION_DIMENSIONS}|n_prof|time", places, re.I)):
        return None
    times = [
        variable
        for variable in dataset.variables.values()
        if variable.ndim == 1 and " since " in attribute(variable, "units")
    ]
    if not times:
        return None
    # Beside the time of the values, a station may have dates of its own, such as that of its opening.
    time = max(times, key=lambda variable: (variable.name.lower() in ("time", "juld"), variable.size))
    if time.dimensions == (places,):
        is_time = time.name.lower() in ("time", "juld", "date") or attribute(time, "standard_name") == "time"
        return _Samples(time, exact_numbers(lat), exact_numbers(lon)) if is_time else None
    station = _station_of_each(dataset, places, time.dimensions[0])
    if station is None or station.max() >= lat.size:
        return None
    names = _station_names(dataset, places)
    lats = np.where(station >= 0, exact_numbers(lat)[station], np.nan)
    return _Samples(time, lats, exact_numbers(lon)[station], None if names is None else names[station])


class _Scattered:
    """One variable as an array over time, stations and its other dimensions. Samples that coincide are averaged."""

    def __init__(self, variable: Any, used: Ints, record: Ints, station: Ints) -> None:
        self._variable = variable
        self._used = used
        self._record = record
        self._station = station
        self._values: Floats | None = None

    def __call__(self, index: Any) -> Floats:
        if self._values is None:
            self._values = exact_numbers(self._variable)[self._used]
        first, *rest = index if isinstance(index, tuple) else (index,)
        wanted = np.arange(self._record.max() + 1)[slice(None) if first is ... else first]
        records = np.atleast_1d(wanted)
        chosen = np.isin(self._record, records)
        places = (np.searchsorted(records, self._record[chosen]), self._station[chosen])
        total = np.zeros((len(records), self._station.max() + 1, *self._values.shape[1:]))
        count = np.zeros(total.shape)
        known = np.isfinite(self._values[chosen])
        np.add.at(total, places, np.where(known, self._values[chosen], 0))
        np.add.at(count, places, known)
        means = total / np.where(count > 0, count, np.nan)
        return means[(slice(None) if np.ndim(wanted) else 0, *rest)]


def _attributes(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs() if not re.fullmatch(_OF_STORAGE, name, re.I)}


def _stamps(samples: _Samples, used: Ints, stations: int) -> Floats:
    stamps = exact_numbers(samples.time)[used]
    unit = time_unit(attribute(samples.time, "units").split()[0])
    if unit and unit.days and len(np.unique(stamps)) * stations > MOST_VALUES:
        return (np.floor(stamps * unit.days) + 0.5) / unit.days
    return stamps


def as_stations(dataset: Any, path: Path) -> Any:
    """Return the dataset with its samples laid out by time and station, or the dataset itself if it has none."""
    samples = _samples(dataset)
    if samples is None:
        return dataset
    placed = (np.abs(samples.lat) <= 90) & (np.abs(samples.lon) <= 720)
    used = np.flatnonzero(placed & np.isfinite(exact_numbers(samples.time)))
    if not used.size:
        return dataset
    _, first, station = np.unique((samples.lat + 1j * samples.lon)[used], return_index=True, return_inverse=True)
    stamps, record = np.unique(_stamps(samples, used, len(first)), return_inverse=True)

    laid_out = Dataset(path, "SAMPLES", dataset.close)
    laid_out.attributes = _attributes(dataset) | {"featureType": "timeSeries"}
    time_attributes = {name: attribute(samples.time, name) for name in ("units", "calendar")}
    laid_out.add_array("time", ("time",), stamps, time_attributes)
    laid_out.add_array("lat", ("station",), samples.lat[used[first]], {"units": "degrees_north"})
    laid_out.add_array("lon", ("station",), samples.lon[used[first]], {"units": "degrees_east"})
    if samples.names is not None:
        laid_out.add_array("station_id", ("station",), samples.names[used[first]], {"cf_role": "timeseries_id"})
    axes = [samples.time.name, *(_position(dataset, kind).name for kind in _POSITIONS), *laid_out.variables]
    for name, variable in dataset.variables.items():
        is_sampled = variable.dimensions[:1] == (samples.dimension,)
        others = variable.dimensions[1:] if is_sampled else variable.dimensions
        if name in axes or np.dtype(variable.dtype).kind not in "fiu" or {"time", "station"} & set(others):
            continue
        for dimension in others:
            laid_out.add_dimension(dimension, len(dataset.dimensions[dimension]))
        attributes = _attributes(variable) | {"coordinates": attribute(variable, "coordinates")}
        if is_sampled:
            read = _Scattered(variable, used, record, station)
            laid_out.add_variable(name, ("time", "station", *others), np.dtype(float), read, attributes)
        else:
            laid_out.add_array(name, others, exact_numbers(variable), attributes)
    return laid_out
