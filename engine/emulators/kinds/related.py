"""The default Gaussian process, fitted to the runs of several configurations."""

from functools import cached_property
from typing import Self

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.contract import Emulator, Prediction
from climtune.engine.emulators.kinds import gp_fit
from climtune.engine.emulators.kinds.kin import Kin
from climtune.engine.emulators.noise import Noise
from climtune.engine.emulators.process import Process, Stack


class RelatedProcess(Emulator):
    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        return cls.fit_with(x, y[:, None], None, Kin(np.zeros(len(x), dtype=int), np.zeros((0, 3))))[0]

    @classmethod
    def fit_with(cls, x: Floats, y: Floats, noise: Noise | None, kin: Kin) -> list[Self]:
        x, noise, fitted = 2 * x - 1, noise or Noise.unknown(y.shape[1]), []
        broad = gp_fit.Prior.broad(x.shape[1])
        shared = gp_fit.most_probable(x, np.nan_to_num(y[:, :12]), broad, broad.centre, kin=kin)
        for k, rows in enumerate(map(np.flatnonzero, np.isfinite(y).T)):
            prior = (broad.around(shared) if y.shape[1] > 1 else broad).knowing(noise.variance[k], noise.freedom[k])
            theta = gp_fit.most_probable(x[rows], y[rows, k : k + 1], prior, shared, kin=kin[rows])
            fitted.append(
                cls({"x": x[rows], "y": y[rows, k], "theta": theta, "groups": kin.groups[rows], "links": kin.links})
            )
        return fitted

    @cached_property
    def _stack(self) -> Stack:
        kin = Kin(self.arrays["groups"], self.arrays["links"])
        return Stack([Process(self.arrays["x"], self.arrays["y"][:, None], self.arrays["theta"], kin.noise, kin=kin)])

    def predict(self, x: Floats) -> Prediction:
        mean, variance = self._stack.moments(2 * x.astype(float) - 1)
        return Prediction(mean[:, 0], variance[:, 0] + np.exp(self.arrays["theta"][-1]))
