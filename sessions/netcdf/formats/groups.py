"""Presents a file with groups as one flat dataset.

A variable keeps its bare name where that is unique, and is otherwise called group/name. References between variables
are resolved as in CF 1.8, section 2.7: in the variable's own group, and then in each of its parents.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from climtune.sessions.netcdf.formats.adapter import Dataset, Variable

_REFERENCES = ("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms", "edges")
_AXES = {"latitude": r"lat(itude)?", "longitude": r"lon(gitude)?", "time": r"time"}


@dataclass(eq=False)
class GroupedVariable(Variable):
    """Passes on to the original what the adapter lacks, such as control of its chunk cache."""

    original: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)


def groups_of(group: Any) -> dict[str, Any]:
    """Return a NetCDF group and all those within it, by path."""
    found = {group.path: group}
    for child in group.groups.values():
        found |= groups_of(child)
    return found


def _scope(home: str) -> Iterator[str]:
    """Yield a group's path, and then those of its parents."""
    yield home
    if home != "/":
        yield from _scope(posixpath.dirname(home))


def _attributes(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


class _Names:
    """Gives each variable and dimension of the groups its name in the flat dataset."""

    def __init__(self, groups: Mapping[str, Any]) -> None:
        self.groups = groups
        self.variables = {
            posixpath.join(home, name): variable
            for home, group in groups.items()
            for name, variable in group.variables.items()
        }
        self.namesakes = defaultdict(list)
        for path in self.variables:
            self.namesakes[posixpath.basename(path)].append(path)

    def of_variable(self, path: str) -> str:
        name = posixpath.basename(path)
        return name if len(self.namesakes[name]) == 1 else path.removeprefix("/")

    def of_dimension(self, home: str, name: str, size: int) -> str:
        """Return the name of its coordinate variable, or failing one, its path."""
        for group in _scope(home):
            path = posixpath.join(group, name)
            if path in self.variables and self.variables[path].shape == (size,):
                return self.of_variable(path)
        owners = [group for group in self.groups if name in self.groups[group].dimensions]
        if len({len(self.groups[group].dimensions[name]) for group in owners}) == 1 and name not in self.namesakes:
            return name
        owner = next(group for group in _scope(home) if group in owners)
        return posixpath.join(owner, name)

    def resolved(self, home: str, reference: str) -> str:
        """Return the flat name of the variable that an attribute names. Other words are left as they are."""
        for group in _scope(home):
            path = posixpath.normpath(posixpath.join(group, reference))
            if path in self.variables:
                return self.of_variable(path)
        return reference

    def axes_in_scope(self, home: str) -> list[str]:
        """Return the nearest latitude, longitude and time."""
        paths = [path for group in _scope(home) for path in self.variables if posixpath.dirname(path) == group]
        nearest = (next((path for path in paths if _axis_kind(path) == kind), None) for kind in _AXES)
        return [self.of_variable(path) for path in nearest if path]


def _axis_kind(path: str) -> str | None:
    name = posixpath.basename(path)
    return next((kind for kind, pattern in _AXES.items() if re.fullmatch(pattern, name, re.I)), None)


def _flat_attributes(path: str, names: _Names, axes: list[str]) -> dict[str, Any]:
    home = posixpath.dirname(path)
    attributes = _attributes(names.variables[path])
    for key in attributes.keys() & _REFERENCES:
        attributes[key] = " ".join(names.resolved(home, word) for word in str(attributes[key]).split())
    if kind := _axis_kind(path):
        # As group/lat, it could no longer be told by its name.
        attributes.setdefault("standard_name", kind)
    else:
        attributes["coordinates"] = " ".join([*attributes.get("coordinates", "").split(), *axes])
    return attributes


def flatten(groups: Mapping[str, Any], flat: Dataset) -> Dataset:
    """Add to `flat` the variables of these groups, which are keyed by path and have netCDF4's interface."""
    names = _Names(groups)
    filled = [group for group in groups.values() if group.variables]
    if len(filled) == 1:
        flat.attributes |= _attributes(filled[0])
    flat.attributes |= _attributes(groups["/"])
    axes = {home: names.axes_in_scope(home) for home in groups}
    for path, variable in names.variables.items():
        home = posixpath.dirname(path)
        dimensions = []
        for dimension in variable.get_dims():
            dimensions.append(names.of_dimension(home, dimension.name, len(dimension)))
            flat.add_dimension(dimensions[-1], len(dimension), dimension.isunlimited())
        name = names.of_variable(path)
        attributes = _flat_attributes(path, names, axes[home])
        flat.variables[name] = GroupedVariable(
            flat, name, tuple(dimensions), variable.dtype, variable.__getitem__, attributes, variable
        )
        flat.variables.aliases[path.removeprefix("/")] = [name]
    for name, paths in names.namesakes.items():
        # The reader asks every file whether it has a "time", and that question must not be an error.
        if name != "time":
            flat.variables.aliases.setdefault(name, [names.of_variable(path) for path in paths])
    return flat
