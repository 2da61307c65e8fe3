"""Opens a GRIB file, of either edition, through xarray and cfgrib.

A GRIB file is a heap of messages, each one map. They are sorted here into variables, so that a file may mix kinds of
level, grids and output intervals. cfgrib then builds each variable from its own messages, and writes no index file.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray

from climtune.engine.base.errors import InputError
from climtune.sessions.netcdf.formats.adapter import Dataset
from climtune.sessions.netcdf.formats.extras import reading, require

# The kinds of step whose messages stand for the time between their first and last steps.
_OVER_A_PERIOD = ("accum", "avg", "max", "min")
_GRIB2_CODES = ("discipline", "parameterCategory", "parameterNumber")

# Without a handler, cfgrib's remarks would be printed over the app.
logging.getLogger("cfgrib").addHandler(logging.NullHandler())


class Kind(NamedTuple):
    """What the messages of one variable share."""

    name: str
    level_type: str
    step_type: str
    grid: str


class Header(NamedTuple):
    """Where a message lies in the file, and what it holds. `valid` is in seconds since 1970, `length` in seconds."""

    offset: Any
    valid: int
    length: int
    level: float
    member: int


class Messages(Mapping[Any, Any]):
    """Some of a file's messages by their offsets, each read when it is asked for."""

    def __init__(self, stream: Any, headers: list[Header]) -> None:
        self.stream = stream
        self.offsets = [header.offset for header in headers]

    def __getitem__(self, offset: Any) -> Any:
        return self.stream[offset]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets)


def _name(message: Any) -> str:
    """Return cfgrib's name for the parameter, or CDO's if ecCodes does not know it."""
    for key in ("cfVarName", "shortName"):
        if message.get(key, "unknown") not in ("unknown", "~"):
            return str(message[key])
    if message["edition"] == 1:
        return f"var{message['indicatorOfParameter:int']}"
    return "param" + "_".join(str(message[f"{key}:int"]) for key in reversed(_GRIB2_CODES))


def _header(offset: Any, message: Any) -> Header:
    from cfgrib.cfmessage import from_grib_date_time

    valid = from_grib_date_time(message, "validityDate", "validityTime")
    length = 0
    if message["stepType"] in _OVER_A_PERIOD:
        message["stepUnits"] = "s"
        length = message["endStep:int"] - message["startStep:int"]
    return Header(offset, valid, length, message.get("level:float", 0.0), message.get("number", 0))


def _survey(stream: Any) -> dict[Kind, list[Header]]:
    """Return the headers of all the messages, grouped by variable."""
    kinds = defaultdict(list)
    for offset, message in stream.items():
        kind = Kind(_name(message), message["typeOfLevel"], message["stepType"], message["md5GridSection"])
        kinds[kind].append(_header(offset, message))
    return kinds


def _check_end(path: Path) -> None:
    """Refuse a file whose last message has only its first few bytes, which ecCodes would pass over."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 16, 0))
        if file.read().endswith((b"G", b"GR", b"GRI", b"GRIB")):
            raise OSError("its last message is cut short")


def _obstacle(headers: list[Header], attributes: Mapping[str, Any]) -> str:
    """Return why these messages cannot be averaged as they are, or "" if they can."""
    if attributes.get("GRIB_gridType") == "sh":
        return "is stored as spherical harmonics. Put it on a grid first, as with cdo sp2gp."
    if len({(header.valid, header.level, header.member) for header in headers}) < len(headers):
        return (
            "has more than one message for the same time and level, as overlapping forecasts do. "
            "Keep one for each time, as with grib_copy -w step=24."
        )
    periods = sorted({(header.valid - header.length, header.valid) for header in headers if header.length})
    if len({start for start, _ in periods}) < len(periods):
        return (
            "is accumulated from the start of the forecast, so its records overlap. "
            "Take the differences between them first, as with cdo deltat."
        )
    return ""


def _read(path: Path, variable: xarray.Variable, obstacle: str, index: Any) -> Any:
    if obstacle:
        raise InputError(obstacle)
    with reading(path, "GRIB"):
        return variable[index].values


def _full_names(kinds: list[Kind]) -> dict[Kind, str]:
    """Return each variable's bare name if that is unique, else with what sets it apart: isobaricInhPa/t."""
    names = {}
    for kind in kinds:
        namesakes = [other for other in kinds if other.name == kind.name]
        grids = list(dict.fromkeys(other.grid for other in namesakes))
        parts = []
        if len({other.level_type for other in namesakes}) > 1:
            parts.append(kind.level_type)
        if len({other.step_type for other in namesakes}) > 1:
            parts.append(kind.step_type)
        if len(grids) > 1:
            parts.append(f"grid{grids.index(kind.grid) + 1}")
        names[kind] = "/".join([*parts, kind.name])
    return names


