"""QuadTune's search, on a synthetic loss with 14 parameters and 1,152 metrics."""

import numpy as np
from scipy.optimize import minimize

from benchmarks.timing import seconds, show
from climtune.engine.methods.quadtune.response import Basis
from climtune.engine.methods.quadtune.search import Search


def main() -> None:
    rng = np.random.default_rng(0)
    basis = Basis(14)
    # As in real models, the parameters' patterns are much alike.
    patterns = rng.normal(size=(1152, 29)) * 0.75 ** np.arange(29)
    matrix = patterns @ rng.normal(size=(29, 29)) * [0.7, *[1] * 14, *[2] * 14] / 1152
    search = Search(basis, np.full(14, -np.inf), np.full(14, np.inf), np.full(14, 0.5))
    found = {}
    bias = matrix[:, 0].copy()
    slopes = matrix[:, 1:15].copy()
    bends = matrix[:, 15:] / 2

    def ours() -> None:
        found["ours"] = search.descend(matrix.T @ matrix, search.starts(50, np.random.default_rng(1)))[1].min()

    def powell() -> None:
        found["Powell"] = minimize(
            lambda d: ((bias + slopes @ d + bends @ (d * d)) ** 2).sum(), np.zeros(14), method="Powell", tol=1e-12
        ).fun

    show("a search from 50 starts", seconds(ours), "s", "one Powell search", seconds(powell))
    show("the loss that it reaches", found["ours"], "", "Powell", found["Powell"])
