"""A random forest. Only its runs are kept: it is grown again from them, with the same seed, when first asked."""

import warnings
from functools import cached_property
from typing import Any, Self

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.contract import Prediction, Regressor

# The number of trees in the forest.
TREES = 40
# Each tree takes at most this many runs, which bounds its size.
MOST_DRAWN = 2000


class Forest(Regressor):
    """A random forest (Breiman 2001), whose predicted variance is its out-of-bag mean squared error."""

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        return cls({"x": x, "y": y})

    @cached_property
    def _grown(self) -> Any:
        from sklearn.ensemble import RandomForestRegressor

        with warnings.catch_warnings(action="ignore"):
            drawn = min(len(self.arrays["y"]), MOST_DRAWN)
            forest = RandomForestRegressor(TREES, oob_score=True, random_state=0, max_samples=drawn)
            return forest.fit(self.arrays["x"], self.arrays["y"])

    def _with_error(self, mean: Floats) -> Prediction:
        error = float(np.mean((self._grown.oob_prediction_ - self.arrays["y"]) ** 2))
        return Prediction(mean, np.full(len(mean), error + 1e-12))

    def predict(self, x: Floats) -> Prediction:
        return self._with_error(self._grown.predict(x))

    @classmethod
    def judges_itself(cls, runs: int) -> bool:
        return True

    def left_out(self) -> Prediction:
        """Predict each run from the trees that were grown without it."""
        return self._with_error(self._grown.oob_prediction_)
