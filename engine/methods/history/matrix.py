"""The NROY matrix: every pair of parameters, seen through all the others."""

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.words import number
from climtune.engine.methods.history.insight import MOST_POINTS, binned, constrained
from climtune.engine.methods.history.nroy import Nroy
from climtune.engine.views.figures import Page, Pairs


def _implausibility(nroy: Nroy, unit: Floats) -> Floats:
    """Return each point's deciding implausibility, the largest over the waves."""
    return np.max([wave.level(nroy.study.space, unit) * wave.cutoff for wave in nroy.waves], axis=0)


def matrix_page(nroy: Nroy) -> Page:
    """Draw the NROY matrix: for each pair of parameters, the density of NROY and the least implausibility.

    The most constrained parameters come first, so that with many the corner on screen is the one that matters.
    """
    study = nroy.study
    inside = nroy.sample.points[:MOST_POINTS]
    dimensions = len(study.space)
    if dimensions < 2:
        return Page([], ["The NROY matrix needs two parameters or more."])
    order = np.argsort(-constrained(inside), kind="stable") if len(inside) else np.arange(dimensions)
    bins = 12 if dimensions <= 12 else 6
    metrics = sum(len(wave.matches) for wave in nroy.waves)
    probe_count = int(np.clip(1e6 // (metrics + 1), 1000, MOST_POINTS))
    probes = np.vstack([study.rng("matrix").random((probe_count, dimensions)), inside[:2000]])
    levels = _implausibility(nroy, probes)
    worst_first = np.argsort(-levels)
    probe_bins = binned(probes[worst_first][:, order], bins).T
    inside_bins = binned(inside[:, order], bins).T

    def cells(columns: Ints, i: int, j: int) -> Ints:
        return columns[j] * bins + columns[i]

    density = {}
    least = {}
    for i, j in zip(*(index.tolist() for index in np.triu_indices(dimensions, 1)), strict=True):
        counts = np.bincount(cells(inside_bins, i, j), minlength=bins**2) / max(len(inside), 1)
        density[f"{i} {j}"] = counts.reshape(bins, bins) * bins**2
        lowest = np.full(bins**2, np.nan)
        # The last value written to a cell stays, and that is its least.
        lowest[cells(probe_bins, i, j)] = levels[worst_first]
        least[f"{i} {j}"] = lowest.round(1).reshape(bins, bins).tolist()
    top = float(np.quantile([image.max() for image in density.values()], 0.9)) or 1.0
    parameters = [study.space.parameters[j] for j in order]
    figure = Pairs(
        "NROY matrix",
        [parameter.name for parameter in parameters],
        [[number(end, 3) for end in parameter.ends] for parameter in parameters],
        [np.nan if parameter.default is None else parameter.position(parameter.default) for parameter in parameters],
        "share in NROY",
        {pair: (np.ceil(100 * image / top) / 100).tolist() for pair, image in density.items()},
        min(top * nroy.sample.fraction, 1.0),
        "least implausibility",
        least,
        2 * nroy.live.cutoff,
    )
    return Page([figure])
