"""Trade-offs, fewest changes and extremes, against closed forms and against real runs of the globe model."""

import itertools

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.stats import chi2
from support.commands import ask, refusal, run
from support.models import table_session

from climtune.engine.base.errors import WorkError
from climtune.engine.objective.aims import aims
from climtune.sessions.tuning.study import build_study


def target(value, tolerance=0.1):
    return {"target": value, "tolerance": tolerance}


@pytest.fixture
def tug(tmp_path):
    """y wants a = 0.2, and z wants a = 0.8. With weights u and v the answer is a = (0.2u + 0.8v) / (u + v)."""
    metrics = {"y": target(0.2), "z": target(0.8), "w": target(0.3), "seen": {"role": "watch"}}
    return table_session(tmp_path, lambda p: {"y": p["a"], "z": p["a"], "w": p["b"], "seen": p["b"]}, "ab", metrics)


def test_the_front_runs_evenly_from_one_optimum_to_the_other(tug):
    points = ask("front", tug.folder, "y", "z")["points"]
    a = np.array([point["parameters"]["a"] for point in points])
    assert len(a) >= 10 and a[[0, -1]] == pytest.approx([0.2, 0.8], abs=1e-3)
    assert np.diff(a).min() > 0 and np.diff(a).max() < 0.13
    for point, at in zip(points, a, strict=True):
        u, v = point["weights"].values()
        assert at == pytest.approx((0.2 * u + 0.8 * v) / (u + v), abs=1e-3)
        assert point["errors"] == pytest.approx({"y": at - 0.2, "z": 0.8 - at, "w": 0}, abs=1e-3)
    scores = np.array([point["score"] for point in points])
    assert scores / scores.min() == pytest.approx(((a - 0.2) ** 2 + (a - 0.8) ** 2) / 0.18, rel=0.01)


def test_a_points_weights_make_it_the_answer_under_a_relation_too(tug):
    tug.set({"relations": ["a <= 0.7"]})
    points = tug.front("y", "z")["points"]
    assert points[-1]["parameters"]["a"] == pytest.approx(0.7, abs=1e-3)
    tug.set({f"metrics.{name}.weight": weight for name, weight in points[2]["weights"].items()})
    assert tug.analyse("refine")["recommended"] == pytest.approx(points[2]["parameters"], abs=1e-4)


def test_targets_that_do_not_conflict_are_said_not_to(tug):
    assert "hardly trade off" in tug.front("y", "w")["warnings"][0]


def test_what_has_no_trade_off_is_refused(tug):
    assert 'Did you mean "y"' in refusal("front", tug.folder, "yy", "z")
    assert "is not tuned" in refusal("front", tug.folder, "seen", "z")
    assert "twice" in refusal("front", tug.folder, "z", "z")
    assert 'no metric "ecs"' in refusal("extremes", tug.folder, "ecs")


def linear_session(folder, slopes, wanted, noise=0.0, **settings):
    rng = np.random.default_rng(0)
    names = [f"p{j}" for j in range(len(slopes))]

    def model(p):
        values = (np.array(list(p.values())) - 0.5) @ slopes + noise * rng.normal(size=len(wanted))
        return {f"y{k}": value for k, value in enumerate(values)}

    metrics = {f"y{k}": target(float(value)) for k, value in enumerate(wanted)}
    session = table_session(folder, model, names, metrics, runs=6 * len(names), **settings)
    session.set({f"parameters.{name}.default": 0.5 for name in names})
    return session


@pytest.mark.parametrize(("seed", "count"), [(0, 4), (1, 5), (2, 9), (3, 9)])
def test_fewest_finds_the_best_subsets_of_a_linear_model(tmp_path, seed, count):
    rng = np.random.default_rng(seed)
    slopes = rng.normal(size=(count, 12)) + rng.normal(size=12)
    wanted = rng.uniform(-0.4, 0.4, count) @ slopes
    steps = linear_session(tmp_path, slopes, wanted).fewest()["steps"]
    assert [len(step["changed"]) for step in steps[:3]] == [1, 2, 3]
    for step in steps[:3]:
        subsets = itertools.combinations(range(count), len(step["changed"]))
        least = min(2 * lsq_linear(slopes[list(subset)].T, wanted, (-0.5, 0.5)).cost for subset in subsets)
        moves = np.array(list(step["parameters"].values())) - 0.5
        assert np.sum((moves @ slopes - wanted) ** 2) == pytest.approx(least, rel=0.01)
        assert step["changed"] == [name for name, value in step["parameters"].items() if value != 0.5]


def test_fewest_is_not_trapped_by_the_best_single_change(tmp_path):
    """p2 alone does best, but p0 and p1 together are exact."""
    slopes = np.array([[2, 0, 0], [0, 2, 0], [2, 2, 1.0]])
    steps = linear_session(tmp_path, slopes, [0.6, 0.6, 0]).fewest()["steps"]
    assert [step["changed"] for step in steps] == [["p2"], ["p0", "p1"]]


