"""Parameters held in NetCDF, as CLM's are. A copy of the file has the values changed where they lie."""

import tempfile
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing, number
from climtune.sessions.inputs.formats.contract import Change, Document, array_refusal
from climtune.sessions.inputs.formats.designators import array_index, variable_named
from climtune.sessions.netcdf.datasets import numbers
from climtune.sessions.netcdf.formats.library import unreadable


class ParameterFile(Document):
    """A NetCDF file of parameters. An entry is a numeric variable, or a part of one."""

    @cached_property
    def _dataset(self) -> Any:
        try:
            return netCDF4.Dataset(self.name, memory=self.data)
        except OSError as error:
            raise unreadable(Path(self.name), error) from None

    def names(self) -> Iterable[str]:
        return [name for name, variable in self._dataset.variables.items() if np.dtype(variable.dtype).kind in "fiu"]

    def numbers(self) -> dict[str, float]:
        single = {name: self._dataset[name][...] for name in self.names() if self._dataset[name].size == 1}
        return {name: value.item() for name, value in single.items() if not np.ma.is_masked(value)}

    def _place(self, entry: str) -> tuple[str, tuple[slice, ...]] | None:
        """Return the variable that an entry names and the index into it, or None if there is no such variable."""
        name = variable_named(entry, list(self.names()))
        return (name, array_index(entry, self._dataset[name].shape, self.name)) if name else None

    def held(self, entry: str, factor: bool = False) -> list[float] | None:
        if not (place := self._place(entry)):
            return None
        values = numbers(self._dataset[place[0]], place[1] or ...)
        held = values[np.isfinite(values)].tolist()
        if len(set(held)) > 1 and not factor and ":" not in entry:
            raise array_refusal(self.name, entry)
        if not held:
            raise InputError(f'{self.name}: "{entry}" holds only missing values.')
        return held

    def _set(self, dataset: Any, entry: str, value: Change) -> None:
        if isinstance(value.value, str):
            raise InputError(f'{self.name}: "{entry}" holds numbers, and cannot be given the text "{value.value}".')
        self.held(entry, value.factor)
        name, index = self._place(entry) or ("", ())
        old = numbers(dataset[name], index or ...).astype(float)
        new = old * value.value if value.factor else old * 0 + value.value
        known = np.isfinite(old)
        # What is missing is written back just as it was.
        dataset[name].set_auto_mask(False)
        dataset[name][index or ...] = np.where(known, new, dataset[name][index or ...])
        dataset[name].set_auto_mask(True)
        if not np.allclose(numbers(dataset[name], index or ...)[known], new[known], rtol=1e-6, atol=0):
            raise InputError(
                f"{self.name}: {name} is {dataset[name].dtype}, and cannot hold {number(float(np.nanmax(new)), 6)}. "
                "If it takes whole numbers, say integer: true."
            )

    def patched(self, values: Mapping[str, Change]) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "copy.nc")).write_bytes(self.data)
            with netCDF4.Dataset(path, "r+") as dataset:
                for entry, value in values.items():
                    self._set(dataset, entry, value)
            return path.read_bytes()

    def changes(self, values: Mapping[str, Change]) -> list[str]:
        after = ParameterFile(self.patched(values), self.name)
        lines = []
        for entry in values:
            old, new = (listing((number(v, 6) for v in file.held(entry, True) or ()), 4) for file in (self, after))
            lines += [f"{self.name}:", f"  - {entry} = {old}", f"  + {entry} = {new}"]
        return lines