class GribDataset(Dataset):
    """A GRIB file with the interface of a NetCDF dataset.

    Variables share a coordinate where they have the same values of it. Otherwise it is numbered: time, time_2.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "GRIB")
        cfgrib = require("cfgrib", path, "GRIB")
        self._versions: dict[str, list[object]] = defaultdict(list)
        with reading(path, "GRIB"):
            _check_end(path)
            stream = cfgrib.FileStream(str(path), errors="raise")
            kinds = _survey(stream)
            for kind, name in _full_names(list(kinds)).items():
                self._add(name, kind, kinds[kind], Messages(stream, kinds[kind]))

    def _numbered(self, name: str, identity: object) -> str:
        """Return the name for this version of a coordinate or dimension."""
        versions = self._versions[name]
        if identity not in versions:
            versions.append(identity)
        number = versions.index(identity) + 1
        return name if number == 1 else f"{name}_{number}"

    def _add_time(self, valid: Any, headers: list[Header]) -> str:
        lengths = {header.valid: header.length for header in headers}
        bounds = np.array([[moment - lengths[moment], moment] for moment in valid.tolist()], dtype=float)
        name = self._numbered("time", bounds.tobytes())
        attributes = {"standard_name": "time", "units": "seconds since 1970-01-01", "calendar": "standard"}
        if any(lengths.values()):
            attributes["bounds"] = f"{name}_bnds"
            self.add_array(attributes["bounds"], (name, "bnds"), bounds, {})
        self.add_array(name, (name,), bounds.mean(axis=1), attributes)
        return name

    def _add_coordinates(self, array: xarray.DataArray, kind: Kind, headers: list[Header]) -> dict[Any, str]:
        """Add the array's coordinates. Returns their names here, and its dimensions', by their names in cfgrib."""
        names: dict[Any, str] = {"valid_time": self._add_time(array["valid_time"].values, headers)}
        for name in dict.fromkeys([*array.dims, *array.coords]):
            if name not in names:
                is_horizontal = name in ("latitude", "longitude", "values", "x", "y")
                names[name] = self._numbered(str(name), kind.grid if is_horizontal else array[name].values.tobytes())
        for dimension, size in array.sizes.items():
            self.add_dimension(names[dimension], size)
        for name, coordinate in array.coords.items():
            if names[name] not in self.variables:
                self.add_array(
                    names[name], tuple(names[d] for d in coordinate.dims), coordinate.values, coordinate.attrs
                )
        return names

    def _add(self, name: str, kind: Kind, headers: list[Header], messages: Messages) -> None:
        source: Any = messages
        opened = xarray.open_dataset(
            source,
            engine="cfgrib",
            cache=False,
            decode_times=False,
            decode_timedelta=False,
            backend_kwargs={"time_dims": ["valid_time"], "squeeze": False, "errors": "raise"},
        )
        (array,) = opened.data_vars.values()
        self.attributes = opened.attrs | {"history": ""}
        names = self._add_coordinates(array, kind, headers)
        attributes = {key: value for key, value in array.attrs.items() if str(value) != "unknown"}
        attributes["coordinates"] = " ".join(names[coordinate] for coordinate in array.coords)
        obstacle = _obstacle(headers, attributes)
        read = partial(_read, self.path, array.variable, obstacle and f"{name} in {self.path.name} {obstacle}")
        # Without dimensions, nothing else about a variable is refused before the obstacle is.
        dimensions = () if obstacle else tuple(names[dimension] for dimension in array.dims)
        self.add_variable(name, dimensions, array.dtype, read, attributes)
        for alias in {kind.name, attributes.get("GRIB_shortName", kind.name), f"{kind.level_type}/{kind.name}"}:
            self.variables.aliases.setdefault(alias, []).append(name)
