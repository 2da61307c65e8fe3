"""Every method obeys each part of the objective, or says in its result that it does not."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.known_truth import run_wave

from climtune.engine.base.covariance import Covariance
from climtune.engine.base.errors import WorkError
from climtune.engine.designs.latin import maximin_latin_hypercube
from climtune.engine.fields.field import Field, Native
from climtune.engine.fields.grid import Chart
from climtune.engine.fields.regions import Tiles
from climtune.engine.methods import METHODS, entry
from climtune.engine.methods.history.options import Options
from climtune.engine.space import Parameter, Space, Tie
from climtune.engine.study import Run, Study, Target
from climtune.engine.views.answer.result import parameter_gauges
from climtune.sessions.disk.files import plain

OBEY_ALL = ("refine", "history", "posterior", "quadtune", "candidates")
OPTIONS = {
    "candidates": {"emulator": "linear", "samples": 4000, "count": 20},
    "posterior": {"length": 100, "chains": 8},
    "morris": {"trajectories": 2},
    "quadtune": {"area": "plain", "bootstrap": 0},
}
TILES = Tiles(45, 90)
NORTH = (TILES.grid.lat > 0) * 1.0
WAVE = np.cos(np.radians(TILES.grid.lon))
SPACE = Space((Parameter("a", 0, 1, 0.15), Parameter("b", 0, 1, 0.1)))
# One pulls a up and the other down, as the field's two hemispheres do. Left alone, the optimum is (0.5, 0.5).
UP, DOWN, SUM = Target("up", 0.9, 0, 0.4), Target("down", 0.1, 0, 0.4), Target("sum", None, watched=True)


def chart(a, b, north=None):
    return 10 + NORTH * (a if north is None else north) + (1 - NORTH) * a + b * WAVE


def world(points, targets=(UP, DOWN, SUM), field=None, space=SPACE, labels=None, **more):
    points = [space.completed({name: p[name] for name in space.names}) for p in points]
    maps, area = np.array([chart(p["a"], p["b"]) for p in points]), TILES.grid.area / (4 * np.pi)
    observed, index = chart(0.1, 0.5, north=0.9)[None], np.arange(len(area))
    native = Native(TILES.grid, np.ones(len(area)), observed, lambda i: Chart(TILES.grid, maps[i]))
    parts = TILES, [TILES.name(i) for i in index], index, area, observed, 10.5, maps, lambda: native
    f = Field("f", "", repr(points), *parts, **{"factors": np.ones(len(area)), "tolerance": 0.4, **(field or {})})
    runs = [
        Run(f"r{i}", p, metrics={"up": p["a"], "down": p["a"], "sum": p["a"] + p["b"]}, label=(labels or {}).get(i, ""))
        for i, p in enumerate(points)
    ]
    return Study(space, tuple(targets), tuple(runs), fields=(f,), **more)


POOL = [SPACE.centre, *SPACE.points(maximin_latin_hypercube(60, 2, np.random.default_rng(0)))]


def tune(name, **settings):
    """The result after two designs on top of a pool (five for kalman), and the points of those designs."""
    method, options = entry(name).method(), entry(name).options()(**OPTIONS.get(name, {}))
    points, labels, study = list(POOL), {}, world(POOL, **settings)
    for _ in range(5 if name == "kalman" else 2):
        for run in method.propose(study, options, 20).runs:
            if not study.find(run.parameters):
                labels[len(points)] = run.label
                points.append(run.parameters)
        study = world(points, labels=labels, memo=study.memo, **settings)
    analysis = method.analyse(study, options)
    result = plain(analysis.result)
    assert set(result["ignored"].values()) <= set(analysis.notes)
    return result, result["recommended"], points[len(POOL) :]


@cache
def narrow_nroy():
    """Another session's frozen wave, which confines a to 0.2 ± 0.09."""
    column = Study(Space((Parameter("a", 0, 1),)), (Target("y", 0.2, 0, 0.03),))
    return run_wave(column, lambda x: x, Options()).frozen


# Each of these takes the best value of a from 0.5 to over 0.75.
PULLS = {
    "weight": {"targets": (replace(UP, weight=12), DOWN, SUM)},
    "tolerance": {"targets": (replace(UP, tolerance=0.1), DOWN, SUM)},
    "field tolerance": {"targets": (UP, SUM), "field": {"tolerance": 4}},
    "field weight": {"targets": (UP, SUM), "field": {"weight": 0.01}},
    "regional weight": {"field": {"factors": 1 + 5 * NORTH}},
    "range": {"targets": (replace(UP, weight=4), replace(DOWN, span=(0.0, 1.0), weight=20), SUM)},
    "one side": {"targets": (replace(UP, weight=4), replace(DOWN, span=(0.1, np.inf), weight=20), SUM)},
    # Taken apart, these two meet at 0.72. With errors that go together, they meet at 0.84.
    "covariance": {
        "targets": (
            replace(UP, value=0.75, obs_error=0.1, tolerance=0),
            replace(DOWN, value=0.6, obs_error=0.2, tolerance=0),
            SUM,
        ),
        "covariance": Covariance(["up", "down"], np.array([[0.01, 0.018], [0.018, 0.04]])),
    },
}


