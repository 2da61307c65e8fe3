import numpy as np
import pytest
from support.known_truth import run_wave, three_waves
from support.models import study_of, unit_space

from climtune.engine.designs.extended import extended_latin_hypercube
from climtune.engine.designs.sampling import by_subsets
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.kinds.htexplo import stepwise
from climtune.engine.methods.history import insight, method
from climtune.engine.methods.history.options import Options
from climtune.engine.study import Study, Target


def test_a_k_extended_design_is_latin_as_a_whole_and_in_each_part():
    points = extended_latin_hypercube(10, 3, 4, np.random.default_rng(0), np.empty((0, 4)))
    for part in [points, *np.split(points, 3)]:
        assert (np.sort((part * len(part)).astype(int), axis=0) == np.arange(len(part))[:, None]).all()


def test_the_htexplo_preset_validates_on_its_sub_designs():
    study = Study(unit_space(2), (Target("y", 1.0, 0.1),))
    labels = [run.label for run in method.propose(study, Options(preset="htexplo"), 12).runs]
    assert labels == [f"sub-design {k}" for k in (1, 2, 3) for _ in range(4)]


def test_stepwise_regression_finds_the_true_terms():
    x = np.random.default_rng(0).uniform(-1, 1, (60, 6))
    terms = stepwise(x, 2 * x[:, 1] - x[:, 4] + x[:, 1] * x[:, 4])
    assert sorted(map(tuple, terms.tolist())) == [(-1, -1), (1, -1), (1, 4), (4, -1)]


def test_the_nonstationary_emulator_is_unsure_only_where_the_metric_is_rough():
    def model(x):
        return (x[:, 1] + np.maximum(x[:, 0] - 0.6, 0) * 3 * np.sin(25 * x[:, 0] + 9 * x[:, 1]))[:, None]

    rng = np.random.default_rng(0)
    x, new = rng.random((60, 2)), rng.random((2000, 2))

    def surprise(kind):
        p = Bank.validated(kind, Training.of(x, model(x))).predict(new)
        return np.mean(np.log(p.sd) + np.minimum((p.mean - model(new)) ** 2 / p.variance, 25) / 2)

    assert surprise("nonstationary") < surprise("gp") - 0.5


@pytest.mark.parametrize("seed", range(3))
def test_two_tiny_separate_pieces_are_both_found_and_measured(seed):
    centres, sides = np.array([[0.2] * 6, [0.8, 0.2, 0.8, 0.7, 0.2, 0.6]]), np.array([0.0298, 0.0259])

    def level(points, _):
        return (np.abs(points[:, None] - centres).max(axis=2) / (sides / 2)).min(axis=1)

    sample, volumes = by_subsets(level, 6, np.random.default_rng(seed)), sides**6
    assert volumes.sum() == pytest.approx(1e-9, rel=0.01)
    assert 0.6 < sample.fraction / volumes.sum() < 1.6 and 0 < sample.error < 0.4 * sample.fraction
    assert (sample.points[:, 0] < 0.5).mean() == pytest.approx(volumes[0] / volumes.sum(), abs=0.12)


def test_a_tiny_volume_in_many_dimensions_is_unbiased_and_its_stated_error_is_right():
    def level(points, _):
        return np.abs(points[:, :20] - 0.5).max(axis=1) / 0.2

    samples = [by_subsets(level, 30, np.random.default_rng(seed), 400) for seed in range(12)]
    ratios, errors = np.array([[sample.fraction, sample.error] for sample in samples]).T / 0.4**20
    assert ratios.mean() == pytest.approx(1, abs=0.2)
    assert 0.5 < ratios.std(ddof=1) / np.sqrt((errors**2).mean()) < 2


@pytest.mark.slow
def test_three_waves_keep_the_truth_and_close_in_on_it():
    kept, ratios = zip(*map(three_waves, range(6)), strict=True)
    assert all(kept) and 0.8 < np.median(ratios) < 3


@pytest.mark.slow
def test_over_a_hundred_problems_the_truth_is_kept_97_times():
    kept, ratios = zip(*map(three_waves, range(100)), strict=True)
    assert sum(kept) >= 97 and np.median(ratios) < 3


def test_each_wave_has_its_own_cutoff_and_metrics_and_convergence_is_noticed():
    options = Options(cutoff=[3, 2.5], from_wave={"b": 2})
    study, fractions = Study(unit_space(2), (Target("a", 0.5, 0.05), Target("b", 0.5, 0.05))), []
    for _ in range(3):
        study = run_wave(study, lambda x: x, options)
        fractions.append(study.frozen[-1].result["nroy_fraction"])
    assert fractions == pytest.approx([0.3, 0.25**2, 0.25**2], rel=0.04)
    assert [step.result["converged"] for step in study.frozen] == [False, False, True]
    assert "cutoff can drop to 2 " in method.analyse(study, options).advice


def test_an_allowed_miss_lets_a_point_fail_one_metric():
    study = study_of(lambda x: x, [Target(n, 0.5, 0.05) for n in "ab"], np.random.default_rng(0).random((20, 2)))
    assert method.analyse(study, Options(allowed_misses=1)).result["nroy_fraction"] == pytest.approx(
        1 - 0.7**2, abs=0.01
    )


def test_conflicting_metrics_are_named_with_the_least_tolerance_that_opens_nroy():
    def study(tolerance):
        targets = [Target("a", 0.2, 0, tolerance), Target("b", 0.8, 0, tolerance), Target("c", 0.5, 0, 0.05)]
        return study_of(lambda x: x[[0, 0, 1]], targets, np.random.default_rng(0).random((20, 2)))

    analysis = method.analyse(study(0.02), Options())
    assert analysis.result["empty"]["tolerances"] == pytest.approx({"a": 0.1, "b": 0.1}, rel=0.04)
    assert "conflict" in analysis.notes[0] and method.analyse(study(0.102), Options()).result["nroy_fraction"] > 0


def test_the_icon_preset_keeps_exactly_n_and_holds_priority_metrics_tighter():
    noise = np.random.default_rng(1)
    study = study_of(lambda x: x + noise.normal(0, 0.02, 2), [Target(n, 0.5) for n in "ab"], noise.random((40, 2)))
    runs = method.propose(study, Options(preset="icon", priority=["a"]), 300).runs
    spans = np.ptp(study.space.values(run.parameters for run in runs), axis=0)
    assert len(runs) == 300 and 1.4 < spans[1] / spans[0] < 2.8


def test_how_far_each_parameter_and_each_pair_is_constrained():
    points = np.random.default_rng(0).random((400_000, 4))
    points = points[(points[:, 0] < 0.25) & ((points[:, 1] + points[:, 2]) % 1 < 0.5)]
    assert insight.constrained(points) == pytest.approx([0.75, 0, 0, 0], abs=0.01)
    together = insight.constrained_together(points)
    assert together[1, 2] == pytest.approx(0.5, abs=0.06) and together[0, 3] < 0.01
