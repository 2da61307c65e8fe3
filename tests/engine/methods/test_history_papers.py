"""History matching against the equations of Couvreux et al. (2021) and Bonnet et al. (2025), and known answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest
from support.models import study_of

from climtune.engine.methods.history import designing, method
from climtune.engine.methods.history.live import live_nroy
from climtune.engine.methods.history.options import Options
from climtune.engine.methods.history.shapley import shapley_effects
from climtune.engine.space import Parameter, Space
from climtune.engine.study import Run, Study, Target


def identity_study(targets, noise=0.0):
    rng = np.random.default_rng(1)
    return study_of(lambda x: x + rng.normal(0, noise, 2), targets, rng.random((30, 2)))


def proposed(study, options, count):
    design = method.propose(study, options, count)
    return study.space.unit(run.parameters for run in design.runs), design.notes


@pytest.mark.parametrize("options", [Options(preset="htexplo"), Options(sampling="uniform")])
def test_a_later_wave_is_uniform_over_nroy(options):
    """NROY is the triangle a + b < 1, in which a has the distribution function 1 - (1 - a)²."""
    targets = [Target("sum", 1.0, span=(-np.inf, 1.0))]
    study = study_of(lambda x: [x.sum()], targets, np.random.default_rng(1).random((30, 2)))
    points, _ = proposed(study, options, 400)
    assert len(points) == 400 and points.sum(axis=1).max() < 1.01
    for values in points.T:
        assert kstest(values, lambda a: 1 - (1 - a) ** 2).pvalue > 0.01
    # Independent points come close together, as thinned ones never do.
    thinned, _ = proposed(study, options.model_copy(update={"sampling": "thinned"}), 400)
    closest = [np.sort(np.linalg.norm(x[:, None] - x, axis=2), axis=1)[:, 1].min() for x in (points, thinned)]
    assert closest[0] < 0.005 < 0.015 < closest[1]


def test_a_uniform_wave_repeats_no_run_among_whole_numbers():
    space = Space((Parameter("n", 1, 5, integer=True),))
    study = Study(space, (), (Run("r", {"n": 3}),))
    runs = designing.drawn_from(study, np.random.default_rng(0).random((500, 1)), 10, uniformly=True)
    assert sorted(run.parameters["n"] for run in runs) == [1, 2, 4, 5]


@pytest.mark.parametrize("spans", [(None, None), ((0.2, 0.6), (0.3, 0.9))])
def test_the_icon_selection_is_that_of_equation_1(spans):
    study = identity_study([Target("a", 0.4, 0.1, span=spans[0]), Target("b", 0.6, 0.3, span=spans[1])], noise=0.02)
    options = Options(preset="icon", priority=["a"])
    kept, notes = proposed(study, options, 20)

    points = study.rng("icon", len(study.runs)).random((300_000, 2))
    predicted = live_nroy(study, options)[0].live.surrogate.bank.predict(points)
    rho = np.abs([0.4, 0.6] - predicted.mean) / np.sqrt(predicted.variance)
    least_rho_1 = np.maximum(rho[:, 0], rho[:, 1] / 2)
    assert kept == pytest.approx(points[np.argsort(least_rho_1)[:20]], abs=1e-4)
    assert ("nearest to the middles" in notes[-1]) == bool(spans[0])


def test_a_range_with_an_open_end_draws_no_point_to_its_edge():
    study = identity_study([Target("a", 0.5, span=(0.5, np.inf)), Target("b", 0.5, span=(0.3, 0.7))], noise=0.01)
    points, _ = proposed(study, Options(preset="icon"), 50)
    assert np.abs(points[:, 1] - 0.5).max() < 0.03
    assert points[:, 0].min() > 0.48 and np.ptp(points[:, 0]) > 0.4


def test_options_without_an_effect_are_named():
    study = identity_study([Target(name, 0.5, 0.1) for name in "ab"])
    assert "sampling has no effect" in proposed(study, Options(preset="icon", sampling="uniform"), 5)[1][0]
    assert any("priority has no effect" in note for note in method.analyse(study, Options(priority=["a"])).notes)


def test_a_run_that_matches_every_target_is_named():
    targets = [Target("a", 0.5, 0.003, 0.004), Target("b", 0.5, span=(0.4, 0.6), confidence=0.9)]
    study = identity_study(targets)
    analysis = method.analyse(study, Options(preset="icon"))
    assert analysis.result["matching_runs"] == [] and "matches" not in " ".join([*analysis.notes, analysis.advice])

    outputs = {"inside": (0.5049, 0.59), "too far": (0.5051, 0.5), "unmet": (0.5, 0.601), "lacking": (0.5, np.nan)}
    runs = [
        Run(name, study.space.points(np.nan_to_num([pair], nan=0.45))[0], metrics=dict(zip("ab", pair, strict=True)))
        for name, pair in outputs.items()
    ]
    analysis = method.analyse(replace(study, runs=(*study.runs, *runs)), Options(preset="icon"))
    assert analysis.result["matching_runs"] == ["inside"] and "ICON-A stops" in analysis.advice
    assert any(note.startswith("Run inside already matches every target") for note in analysis.notes)


@pytest.mark.parametrize("idle", [0, 9])
def test_shapley_effects_of_correlated_normal_inputs(idle):
    """For y = x1 + x2 + 2 x3 with a correlation r between x2 and x3, c(u) is known for every u."""
    r = 0.7
    rng = np.random.default_rng(0)
    x = rng.normal(size=(10_000, 3 + idle))
    x[:, 2] = r * x[:, 1] + np.sqrt(1 - r**2) * x[:, 2]
    effects = shapley_effects(x, x[:, 0] + x[:, 1] + 2 * x[:, 2], [0] * x.shape[1], rng)
    variance = 6 + 4 * r
    first = np.array([1, (1 + 2 * r) ** 2, (2 + r) ** 2, *[0] * idle]) / variance
    shapley = np.array([1, 1 + 2 * r + 1.5 * r**2, 4 + 2 * r - 1.5 * r**2, *[0] * idle]) / variance
    assert effects.first == pytest.approx(first, abs=0.015)
    assert effects.shapley == pytest.approx(shapley, abs=0.01) and effects.unexplained < 1e-6


def test_an_interaction_is_split_evenly_and_a_switch_has_no_order():
    rng = np.random.default_rng(0)
    x = rng.random((10_000, 4))
    # Each of the two parts has a variance of 1. The last parameter never varies.
    y = 12 * (x[:, 0] - 0.5) * (x[:, 1] - 0.5) + np.sqrt(4.5) * ((x[:, 2] * 3).astype(int) == 1)
    x[:, 3] = 0.5
    effects = shapley_effects(x, y, [0, 0, 3, 0], rng)
    assert effects.first == pytest.approx([0, 0, 0.5, 0], abs=0.015)
    assert effects.shapley == pytest.approx([0.25, 0.25, 0.5, 0], abs=0.015)


def test_what_the_regression_cannot_follow_is_left_unexplained():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (10_000, 3))
    effects = shapley_effects(x, x[:, 0] + 3 * x.prod(axis=1), [0] * 3, rng)
    assert effects.shapley == pytest.approx([0.5, 0, 0], abs=0.02)
    assert effects.unexplained == pytest.approx(0.5, abs=0.02)


def shapley_page(study, name):
    [view] = [view for view in method.analyse(study, Options()).views if view.name == "Shapley effects"]
    return view.draw(name)


@pytest.mark.parametrize("width", [0.25, 0.01])
def test_the_view_shares_out_the_variance_within_nroy_and_not_over_the_ranges(width):
    """Over the ranges the first parameter has nearly all the variance of y. Within NROY it has a fifth."""
    targets = [Target("a", 0.5, tolerance=width / 6), Target("y", None)]
    study = study_of(lambda x: [x[0], x[0] + 2 * width * x[1]], targets, np.random.default_rng(1).random((30, 2)))
    [bars] = shapley_page(study, "y").figures
    assert bars.labels == study.space.names[::-1]
    assert bars.groups["Shapley"] == pytest.approx([0.8, 0.2], abs=0.03)


def test_the_view_says_when_nroy_is_empty():
    page = shapley_page(identity_study([Target("a", 5.0, 0.01), Target("b", 0.5, 0.1)]), "b")
    assert not page.figures and page.notes == ["NROY is empty."]