def test_fewest_ends_where_the_rest_is_within_the_noise(tmp_path):
    session = linear_session(tmp_path, np.diag([8, 4, 0.1, 0.1]), [2.4, 1.2, 0.03, 0.03], noise=0.1)
    result = session.fewest()
    assert [step["changed"] for step in result["steps"]] == [["p0"], ["p0", "p1"]]
    assert result["left_to_gain"] < result["noise"] and "p0 = 0." in run("fewest", tmp_path).output


def test_fewest_begins_with_the_change_that_a_constraint_needs(tmp_path):
    session = linear_session(tmp_path, np.diag([8, 4, 1.0]), [2.4, 1.2, 0])
    session.set({"metrics.y2": {"target": [0.2, 0.4], "role": "constraint"}})
    steps = session.fewest()["steps"]
    assert [step["changed"] for step in steps] == [["p2"], ["p0", "p2"], ["p0", "p1", "p2"]]
    assert all(step["parameters"]["p2"] >= 0.7 for step in steps)


def test_extremes_are_those_of_a_normal_posteriors_ellipse(tmp_path):
    """a = 0.5 ± 0.02 and b = 0.5 ± 0.05, so a + 2b has the sd below. Without z, b may lie anywhere."""
    metrics = {"y": target(0.5, 0.02), "z": target(0.5, 0.05), "ecs": {"role": "watch"}}
    table_session(tmp_path, lambda p: {"y": p["a"], "z": p["b"], "ecs": p["a"] + 2 * p["b"]}, "ab", metrics)
    result = ask("extremes", tmp_path, "ecs")
    reach = np.hypot(0.02, 2 * 0.05) * np.sqrt(chi2.ppf(0.9, 2))
    assert [result[end]["value"] for end in ("low", "high")] == pytest.approx([1.5 - reach, 1.5 + reach], abs=0.01)
    for end in (result["low"], result["high"]):
        assert end["value"] == pytest.approx(end["parameters"]["a"] + 2 * end["parameters"]["b"], abs=1e-3)
    assert result["worth"]["z"] == pytest.approx([0.5 - 0.033, 2.5 + 0.033], abs=0.005)
    assert result["worth"]["y"] == pytest.approx([1 - 0.165, 2 + 0.165], abs=0.015)
    assert "z narrows the range most" in run("extremes", tmp_path, "ecs").output


def test_extremes_keep_a_constraint_and_can_do_without_the_only_target(tmp_path):
    metrics = {"y": target(0.5, 0.02), "net": {"target": [0, 0.3], "role": "constraint"}, "ecs": {"role": "watch"}}
    session = table_session(tmp_path, lambda p: {"y": p["a"], "net": p["b"], "ecs": p["a"] + p["b"]}, "ab", metrics)
    result = session.extremes("ecs")
    assert result["high"]["value"] == pytest.approx(0.833, abs=0.005)
    assert result["worth"] == {"net": pytest.approx([0.467, 1.533], abs=0.005), "y": pytest.approx([0, 1.3], abs=0.005)}


@pytest.mark.slow
def test_real_runs_of_the_globe_come_out_within_their_stated_errors(globe):
    """Each error is a standard deviation, so nearly all must lie within three, with an RMS of not much over 1."""
    globe.auto("refine", steps=2, runs=8)
    ends = globe.extremes("peru_clt")
    points = [*globe.front("rsnt", "tas")["points"][::3], ends["low"], ends["high"]]
    ids = [globe.design(at=point["parameters"])["runs"][0]["id"] for point in points]
    globe.launch(wait=True)
    study = build_study(globe.workspace)[0]
    z_scores = np.array(
        [
            (aim.value(study.all_outputs[study.position[name]]) - point["values"][aim.key]) / point["sd"][aim.key]
            for name, point in zip(ids, points, strict=True)
            for aim in aims(study)
        ]
    )
    assert np.mean(np.abs(z_scores) < 3) >= 0.95 and np.sqrt(np.mean(z_scores**2)) < 1.5


def test_a_front_with_a_target_that_no_run_has_is_refused(tug):
    tug.set({"metrics.absent": target(1)})
    with pytest.raises(WorkError, match="absent cannot be emulated"):
        tug.front("y", "absent")


def test_another_methods_answer_is_not_passed_off_as_refines(tug):
    assert "The open step's method is history" in " ".join(tug.front("y", "z")["warnings"])
    assert "the answer of history" in " ".join(tug.design(at=["a=0.1"])["warnings"])
    tug.choose("refine")
    assert not tug.front("y", "z")["warnings"]


def test_fewest_says_what_it_counts_from_where_there_is_no_default(tug):
    assert "no default for a and b" in " ".join(tug.fewest()["warnings"])
