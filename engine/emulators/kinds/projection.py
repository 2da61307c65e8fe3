"""Outputs that are linear combinations of other emulated outputs."""

from functools import cached_property
from typing import Self

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats, under, within
from climtune.engine.emulators.bank import Bank
from climtune.engine.emulators.contract import Prediction, Regressor


class Projection(Regressor):
    """The outputs of an inner bank times `loadings`, shape (inner outputs, outputs), plus noise of variance `rest`.

    It lets a wave ask for a metric or a field's component by name, where principal components were emulated.
    """

    def __init__(self, arrays: Arrays, inner: Bank | None = None) -> None:
        super().__init__(arrays)
        self.inner = inner or Bank.from_arrays(within("inner", arrays))

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        raise NotImplementedError("A projection is made from a bank that is fitted already.")

    def stored(self) -> Arrays:
        return self.arrays | under("inner", self.inner.to_arrays())

    def precise(self) -> Self:
        return type(self)(self.arrays, self.inner.precise)

    @cached_property
    def _squares(self) -> Floats:
        return self.arrays["loadings"] ** 2

    @cached_property
    def noise(self) -> Floats:
        return self.inner.noise @ self._squares + self.arrays["rest"]

    def predict(self, x: Floats) -> Prediction:
        inner = self.inner.predict(x)
        return Prediction(inner.mean @ self.arrays["loadings"], inner.variance @ self._squares + self.arrays["rest"])

    def mean(self, x: Floats) -> Floats:
        return self.inner.mean(x) @ self.arrays["loadings"]

    def climate_covariance(self, x: Floats) -> Floats:
        return np.tensordot(self._squares.T, self.inner.covariance(x), 1)
