"""Finds the cells in which a model writes a constant in place of a value.

Ocean models write land as 0, and keep the mask in another variable or in the grid file. WRF does the like for the soil
under its seas.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.words import number
from climtune.sessions.netcdf.datasets import about, attribute, numbers
from climtune.sessions.netcdf.grids.coordinates import along

# The names of the masks of ICON, MPIOM, MOM, NEMO, ROMS, MITgcm, POP and CICE. They are 0 on land.
_WET = r"wet(_[cuve]|o)?|[tuvw]mask(util)?|mask_(rho|u|v|psi)|hfac[cws]|mask(in)?[cws]|region_mask"
# The number of levels in each column, in POP, MOM, NEMO and MPAS.
_WET_LEVELS = r"km[tu]|mbathy|bottom_level|maxlevelcell"
# Atmospheres have these too, so they serve only for quantities of the sea. Either value may be the land's.
_EITHER_WAY = r"\w*mask\w*|lsm\w*|sft[lo]f|(land|ocn|ocean)_?frac|deptho|depth_ocean|depth|bathy\w*|ht"
_OF_THE_SEA = (
    r"salinity|\bsea ?water|sea surface|(ocean|sea) (potential )?temp|sea level anom"
    r"|^(thetao|so|sos|tos|zos|uo|vo|sst|sss|ssh|salt|votemper|vosaline|sosstsst|sosaline|toce|soce) "
)
_OF_THE_SOIL = r"\bsoil (moisture|temperature|water)|^(smois|tslb|sh2o|swvl\d) "
_LAND_SHARE = r"land_?(mask|frac(tion)?)|lsm|sftlf|fr_land"
# More exact zeros than this share are not chance.
MANY_ZEROS = 0.02
# No sea, ground or air is colder, in K.
_COLDEST = 150.0


@dataclass(frozen=True)
class Land:
    """A mask that turns the cells without real values into NaN.

    `dry` can be broadcast to (cells, levels). Its cells hold `constant` in place of a value.
    """

    dry: Bools
    constant: float

    def __call__(self, values: Floats) -> Floats:
        # A cell that has another value after all, as on a tidal flat, keeps it.
        return np.where(self.dry & (values == self.constant), np.nan, values)


def _is_of_the_sea(variable: Any) -> bool:
    return bool(re.search(_OF_THE_SEA, about(variable))) or attribute(variable, "units").lower() == "psu"


def _is_of_the_soil(variable: Any) -> bool:
    return bool(re.search(_OF_THE_SOIL, about(variable)))


def _masks(files: Sequence[Any], variable: Any) -> list[Any]:
    """Return the variables that may say where this one has no values."""
    pattern = f"{_WET}|{_WET_LEVELS}"
    if _is_of_the_sea(variable):
        pattern += f"|{_EITHER_WAY}"
    elif _is_of_the_soil(variable):
        pattern = _LAND_SHARE
    if re.fullmatch(f"{_WET}|{_WET_LEVELS}|{_EITHER_WAY}", variable.name, re.I):
        return []
    return [
        candidate
        for dataset in files
        for name, candidate in dataset.variables.items()
        if re.fullmatch(pattern, name, re.I)
        and np.dtype(candidate.dtype).kind in "fiu"
        and name not in dataset.dimensions
    ]


def has_mask(files: Sequence[Any], variable: Any) -> bool:
    return bool(_masks(files, variable))


def _on_cells(mask: Any, variable: Any, cells: Sequence[str]) -> Floats | None:
    """Return the mask with shape (cells, its levels), if it fits.

    A grid file may have other names for the dimensions.
    """
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    cells = [name for name in cells if sizes[name] > 1]
    mask_dimensions = along(mask)
    if not cells or len(mask_dimensions) - len(cells) not in (0, 1):
        return None
    if not set(cells) <= set(mask_dimensions):
        in_file_order = [name for name in variable.dimensions if name in cells]
        mask_dimensions = [""] * (len(mask_dimensions) - len(cells)) + in_file_order
    values = numbers(mask, tuple(slice(None) if name in along(mask) else 0 for name in mask.dimensions))
    values = np.moveaxis(values, [mask_dimensions.index(name) for name in cells], list(range(len(cells))))
    if values.shape[: len(cells)] != tuple(sizes[name] for name in cells):
        return None
    return np.nan_to_num(values).reshape(int(np.prod(values.shape[: len(cells)])), -1)


def _dry_cells(name: str, mask: Floats, levels: int, index: int | None, of_the_sea: bool) -> Iterator[Bools]:
    """Yield each way in which a mask may mark the land, for a variable of which level `index` or all are read."""
    if re.fullmatch(_WET_LEVELS, name, re.I):
        ways = [np.arange(levels) >= mask[:, :1]]
    elif re.fullmatch(_WET, name, re.I):
        ways = [mask == 0]
    else:
        ways = [mask == 0, mask == mask.max(), mask > 0] if mask.max() <= 100 else [mask == 0]
    for dry in ways:
        if dry.shape[1] == levels:
            yield dry if index is None else dry[:, [index]]
        elif levels == 1 and of_the_sea:
            # It may be any one level that was cut out of the model's.
            yield from np.hsplit(dry, dry.shape[1])
        else:
            yield np.logical_and.reduce(dry, axis=1, keepdims=True)


def _fitted(dry: Bools, sample: Floats, any_constant: bool) -> Land | None:
    """Return the `dry` cells as land if they all hold one constant in the sample, and otherwise None."""
    everywhere = np.broadcast_to(dry, sample.shape)
    known = np.isfinite(sample)
    held = sample[everywhere & known]
    if not held.size or (held != held[0]).any() or not (known & ~everywhere).any():
        return None
    if held[0] != 0 and (not any_constant or dry.sum() < 2 or (sample[known] == held[0]).all()):
        return None
    return Land(dry, float(held[0]))


def land_of(
    files: Sequence[Any],
    variable: Any,
    cells: Sequence[str],
    level: str | None,
    index: int | None,
    sample: Floats,
    assumed: list[str],
) -> Land | None:
    """Find the mask that explains most of the constant cells in a `sample` of shape (records, cells, levels).

    `cells` and `level` are the variable's dimensions, and `index` is the one level that is read, if it is only one.
    """
    levels = variable.shape[variable.dimensions.index(level)] if level in variable.dimensions else 1
    index = index if levels > 1 else None
    of_the_sea = _is_of_the_sea(variable)
    of_the_soil = not of_the_sea and _is_of_the_soil(variable)
    fits: list[tuple[int, str, Land]] = []
    for mask in _masks(files, variable) if set(cells) <= set(variable.dimensions) else []:
        if (values := _on_cells(mask, variable, cells)) is None:
            continue
        is_models_own = of_the_soil or bool(re.fullmatch(f"{_WET}|{_WET_LEVELS}", mask.name, re.I))
        ways = [values[:, :1] == 0] if of_the_soil else _dry_cells(mask.name, values, levels, index, of_the_sea)
        for dry in ways:
            if land := _fitted(dry, sample, is_models_own):
                fits.append((int(np.broadcast_to(dry, sample.shape).sum()), mask.name, land))
    best = None
    if fits:
        _, name, best = max(fits, key=lambda fit: fit[0])
        surface = "sea" if of_the_soil else "land"
        assumed.append(
            f"{variable.name} is {number(best.constant)} where {name} says {surface}. Those cells were left out."
        )
        sample = best(sample)
    in_kelvin = attribute(variable, "units").lower() in ("k", "kelvin", "degk")
    if not (of_the_sea or in_kelvin):
        return best
    zeros = (sample == 0).all(axis=0)
    if not zeros.any():
        return best
    others = sample[np.isfinite(sample) & (sample != 0)]
    if not others.size:
        return best
    if in_kelvin and others.min() > _COLDEST and (best is None or best.constant == 0):
        assumed.append(f"{variable.name} is 0 K in some cells, which were taken to have no value and left out.")
        return Land(np.ones((1, 1), dtype=bool), 0.0)
    if of_the_sea and zeros.mean() > MANY_ZEROS:
        assumed.append(
            f"{variable.name} is exactly 0 in {zeros.mean():.0%} of its cells, and these zeros counted. "
            "If they are land, name a file with the model's mask under grid."
        )
    return best
