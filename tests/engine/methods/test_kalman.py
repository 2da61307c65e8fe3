from dataclasses import replace

import numpy as np
import pytest
from support.models import study_of, unit_space

from climtune.engine.base.covariance import Covariance
from climtune.engine.designs.latin import maximin_latin_hypercube
from climtune.engine.methods import entry
from climtune.engine.space import Parameter, Space
from climtune.engine.study import Run, Study, Target

SLOPES, OBSERVED = np.array([[1.0, 0.5, -0.2], [0.3, -1.0, 0.8]]), np.array([0.4, -0.3, 0.2])
PRIOR, ERRORS = np.array([[1.0, 0.3], [0.3, 0.5]]), np.array([[0.2, 0.05, 0], [0.05, 0.1, 0], [0, 0, 0.3]])
STUDY = Study(
    Space((Parameter("a", -50, 50, 0), Parameter("b", -50, 50, 0))),
    tuple(map(Target, "xyz", OBSERVED, np.sqrt(ERRORS.diagonal()))),
    prior=Covariance(["a", "b"], PRIOR),
    covariance=Covariance(["x", "y", "z"], ERRORS),
)
METHOD, Options = entry("kalman").method(), entry("kalman").options()


def iterate(study, options, fails=()):
    for k, run in enumerate(METHOD.propose(study, options, None).runs):
        metrics = dict(zip("xyz", study.space.values([run.parameters])[0] @ SLOPES, strict=True))
        made = Run(f"r{len(study.runs)}", run.parameters, "failed" if k in fails else "done", metrics, label=run.label)
        study = replace(study, runs=(*study.runs, made))
    return study


def textbook(times):
    """The mean after so many updates, in each of which the prior counts as an observation too."""
    data = SLOPES @ np.linalg.inv(ERRORS)
    return np.linalg.solve(times * data @ SLOPES.T + (times + 1) * np.linalg.inv(PRIOR), times * data @ OBSERVED)


@pytest.mark.parametrize("variant", ["transform", "unscented"])
class TestOnALinearModel:
    def test_each_iteration_is_the_kalman_update(self, variant):
        study, options = STUDY, Options(variant=variant)
        for times in (1, 2, 3):
            result = METHOD.analyse(study := iterate(study, options), options).result
            assert list(result["recommended"].values()) == pytest.approx(textbook(times), abs=1e-4)
            assert result["iterations"] == times and result["converged"] == (times > 1)

    def test_it_goes_on_without_failed_members(self, variant):
        options = Options(variant=variant)
        study = iterate(STUDY, options, fails=(0, 2))
        assert "without 2 members" in " ".join(METHOD.analyse(study, options).notes)
        after = iterate(iterate(study, options), options)
        assert len(after.runs) == 3 * len(study.runs)
        assert list(METHOD.analyse(after, options).result["recommended"].values()) == pytest.approx(
            textbook(3), abs=0.06
        )


def settle(model, targets, variant, dies=None):
    """The analysis once the mean has settled. In the run numbered `dies`, every metric is zero."""
    study = Study(unit_space(2), tuple(targets))
    options = Options(variant=variant)
    for _ in range(12):
        for run in METHOD.propose(study, options, None).runs:
            values = np.zeros(2) if len(study.runs) == dies else model(*run.parameters.values())
            made = Run(f"r{len(study.runs)}", run.parameters, metrics=dict(zip("yz", values, strict=True)))
            study = replace(study, runs=(*study.runs, replace(made, label=run.label)))
        analysis = METHOD.analyse(study, options)
        if analysis.finished:
            return analysis
    raise AssertionError("The mean did not settle.")


def misfits(analysis):
    return [note for note in analysis.notes if "chi-squared" in note]


def test_a_mean_that_is_stuck_between_two_answers_is_warned_of():
    targets = [Target("y", 0.09, 0, 0.005), Target("z", 0.5, 0, 0.02)]
    analysis = settle(lambda a, b: ((a - 0.5) ** 2, b), targets, "unscented")
    [warning] = misfits(analysis)
    assert "above all y" in warning and "fits much better" in warning and "refine" in warning
    assert "far from the targets" in analysis.advice


@pytest.mark.parametrize("variant", ["transform", "unscented"])
class TestASettledMean:
    def test_with_structural_error_it_stops_and_warns(self, variant):
        analysis = settle(lambda a, b: (a, a), [Target("y", 0.3, 0, 0.01), Target("z", 0.7, 0, 0.02)], variant)
        [warning] = misfits(analysis)
        assert analysis.result["converged"] and "above all z" in warning and "structural error" in warning

    def test_a_good_fit_has_no_warning(self, variant):
        assert not misfits(settle(lambda a, b: (a, b), [Target("y", 0.3, 0, 0.01), Target("z", 0.7, 0, 0.01)], variant))


def linear_climate(a, b):
    return 237 + 10 * a, 53 + 10 * b


CLIMATE = [Target("y", 240, 0, 0.3), Target("z", 60, 0, 0.3)]


def test_a_member_that_reports_zeros_does_not_bend_the_update():
    analysis = settle(linear_climate, CLIMATE, "transform", dies=3)
    assert list(analysis.result["recommended"].values()) == pytest.approx([0.3, 0.7], abs=0.01)


@pytest.fixture
def with_dead_runs():
    study = study_of(lambda x: linear_climate(*x), CLIMATE, maximin_latin_hypercube(30, 2, np.random.default_rng(0)))
    runs = [replace(run, metrics={"y": 0, "z": 0}) if run.id in ("m3", "m12") else run for run in study.runs]
    return replace(study, runs=tuple(runs))


def test_imported_runs_of_another_regime_count_as_failed_members(with_dead_runs):
    analysis = METHOD.analyse(with_dead_runs, Options())
    assert list(analysis.result["recommended"].values()) == pytest.approx([0.3, 0.7], abs=0.01)
    assert "The last iteration went on without 2 members." in analysis.notes


@pytest.mark.parametrize("name", ["kalman", "pso", "threestep", "morris"])
def test_a_method_says_truly_whether_it_uses_runs_of_another_regime(with_dead_runs, name):
    method = entry(name).method()
    options = entry(name).options()()
    uses = "m3" in method.seen(with_dead_runs, options).position
    designed = " ".join(method.propose(with_dead_runs, options, None).notes)
    analysed = " ".join(method.analyse(with_dead_runs, options).notes)
    assert ("goes without m3" in designed) != uses
    assert ("still uses m3" in designed) == ("still uses m3" in analysed) == uses