@pytest.mark.parametrize("name", METHODS)
class TestEveryMethod:
    @pytest.mark.slow
    def test_with_nothing_asked_it_finds_the_middle(self, name):
        result, point, _ = tune(name)
        assert point == pytest.approx({"a": 0.5, "b": 0.5}, abs=0.15) and not result["ignored"]

    @pytest.mark.slow
    @pytest.mark.parametrize("setting", PULLS)
    def test_what_is_wanted_moves_the_answer(self, name, setting):
        assert tune(name, **PULLS[setting])[1]["a"] > 0.74

    def test_only_a_posterior_is_labelled_a_90_percent_interval(self, name):
        options = entry(name).options()(**({} if name == "quadtune" else OPTIONS.get(name, {})))
        label = parameter_gauges(entry(name).method().analyse(world(POOL), options).outcome).interval
        assert (label == "90% interval") == (name in ("refine", "posterior"))

    @pytest.mark.slow
    def test_a_prior_holds_the_answer_back(self, name):
        assert tune(name, prior=Covariance(["a"], np.array([[0.03**2]])))[1]["a"] < 0.3

    @pytest.mark.slow
    def test_no_design_and_no_answer_breaks_a_relation_or_a_tie(self, name):
        space = replace(SPACE, tied=(Tie("c", "2 * a"),))
        _, point, designed = tune(name, space=space, relations=("b + c <= 1",))
        assert designed and all(p["c"] == 2 * p["a"] and p["b"] + p["c"] <= 1 for p in [point, *designed])
        assert point["b"] + point["c"] > 0.8

    @pytest.mark.slow
    def test_a_constraint_holds_and_shows_its_cost(self, name):
        result, point, designed = tune(name, targets=(UP, DOWN, Target("sum", 1.45, span=(1.4, 1.5), confidence=0.9)))
        assert 1.4 <= point["a"] + point["b"] <= 1.5 and result["constraints"]["sum"]["cost"] > 0.02
        assert ("constraints" in result["ignored"]) == (name not in (*OBEY_ALL, "kalman"))
        if "constraints" not in result["ignored"] and name != "quadtune":
            assert designed and all(1.39 < p["a"] + p["b"] < 1.51 for p in designed)

    def test_an_inherited_nroy_confines_it(self, name):
        result, point, designed = tune(name, inherited=narrow_nroy())
        assert 0.2 < point["a"] < 0.292
        assert ("nroy" in result["ignored"]) == (name in ("morris", "factorial", "composite"))
        if "nroy" not in result["ignored"] and name != "quadtune":
            assert designed and all(abs(p["a"] - 0.2) < 0.092 for p in designed)

    @pytest.mark.slow
    def test_known_noise_enters_the_fit_or_it_says_not(self, name):
        noise = Covariance(["up"], np.array([[4.0]]))
        (result, point, _), (quiet, before, _) = (
            tune(name, **PULLS["tolerance"], **more) for more in ({"noise_covariance": noise}, {})
        )
        assert ("noise" in result["ignored"]) == (name not in OBEY_ALL)
        if name == "history":
            assert result["nroy_fraction"] > 1.5 * quiet["nroy_fraction"]
        elif name == "candidates":
            assert result["outcomes"][0]["chance"] < 0.9 < quiet["outcomes"][0]["chance"]
        elif name in OBEY_ALL:
            assert point["a"] < before["a"] - 0.1

    @pytest.mark.slow
    def test_demands_that_conflict_are_named(self, name):
        targets = (UP, DOWN, Target("sum", 1.7, span=(1.7, np.inf), confidence=0.9))
        study, said = world(POOL, targets, inherited=narrow_nroy(), relations=("b >= 0.05",)), ""
        try:
            said = " ".join(entry(name).method().analyse(study, entry(name).options()(**OPTIONS.get(name, {}))).notes)
            assert name == "history"
        except WorkError as error:
            said = str(error)
        assert "the inherited NROY and the constraint on sum (at least 1.7) conflict" in said and "relation" not in said
        assert "nearest that sum comes is 1.29" in said
