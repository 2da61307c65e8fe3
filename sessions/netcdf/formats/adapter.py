"""The part of netCDF4's interface that the reader uses, for data in any other format."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing


@dataclass(frozen=True)
class Dimension:
    name: str
    size: int
    unlimited: bool = False

    def __len__(self) -> int:
        return self.size

    def isunlimited(self) -> bool:
        return self.unlimited


class HasAttributes:
    attributes: dict[str, Any]

    def ncattrs(self) -> list[str]:
        return list(self.attributes)

    def getncattr(self, name: str) -> Any:
        return self.attributes[name]


@dataclass(eq=False)
class Variable(HasAttributes):
    """A stand-in for netCDF4's Variable.

    `read` takes an index and returns those values, unpacked. Nothing is read until the variable is indexed.
    """

    dataset: "Dataset"
    name: str
    dimensions: tuple[str, ...]
    dtype: Any
    read: Callable[[Any], Any]
    attributes: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(dimension) for dimension in self.get_dims())

    @property
    def ndim(self) -> int:
        return len(self.dimensions)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def get_dims(self) -> tuple[Dimension, ...]:
        return tuple(self.dataset.dimensions[name] for name in self.dimensions)

    def group(self) -> "Dataset":
        return self.dataset

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        # netCDF4 lets a scalar be sliced.
        return self.read(index if self.dimensions else ...)


class Variables(dict[str, Variable]):
    """Variables by name. `aliases` holds further names, each with the variables that it could mean."""

    def __init__(self, file_name: str) -> None:
        super().__init__()
        self.file_name = file_name
        self.aliases: dict[str, list[str]] = {}

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.aliases

    def __missing__(self, name: str) -> Variable:
        meanings = self.aliases[name]
        if len(meanings) > 1:
            raise InputError(
                f'{self.file_name} has more than one variable "{name}": {listing(meanings, 12)}. Name one in full.'
            )
        return self[meanings[0]]

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401  (this is that method)


class Dataset(HasAttributes):
    """A stand-in for netCDF4's Dataset. `data_model` names the format."""

    def __init__(self, path: Path, data_model: str, close: Callable[[], object] = lambda: None) -> None:
        self.path = path
        self.data_model = data_model
        self.close = close
        self.attributes = {}
        self.dimensions: dict[str, Dimension] = {}
        self.variables = Variables(path.name)

    def filepath(self) -> str:
        return str(self.path)

    def __getitem__(self, name: str) -> Variable:
        return self.variables[name]

    def add_dimension(self, name: str, size: int, unlimited: bool = False) -> None:
        self.dimensions[name] = Dimension(name, size, unlimited)

    def add_variable(
        self,
        name: str,
        dimensions: tuple[str, ...],
        dtype: Any,
        read: Callable[[Any], Any],
        attributes: Mapping[str, Any],
    ) -> None:
        self.variables[name] = Variable(self, name, dimensions, dtype, read, dict(attributes))

    def add_array(self, name: str, dimensions: tuple[str, ...], values: Any, attributes: Mapping[str, Any]) -> None:
        """Add a variable whose values are already in memory, and its dimensions."""
        array = np.asarray(values)
        for dimension, size in zip(dimensions, array.shape, strict=True):
            self.add_dimension(dimension, size)
        self.add_variable(name, dimensions, array.dtype, lambda index: np.array(array[index]), attributes)
