"""The heights of levels that follow the sea floor, as in ROMS, CROCO, POM and FVCOM.

The formulas are those of the CF conventions, appendix D, "Parametric Vertical Coordinates".
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.fields.units import conversion
from climtune.sessions.netcdf.datasets import attribute, exact_numbers
from climtune.sessions.netcdf.vertical.heights import Edges, Formula, Heights, Reader, formula_terms

_NEEDED = {
    "ocean_sigma_coordinate": ("s", "depth"),
    "ocean_s_coordinate": ("s", "depth", "depth_c", "a", "b"),
    "ocean_s_coordinate_g1": ("s", "depth", "depth_c", "C"),
    "ocean_s_coordinate_g2": ("s", "depth", "depth_c", "C"),
}
_LENGTHS = ("depth", "depth_c", "eta")


def _height(kind: str, terms: dict[str, Floats]) -> Floats:
    """Return the levels' heights in metres above the sea at rest.

    `s` runs from -1 at the floor to 0 at the surface, which lies at `eta`.
    """
    s = terms["s"]
    depth = terms["depth"]
    eta = terms.get("eta", 0.0)
    if kind == "ocean_sigma_coordinate":
        return eta + s * (depth + eta)
    critical = terms["depth_c"]
    if kind == "ocean_s_coordinate":
        a = np.maximum(terms["a"], 1e-6)
        b = terms["b"]
        stretching = (1 - b) * np.sinh(a * s) / np.sinh(a) + b * (np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2)) - 0.5)
        return eta * (1 + s) + critical * s + (depth - critical) * stretching
    if kind == "ocean_s_coordinate_g1":
        at_rest = critical * s + (depth - critical) * terms["C"]
        return at_rest + eta * (1 + at_rest / depth)
    return eta + (eta + depth) * (critical * s + depth * terms["C"]) / (critical + depth)


def _kind_and_names(dataset: Any, axis: Any) -> tuple[str, dict[str, str]]:
    """Return the kind of coordinate, and the variable for each term. ROMS's names serve if CF's are lacking."""
    kind = attribute(axis, "standard_name")
    names = formula_terms(axis)
    if "sigma" in names:
        names["s"] = names.pop("sigma")
    if axis.name in ("s_rho", "s_w") and not names and not attribute(axis, "units").startswith("m"):
        stretching = "Cs_r" if axis.name == "s_rho" else "Cs_w"
        names = {"s": axis.name, "C": stretching, "eta": "zeta", "depth": "h", "depth_c": "hc"}
        if "Vtransform" in dataset.variables:
            kind = f"ocean_s_coordinate_g{exact_numbers(dataset['Vtransform']).max():.0f}"
    return kind, names


def _reader_of(files: Sequence[Any], key: str, name: str) -> Heights | None:
    """Return a reader of one term, with lengths in metres. CROCO keeps some among the global attributes."""
    for dataset in files:
        if name in dataset.variables:
            factor = conversion(attribute(dataset[name], "units"), "m")[0] if key in _LENGTHS else 1.0
            return lambda read: factor * read(name).astype(float)
    if name in files[0].ncattrs():
        values = np.asarray(files[0].getncattr(name), dtype=float)
        return lambda _: values
    return None


def _spans_the_column(axis: Any) -> bool:
    """Whether the levels reach from the floor to the surface. A file may have been cut to some of them."""
    s = np.sort(exact_numbers(axis).reshape(axis.shape[0], -1)[:, 0])
    return len(s) > 1 and bool(s[0] + 1 <= s[1] - s[0] and -s[-1] <= s[-1] - s[-2])


def _interfaces(dataset: Any, axis: Any) -> dict[str, Floats] | None:
    """Return the terms that differ at the edges of ROMS's layers."""
    if axis.name != "s_rho" or not {"s_w", "Cs_w"} <= dataset.variables.keys() or dataset["s_w"].size != axis.size + 1:
        return None
    return {"s": exact_numbers(dataset["s_w"]), "C": exact_numbers(dataset["Cs_w"])}


def by_ocean_formula(files: Sequence[Any], axis: Any, assumed: list[str]) -> Formula | None:
    """Return the formula of an ocean's terrain-following levels, or None if the axis is of another kind.

    `files` are the variable's own, and then any grid file.
    """
    kind, names = _kind_and_names(files[0], axis)
    if kind not in _NEEDED:
        return None
    readers = {key: reader for key, name in names.items() if (reader := _reader_of(files, key, name))}
    if lacking := [names.get(key, key) for key in _NEEDED[kind] if key not in readers]:
        raise InputError(
            f"the depths of {axis.name} cannot be worked out without {lacking[0]}. "
            "Name a file that has it under grid, or choose a level by its index."
        )
    if "eta" not in readers:
        assumed.append(f"No file gives the height of the sea surface, so {axis.name} was placed in a sea at rest.")
    interfaces = _interfaces(files[0], axis)

    def terms(read: Reader) -> dict[str, Floats]:
        return {key: reader(read) for key, reader in readers.items()}

    def heights(read: Reader) -> Floats:
        return _height(kind, terms(read))

    def edges(read: Reader) -> tuple[Floats, Floats]:
        given = terms(read)
        if interfaces:
            rims = _height(kind, given | interfaces)
            return rims[..., :-1], rims[..., 1:]
        # Midway between the levels, and out to the floor and the surface.
        middles = _height(kind, given)
        ends = [np.broadcast_to(end, middles[..., :1].shape) for end in (-given["depth"], given.get("eta", 0.0))]
        first, last = ends if given["s"].flat[0] < given["s"].flat[-1] else ends[::-1]
        rims = np.concatenate([first, (middles[..., 1:] + middles[..., :-1]) / 2, last], axis=-1)
        return rims[..., :-1], rims[..., 1:]

    known_edges: Edges | None = edges if interfaces or _spans_the_column(axis) else None
    return Formula(heights, known_edges, "m", f"height from {axis.name}", under_the_sea=True)
