"""The default emulator: a Gaussian process."""

from functools import cached_property
from typing import Self

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Arrays, Floats, Ints, under, within
from climtune.engine.emulators.contract import Prediction, Regressor
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.gp_predictor import Predictor
from climtune.engine.emulators.gaussian.multi_fidelity import MultiFidelity
from climtune.engine.emulators.gaussian.process import MOST_INDUCING_POINTS, Process
from climtune.engine.emulators.gaussian.sharing import able_to_share, families
from climtune.engine.emulators.gaussian.warp import warped
from climtune.engine.emulators.noise import Noise

# With more runs than this, the hyperparameters come from too few of them to flatter a run that is left out.
SELF_JUDGING = 600
# With at most this many outputs, each keeps a kernel of its own whether it needs one or not.
FEW = 8


class GaussianProcess(Regressor):
    """A Matérn 5/2 process with a relevance for each parameter, over a linear and quadratic trend, with noise.

    Its arrays are the runs `x` and `y`, the hyperparameters `theta`, and perhaps the `warp` that has been applied to x,
    with the runs' `span`. If it serves several outputs, `noise` and `freedom` hold their known noise variances and the
    degrees of freedom of those. With runs of other configurations, `groups` and `links` hold their `MultiFidelity`.
    """

    # With more outputs than this, they are grouped to share about this many kernels.
    KERNELS = 64
    # The outputs that decide the warp, and where the relevances start.
    GUIDING = slice(None)

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> Self:
        return cls.fit_all(x, y[:, None])[0]

    @classmethod
    def _families(cls, x: Floats, y: Floats) -> list[Ints]:
        return families(x, y, cls.KERNELS)

    @classmethod
    def fit_all(
        cls, x: Floats, y: Floats, noise: Noise | None = None, fidelities: MultiFidelity | None = None
    ) -> list[Self]:
        """Return a regressor for each column of y, shape (runs, outputs). Columns that share a kernel share one.

        A first fit to the outputs together gives the warp and a shared theta. Each family of outputs then gets its own
        theta. Lastly, if many outputs stand alone, those that gain little from their own theta return to the shared
        one.
        """
        noise = noise or Noise.unknown(y.shape[1])
        broad = gp_fit.Hyperprior.broad(x.shape[1])
        prior = broad.knowing(noise.variance[cls.GUIDING].mean(), noise.degrees_of_freedom[cls.GUIDING].min())
        shared, warp = gp_fit.shared_fit(2 * x - 1, y[:, cls.GUIDING], prior, fidelities)
        span = 2 * np.array([x.min(axis=0), x.max(axis=0)]) - 1
        x = warped(2 * x - 1, warp)
        output_prior = broad.around(shared) if y.shape[1] > 1 else broad

        def emulators(columns: Ints, theta: Floats | None = None) -> dict[int, Self]:
            rows = np.flatnonzero(np.isfinite(y[:, columns[0]]))
            known = noise[columns.tolist()]
            runs = x if len(rows) == len(x) else x[rows]
            values = y[np.ix_(rows, columns)]
            run_fidelities = fidelities and fidelities[rows]
            if theta is None:
                prior = output_prior.knowing(known.variance.mean(), known.degrees_of_freedom.min())
                theta = gp_fit.most_probable(runs, gp_fit.condensed(values), prior, shared, fidelities=run_fidelities)
            arrays: Arrays = {"x": runs, "y": values, "theta": theta, "warp": warp, "span": span}
            if len(columns) > 1:
                arrays |= {"noise": known.variance, "freedom": known.degrees_of_freedom}
            if run_fidelities:
                arrays |= {"groups": run_fidelities.groups, "links": run_fidelities.links}
            return dict.fromkeys(columns.tolist(), cls(arrays))

        fitted: dict[int, Self] = {}
        for columns in progress.each("Fitting emulators", cls._families(x, y)):
            fitted |= emulators(columns)
        alone = np.array([k for k, emulator in sorted(fitted.items()) if emulator.arrays["y"].shape == (len(x), 1)])
        if len(alone) > FEW and not fidelities:
            thetas = np.array([fitted[k].arrays["theta"] for k in alone])
            joined = alone[able_to_share(x, y[:, alone], noise[alone.tolist()], thetas, shared)]
            if len(joined) > 1:
                fitted |= emulators(joined, shared)
        return [fitted[k] for k in range(y.shape[1])]

    @classmethod
    def judges_itself(cls, runs: int) -> bool:
        return runs > SELF_JUDGING

    @cached_property
    def _process(self) -> Process:
        arrays = self.arrays
        runs = len(self.arrays["x"])
        fidelities = MultiFidelity(arrays["groups"], arrays["links"]) if "groups" in arrays else None
        known = Noise(arrays["noise"], arrays["freedom"]) if "noise" in arrays else None
        return Process(arrays["x"], arrays["y"].reshape(runs, -1), arrays["theta"], known, fidelities)

    @cached_property
    def _predictor(self) -> Predictor:
        solved = within("solved", self.arrays)
        return Predictor(**solved) if solved else Predictor.fast(self._process)

    def stored(self) -> Arrays:
        """Return the arrays to save.

        With many runs, the predictor is saved in their place, since it is smaller than they are and slow to compute.
        """
        if len(self.arrays.get("x", ())) <= MOST_INDUCING_POINTS:
            return self.arrays
        kept = {
            name: array for name, array in self.arrays.items() if name in ("theta", "warp", "span", "choice_counts")
        }
        return kept | under("solved", self._predictor.to_arrays())

    def precise(self) -> Self:
        return self._precise

    @cached_property
    def _precise(self) -> Self:
        """A double-precision copy. It is cached, so that a change of weights needs no new factorisation."""
        copy = type(self)(self.arrays)
        if 0 < len(self.arrays.get("x", ())) <= MOST_INDUCING_POINTS:
            copy._predictor = Predictor.exact(self._process)
        else:
            copy._predictor = self._predictor.astype(float)
        copy._precise = copy
        return copy

    @property
    def noise(self) -> Floats:
        return self._predictor.noise

    def climate_covariance(self, x: Floats) -> Floats:
        return self._predictor.covariance(x)

    def left_out(self) -> Prediction:
        errors, expected = self._process.left_out
        return Prediction(self._process.y - errors, expected)

    def inputs(self, unit: Floats, done: dict[object, Floats]) -> Floats:
        warp_arguments = [self.arrays[name] for name in ("warp", "span") if name in self.arrays]
        precision = self._predictor.to_means.dtype
        key = (precision, *(part.tobytes() for part in warp_arguments))
        if key not in done:
            x = 2 * np.asfortranarray(super().inputs(unit, done), precision) - 1
            done[key] = warped(x, *warp_arguments) if warp_arguments else x
        return done[key]

    def predict(self, x: Floats) -> Prediction:
        return self._predictor(x)

    def mean(self, x: Floats) -> Floats:
        return self._predictor.mean(x)


class ModeProcess(GaussianProcess):
    """The process for a map's principal components. The later ones hold little, and share a few kernels."""

    # The number of leading components that are each fitted with a kernel of their own.
    OWN = 6
    KERNELS = 3
    GUIDING = slice(8)

    @classmethod
    def _families(cls, x: Floats, y: Floats) -> list[Ints]:
        later = families(x, y[:, cls.OWN :], cls.KERNELS)
        return [*families(x, y[:, : cls.OWN], cls.OWN), *(columns + cls.OWN for columns in later)]
