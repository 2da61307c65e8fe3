import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from climtune.engine.designs.latin import maximin_latin_hypercube, thin
from climtune.engine.space import Parameter, Space


def test_a_latin_hypercube_has_one_point_in_every_slice():
    points = maximin_latin_hypercube(30, 6, np.random.default_rng(1))
    assert (np.sort((points * 30).astype(int), axis=0) == np.arange(30)[:, None]).all()


def test_maximin_spreads_points_further_than_the_best_of_many_plain_hypercubes():
    plain = max(pdist(qmc.LatinHypercube(6, rng=seed).random(30)).min() for seed in range(100))
    assert pdist(maximin_latin_hypercube(30, 6, np.random.default_rng(1))).min() > plain


def test_thinning_keeps_away_from_existing_points_and_never_repeats():
    candidates = np.array([[0.0], [0.1], [1.0], [1.0], [0.5]])
    assert thin(candidates, 9, np.array([[0.0]])).tolist() == [2, 4, 1]


def test_log_ranges_are_even_in_the_logarithm_and_integers_are_whole():
    space = Space((Parameter("a", 1e-10, 1e-8, log=True), Parameter("n", 1, 4, integer=True)), {"c": 2.0})
    [point] = space.points(np.array([[0.5, 0.6]]))
    assert point == {"a": pytest.approx(1e-9, rel=1e-12), "n": 3.0, "c": 2.0}
