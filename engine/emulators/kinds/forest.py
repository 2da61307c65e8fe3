"""A random forest. Only its runs are kept: it is grown again from them, with the same seed, when first asked."""

import warnings
from functools import cached_property
from typing import Any, Self

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.contract import Emulator, Prediction

TREES = 40


class Forest(Emulator):
    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        return cls({"x": x, "y": y})

    @cached_property
    def _grown(self) -> Any:
        from sklearn.ensemble import RandomForestRegressor

        with warnings.catch_warnings(action="ignore"):
            return RandomForestRegressor(TREES, oob_score=True, random_state=0).fit(self.arrays["x"], self.arrays["y"])

    def predict(self, x: Floats) -> Prediction:
        error = float(np.mean((self._grown.oob_prediction_ - self.arrays["y"]) ** 2))
        return Prediction(self._grown.predict(x), np.full(len(x), error + 1e-12))
