from dataclasses import replace

import numpy as np
import pytest
from SALib.analyze import morris
from scipy.optimize import minimize
from support.models import shell_session, study_of, unit_space

from climtune.engine.designs.factorial import central_composite, full_factorial
from climtune.engine.designs.morris import elementary_effects, morris_indices, morris_paths
from climtune.engine.methods import METHODS, entry
from climtune.engine.methods.advice import advise
from climtune.engine.methods.optimisers import threestep
from climtune.engine.objective.scores import band_scores, scores
from climtune.engine.study import Run, Study, Target
from climtune.engine.views.answer.scores import taylor_point
from climtune.sessions.disk.files import plain
from climtune.sessions.tuning.study import build_study

SEARCHES = ["threestep", "pso", "de", "ga", "annealing"]
TARGETS = (Target("y", 0.8, 0.05), Target("z", 0.1, 0.05))


def model(x):
    return np.array([x[0] + x[1] ** 2 + 0.001 * x[2:].sum(), x[0] - x[1]])


def pursue(name, budget, batch=None, parameters=2, default=0.5, fails=lambda x: False, noise=0.0, seed=0, **settings):
    """A study after so many runs, asking for at most `batch` at a time."""
    method, options, rng = entry(name).method(), entry(name).options()(**settings), np.random.default_rng(seed)
    study = Study(unit_space(parameters, default), TARGETS)
    while (left := budget - len(study.runs)) > 0:
        before = len(study.runs)
        for run in method.propose(study, options, min(batch or left, left)).runs:
            if not study.find(run.parameters):
                x = study.space.values([run.parameters])[0]
                metrics = dict(zip("yz", model(x) + noise * rng.normal(size=2), strict=True))
                made = Run(
                    f"r{len(study.runs)}", run.parameters, "failed" if fails(x) else "done", metrics, label=run.label
                )
                study = replace(study, runs=(*study.runs, made))
        if len(study.runs) == before:
            break
    return study, method.analyse(study, options)


def miss(analysis):
    return np.abs(model(np.array(list(analysis.result["recommended"].values()))) - [0.8, 0.1]).max()


def test_morris_indices_agree_with_salib_and_a_failed_run_costs_two_effects():
    paths = morris_paths(8, 4, np.random.default_rng(0))
    values = np.sin(3 * paths[..., 0]) * paths[..., 1] + 2 * paths[..., 2] ** 2
    problem = {"num_vars": 4, "names": list("abcd"), "bounds": [[0, 1]] * 4}
    peer, effects = (
        morris.analyze(problem, paths.reshape(-1, 4), values.ravel(), num_levels=4),
        elementary_effects(paths, values),
    )
    assert np.array(morris_indices(effects)) == pytest.approx(np.array([peer["mu_star"], peer["sigma"]]))
    values[3, 2] = np.nan
    assert (elementary_effects(paths, values) != effects).sum() == 2


def test_the_fixed_designs():
    assert len(np.unique(full_factorial(3, 3), axis=0)) == 27
    assert sorted(map(tuple, central_composite(2))) == sorted(map(tuple, full_factorial(2, 3)))


def test_the_simplex_takes_scipys_path():
    def valley(x):
        return (x[0] - 0.52) ** 2 + 20 * (x[1] - x[0] ** 2 - 0.2) ** 2

    ours, theirs, simplex = [], [], np.array([[0.4, 0.4], [0.45, 0.4], [0.4, 0.46]])
    threestep.downhill(
        lambda points: ours.extend(points.tolist()) or np.array([valley(x) for x in points]), simplex.copy()
    )
    minimize(
        lambda x: theirs.append(x.tolist()) or valley(x),
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex},
    )
    assert np.array(ours[:25]) == pytest.approx(np.array(theirs[:25]))


def test_the_starting_simplex_has_full_rank_when_the_best_runs_lie_on_one_axis():
    simplex = threestep.starting_simplex(lambda x: -x[:, 0] + 9 * ((x[:, 1:] - 0.5) ** 2).sum(axis=1), np.full(3, 0.5))
    assert simplex.shape == (4, 3) and np.linalg.matrix_rank(simplex[1:] - simplex[0]) == 3


@pytest.mark.parametrize("default", [0.0, 1.0])
def test_the_simplex_moves_from_a_default_on_a_bound(default):
    assert miss(pursue("threestep", 60, default=default, stages="simplex")[1]) < 0.02


def test_screening_drops_what_does_not_matter_unless_overruled():
    study, analysis = pursue("threestep", 80, parameters=4)
    assert analysis.result["screened_out"] == ["x2", "x3"] and miss(analysis) < 0.01
    assert max(analysis.result["sobol"]()[name] for name in ("x2", "x3")) < 0.05
    assert {run.parameters["x2"] for run in study.runs if run.label != "screening"} == {0.5}
    study, analysis = pursue("threestep", 80, parameters=4, stages="screen", keep="x3")
    assert analysis.result["screened_out"] == ["x2"] and {run.label for run in study.runs} == {"default", "screening"}


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_each_search_takes_the_same_path_however_it_is_stopped_and_survives_failures(name):
    def fails(x):
        return x[0] > 0.85 or int(1000 * x[1]) % 11 == 3

    (whole, analysis), (stopped, _) = (pursue(name, 60, batch, fails=fails) for batch in (None, 3))
    assert [run.parameters for run in whole.runs] == [run.parameters for run in stopped.runs]
    assert any(run.status == "failed" for run in whole.runs) and analysis.result["score"]["best_run"] < 1


