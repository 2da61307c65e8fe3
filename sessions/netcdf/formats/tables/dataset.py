"""Builds a CF dataset from a table: its axes of time, stations and levels, and a variable for each column of values."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing
from climtune.sessions.netcdf.formats.adapter import Dataset
from climtune.sessions.netcdf.formats.tables.columns import Column, columns_of, is_axis, with_role
from climtune.sessions.netcdf.formats.tables.months_across import stacked
from climtune.sessions.netcdf.formats.tables.time_axis import Times, times_of
from climtune.sessions.netcdf.formats.tables.values import Axis, Values, flat_places
from climtune.sessions.readers.data_table import read_data_table
from climtune.sessions.readers.delimited import is_numeric
from climtune.sessions.readers.names import fold

_LATITUDE = {"units": "degrees_north", "standard_name": "latitude"}
_LONGITUDE = {"units": "degrees_east", "standard_name": "longitude"}
_UNIT_SUFFIXES = {"m": "m", "cm": "cm", "km": "km", "pa": "Pa", "hpa": "hPa", "mb": "hPa", "dbar": "dbar"}
# Positions are taken for a grid only if they have at least this many latitudes and longitudes.
FEWEST_GRID_LINES = 4


def _degrees(column: Column, hemispheres: str, limit: int) -> Floats:
    """Parse latitudes or longitudes. `hemispheres` are the letters that may follow a number, positive first."""
    pattern = re.compile(rf"(.*?)[ °]*((?<![a-z])[{hemispheres}])?", re.I | re.S)
    parts = [pattern.fullmatch(cell) or ("", cell, "") for cell in column.cells]
    values = replace(column, cells=[part[1] for part in parts]).complete_numbers()
    if np.abs(values).max() > limit:
        raise column.refuse(int(np.abs(values).argmax()), f"but must lie between -{limit} and {limit} degrees.")
    in_header = re.fullmatch(rf"(?:deg\w*?|°)?[ _]?({hemispheres[1]})(?:outh|est)?", column.units, re.I)
    letters = [part[2] or (in_header[1] if in_header else "") for part in parts]
    return np.where([letter.upper() == hemispheres[1] for letter in letters], -values, values)


def _fill_a_grid(lats: Floats, lons: Floats) -> bool:
    """Whether there is a row for every cell of an evenly spaced grid, as in a map that was written out as text."""
    rows = np.unique(lats)
    columns = np.unique(lons)
    if min(len(rows), len(columns)) < FEWEST_GRID_LINES or len(np.unique(lats + 1j * lons)) < rows.size * columns.size:
        return False
    # Gaussian latitudes are only nearly even.
    return all(np.allclose(np.diff(axis), np.diff(axis).mean(), rtol=0.05) for axis in (rows, columns))


def _level_attributes(column: Column, levels: Floats) -> dict[str, str]:
    attributes = {"axis": "Z", "units": column.units or _UNIT_SUFFIXES.get(column.name.lower().split("_")[-1], "")}
    if column.role == "pressure":
        return attributes
    if not attributes["units"]:
        attributes["units"] = "m"
        column.table.notes.append(f"{column.label} in {column.table.name} was taken to be in metres.")
    if levels.max() <= 0 and levels.min() < 0:
        attributes["positive"] = "up"
    elif column.role == "depth":
        attributes["positive"] = "down"
    elif not column.name.lower().startswith("z"):
        attributes["positive"] = "up"
    return attributes


class TableDataset(Dataset):
    """A table with the interface of a NetCDF dataset.

    `values` holds the columns of values by name. The dimensions are time, station and a level, or some of them.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "TABLE")
        self.table = read_data_table(path, is_axis)
        self.values: dict[str, Values] = {}
        self._axes: list[Axis] = []
        self._coordinates: list[str] = []
        self._columns = stacked(self.table) or columns_of(self.table, self.table.records())
        self._rows = len(self._columns[0].cells)
        self._is_headerless = not any(column.name for column in self._columns)
        if times := times_of(self._columns):
            self._add_time(times)
        self._add_positions()
        self._add_level()
        if not self._axes and self._rows > 1:
            names = listing([column.label for column in self._columns], 12)
            raise self.table.refuse(
                self.table.header_line,
                f"none of the columns ({names}) gives a time, a position or a level. "
                "Head one with time, date, year, lat and lon, or depth.",
            )
        self._add_values()

    def _take(self, *used: Column | None) -> None:
        """Remove columns that have become axes from those that may hold values."""
        self._columns = [column for column in self._columns if column not in used]

    def _add_time(self, times: Times) -> None:
        spans, places = np.unique(times.spans, axis=0, return_inverse=True)
        attributes = {"axis": "T", "standard_name": "time", **times.attributes}
        if np.ptp(spans, axis=1).any():
            attributes["bounds"] = "time_bnds"
            self.add_array("time_bnds", ("time", "bnds"), spans, {})
        self.add_array("time", ("time",), spans.mean(axis=1), attributes)
        self._axes.append(Axis("time", len(spans), places.ravel()))
        self._take(*times.columns)

    def _add_axis(self, name: str, of_each_row: Floats, attributes: dict[str, str]) -> None:
        values, places = np.unique(of_each_row, return_inverse=True)
        self.add_array(name, (name,), values, attributes)
        self._axes.append(Axis(name, len(values), places))

    def _add_positions(self) -> None:
        """Add stations, a single site or a grid, or for latitudes alone the bands of a zonal mean."""
        lat = with_role(self._columns, "lat")
        lon = with_role(self._columns, "lon")
        labels = [column for column in self._columns if column.role == "station"]
        self._take(*labels)
        if lat is None:
            self.attributes["latitude"] = self.table.stated_number("((site|station) )?lat(itude)?")
            self.attributes["longitude"] = self.table.stated_number("((site|station) )?lon(g|gitude)?")
            return
        self._take(lat, lon)
        lats = _degrees(lat, "NS", 90)
        if lon is None:
            self._add_axis("lat", lats, _LATITUDE)
            return
        lons = _degrees(lon, "EW", 360)
        if not labels and _fill_a_grid(lats, lons):
            self.table.notes.append(f"The positions in {self.table.name} were taken as the cells of a grid.")
            self._add_axis("lat", lats, _LATITUDE)
            self._add_axis("lon", lons, _LONGITUDE)
            return
        # macOS may store an accent apart from its letter, and the name would not be the one typed in the settings.
        names = [unicodedata.normalize("NFC", cell) for cell in labels[0].cells] if labels else [""] * self._rows
        # A station stays the same whatever the case and punctuation of its name.
        plain = {name: re.sub(r"[\W_]", "", fold(name)) for name in set(names)}
        spellings = {plain[name]: name for name in reversed(names)}
        keys = list(zip((spellings[plain[name]] for name in names), lats.tolist(), lons.tolist(), strict=True))
        stations = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        self._coordinates += ["lat", "lon"]
        self.attributes["featureType"] = "timeSeries" if self._axes else "point"
        identity = {"cf_role": "timeseries_id"}
        ids = np.array([name or f"{north:g}, {east:g}" for name, north, east in stations], dtype=object)
        if len(stations) == 1:
            self.add_array("lat", (), lats[0], _LATITUDE)
            self.add_array("lon", (), lons[0], _LONGITUDE)
            self.add_array("station_id", (), ids.reshape(()), identity)
            return
        self.add_array("lat", ("station",), [north for _, north, _ in stations], _LATITUDE)
        self.add_array("lon", ("station",), [east for _, _, east in stations], _LONGITUDE)
        self.add_array("station_id", ("station",), ids, identity)
        self._axes.append(Axis("station", len(stations), np.array([stations[key] for key in keys])))

    def _add_level(self) -> None:
        """Add a column like depth or pressure as the vertical axis, if it tells rows apart or never changes."""
        numeric = [column for column in self._columns if not column.holds_text]
        candidates = [column for role in ("depth", "height", "pressure") for column in numeric if column.role == role]
        if len(numeric) < 2 or self._rows < 2:
            return
        others = flat_places(self._axes, self._rows).tolist()
        separating = [c for c in candidates if len(set(zip(others, c.cells, strict=True))) > len(set(others))]
        constant = [column for column in candidates if len(set(column.cells)) == 1 and is_numeric(column.cells[0])]
        if not separating and not constant:
            for column in (column for column in candidates if column.role == "depth"):
                self.table.notes.append(
                    f"{self.table.name} has no profiles, so {column.label} was not taken as a level."
                )
            return
        column = (separating or constant)[0]
        levels, places = np.unique(column.complete_numbers(), return_inverse=True)
        self.add_array(column.name, (column.name,), levels, _level_attributes(column, levels))
        self._axes.append(Axis(column.name, len(levels), places, levels))
        self._take(column)

    def _add_values(self) -> None:
        # Under a header, a column without a name only numbers the rows.
        columns = [c for c in self._columns if not c.holds_text and (c.name or self._is_headerless)]
        if not columns:
            raise InputError(f"{self.table.name} has no column of numbers besides its times and positions.")
        labels = [column.label for column in columns]
        dimensions = tuple(axis.name for axis in self._axes)
        for column in columns:
            name = column.label
            if labels.count(name) > 1 or name in self.variables:
                name = f"{name} (column {column.position + 1})"
            if name not in (column.label, *self.variables) and column.label in labels:
                self.variables.aliases.setdefault(column.label, []).append(name)
            attributes = {"units": column.units, "coordinates": " ".join(self._coordinates)}
            self.values[name] = Values(column, self._axes)
            self.add_variable(name, dimensions, np.dtype(float), self.values[name].__getitem__, attributes)
            heading = self.table.header[column.position]
            if column.name and heading != name and heading.startswith(column.name):
                self.variables.aliases.setdefault(heading, [name])