@pytest.mark.parametrize("name", SEARCHES)
def test_each_search_can_run_on_the_emulators(name):
    study, analysis = pursue(name, 30, 20, run_on="emulators")
    assert miss(analysis) < 0.02 and len(study.runs) < 30


def test_the_posterior_of_a_linear_model_is_the_known_gaussian():
    matrix, errors = np.array([[1.0, 1.0], [1.0, -0.5]]), np.array([0.02, 0.08])
    targets = [Target(f"y{k}", value, errors[k]) for k, value in enumerate(matrix @ [0.4, 0.6])]
    study = study_of(lambda x: matrix @ x, targets, np.random.default_rng(0).random((30, 2)))
    result = plain(entry("posterior").method().analyse(study, entry("posterior").options()()).result)
    spread = np.sqrt(np.linalg.inv(matrix.T @ np.diag(errors**-2) @ matrix).diagonal())
    assert result["converged"] and [p["mean"] for p in result["posterior"].values()] == pytest.approx(
        [0.4, 0.6], abs=0.004
    )
    assert [p["sd"] for p in result["posterior"].values()] == pytest.approx(spread, rel=0.05)


@pytest.mark.slow
def test_refine_sees_through_noise_and_says_when_to_stop():
    _, early = pursue("refine", 6, 6, noise=0.03)
    study, late = pursue("refine", 30, 6, noise=0.03)
    assert miss(late) < 0.02 and not early.result["converged"]
    # A run's weather can refute a right prediction, though seldom.
    others = [pursue("refine", 30, 6, noise=0.03, seed=seed)[1] for seed in range(1, 5)]
    assert sum(each.result["converged"] and "no longer pay" in each.advice for each in [late, *others]) >= 4
    assert early.result["expected_gain"] > late.result["expected_gain"]
    assert len({tuple(run.parameters.values()) for run in study.runs}) == 30


@pytest.mark.slow
def test_refines_90_percent_intervals_hold_the_optimum_at_least_85_times_in_100():
    b = (np.sqrt(3.8) - 1) / 2
    found = [pursue("refine", 18, 6, noise=0.03, seed=seed)[1].result["intervals"]() for seed in range(60)]
    held = [each[name][0] < truth < each[name][1] for each in found for name, truth in (("x0", b + 0.1), ("x1", b))]
    assert np.mean(held) >= 0.85


def test_refine_takes_one_run_at_a_time():
    assert miss(pursue("refine", 10, 1)[1]) < 0.01


@pytest.mark.slow
def test_refine_starts_from_quadtunes_runs_on_fields(globe):
    before = scores(build_study(globe.workspace)[0]).min()
    result = globe.auto("refine", steps=2, runs=3)
    assert result["runs_used"] == 6 and result["score"]["best_run"] < before


def test_the_papers_score_its_bands_and_the_taylor_diagram(globe):
    globe.set({"metrics": None, "fields.tas.weight": 1})
    study = build_study(globe.workspace)[0]
    ratios = [(f.rmse(f.values[-1]) / f.rmse(f.values[0])) ** 2 for f in study.fields]
    assert scores(study)[-1] == pytest.approx(np.mean(ratios))
    field = study.fields[0]
    assert band_scores(study, field, 15)["globe"] == pytest.approx(ratios[0])
    covariance = np.cov(field.values[0], field.observed, aweights=field.area)
    x, y = taylor_point(field, field.values[0])
    assert (np.hypot(x, y) ** 2, x) == pytest.approx(covariance[0] / covariance[1, 1])


@pytest.mark.parametrize("name", [name for name in METHODS if name != "candidates"])
def test_every_method_turns_the_wheel_within_its_budget(tmp_path, name):
    session = shell_session(tmp_path, methods={"posterior": {"length": 100}})
    result = session.auto(name, budget=12)
    assert 0 < result["runs_used"] == len(session.status()["runs"]) <= 12
    assert result["recommended"].keys() == {"a", "b"} and result["best_run"]


@pytest.mark.parametrize("name", ["refine", "annealing"])
def test_auto_can_take_one_run_a_step(tmp_path, name):
    session = shell_session(tmp_path)
    assert session.auto(name, steps=5, runs=1)["runs_used"] == len(session.status()["steps"]) == 5


def test_the_advice_follows_the_budget():
    assert [advise(7, True, budget)[0] for budget in (None, 16, 40, 300)] == ["refine", "quadtune", "refine", "history"]
