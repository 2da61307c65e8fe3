import csv

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from climtune.engine.base.errors import InputError
from climtune.engine.emulators import EMULATORS
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.warp import warped
from climtune.engine.emulators.kinds.gp import GaussianProcess


def smooth(x):
    return np.column_stack([3 * x[:, 0] + np.sin(2 * x[:, 1]), 1e6 + x[:, 2] - x[:, 0]])


@pytest.mark.parametrize("kind", EMULATORS)
def test_every_emulator_learns_a_smooth_function_and_survives_saving(kind):
    rng = np.random.default_rng(0)
    x, new = rng.random((60, 3)), rng.random((200, 3))
    bank = Bank.validated(kind, Training.of(x, smooth(x)))
    prediction = bank.predict(new)
    assert (np.mean((prediction.mean - smooth(new)) ** 2, axis=0) < 0.15 * smooth(new).var(axis=0)).all()
    assert (np.abs(prediction.mean - smooth(new)) < 3 * prediction.sd + 1e-6).mean() > 0.9
    again = Bank.from_arrays(bank.to_arrays()).predict(new)
    assert np.array_equal(again.mean, prediction.mean) and np.array_equal(again.variance, prediction.variance)


def test_the_gradient_of_the_fit_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    x, y, prior = rng.uniform(-1, 1, (20, 3)), rng.normal(size=(20, 2)), gp_fit.Hyperprior.broad(3)
    theta = prior.centre + rng.normal(0, 0.5, 7)

    def cost(theta):
        return gp_fit.posterior_cost(theta, x, gp_fit.trend_features(x), y, prior)

    assert cost(theta)[1] == pytest.approx(approx_fprime(theta, lambda t: cost(t)[0], 1e-6), rel=1e-3, abs=1e-3)


def test_the_fast_predictor_agrees_with_the_textbook_equations():
    from sklearn.gaussian_process.kernels import Matern

    rng = np.random.default_rng(0)
    x, new = rng.random((40, 4)), rng.random((3000, 4))
    y = np.sin(4 * x[:, 0]) + x[:, 1] + rng.normal(0, 0.1, 40)
    emulator = GaussianProcess.fit(x, y)
    *r, a, b, q, c = np.exp(emulator.arrays["theta"])

    def kernel(u, v):
        u, v = (warped(2 * points - 1, emulator.arrays["warp"], emulator.arrays["span"]) for points in (u, v))
        trend = b * (u * r) @ v.T + q * ((u * u - 1 / 3) * r) @ (v * v - 1 / 3).T + 1
        return a * Matern(1 / np.sqrt(r), nu=2.5)(u, v) + trend

    weights = np.linalg.solve(kernel(x, x) + c * np.eye(40), kernel(x, new))
    sd = np.sqrt(kernel(new, new).diagonal() + c - (weights * kernel(x, new)).sum(axis=0))
    prediction = emulator.predict(emulator.inputs(new, {}))
    assert (np.abs(prediction.mean[:, 0] - y @ weights) / sd).max() < 0.02
    assert prediction.sd[:, 0] == pytest.approx(sd, rel=0.02)


@pytest.mark.parametrize(("tables", "least"), [(["ppe1"], 0.94), (["ppe1", "ppe2"], 0.96), (["ppe5b"], 0.98)])
def test_skill_on_the_icon_ensembles(data, tables, least):
    rows = [row for name in tables for row in csv.DictReader((data / f"icon/{name}.csv").read_text().splitlines())]
    names = list(rows[0])
    x = np.array([[float(row[name]) for name in names[1 : names.index("rsnt")]] for row in rows])
    y = np.array([[float(row[name]) for name in ("rsnt", "rlnt", "net_toa", "clt", "prw")] for row in rows])
    validation = Bank.validated("gp", Training.of((x - x.min(axis=0)) / np.ptp(x, axis=0), y)).validation
    assert validation.r2.mean() >= least
    assert validation.coverage.mean() >= 0.9


def test_the_gradient_by_the_warp_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    x, y, prior = rng.uniform(-1.2, 1.2, (20, 3)), rng.normal(size=(20, 2)), gp_fit.Hyperprior.broad(3)
    both = np.append(prior.centre, [2.0, -1.0, 0.01])
    slopes = approx_fprime(both, lambda both: gp_fit.warped_cost(both, x, y, prior)[0], 1e-6)
    assert gp_fit.warped_cost(both, x, y, prior)[1] == pytest.approx(slopes, rel=1e-3, abs=1e-3)


def test_a_parameter_that_acts_by_its_logarithm_is_found():
    x = np.random.default_rng(0).random((40, 3))
    y = np.log(1 + 30 * x[:, 0]) - np.log(1 + 10 * (1 - x[:, 1])) + x[:, 2]
    warp = GaussianProcess.fit(x, (y - y.mean()) / y.std()).arrays["warp"]
    assert warp == pytest.approx([np.log(31), -np.log(11), 0], abs=0.2)


@pytest.mark.slow
def test_many_outputs_share_kernels_and_keep_their_own_skill_noise_and_gaps(monkeypatch):
    rng = np.random.default_rng(0)
    x, slopes = rng.random((460, 3)), rng.normal(size=(3, 150)) * (rng.random((3, 150)) < 0.7)
    truth, noise = np.sin(2 * x) @ slopes, np.geomspace(0.003, 0.3, 150)
    y = truth + noise * rng.normal(size=truth.shape)
    y[:9, ::50] = np.nan
    bank = Bank.validated("gp", Training.of(x[:60], y[:60]))
    prediction = bank.predict(x[60:])
    assert len(set(bank.emulators)) < 70
    assert (np.abs(prediction.mean - y[60:]) < 1.96 * prediction.sd).mean() == pytest.approx(0.95, abs=0.02)
    assert np.median(prediction.sd / noise) == pytest.approx(1.1, abs=0.15)
    again = Bank.from_arrays(bank.to_arrays())
    assert np.array_equal(again.predict_one(77, x[60:]).variance, prediction.variance[:, 77])
    monkeypatch.setattr(GaussianProcess, "KERNELS", 150)
    monkeypatch.setattr("climtune.engine.emulators.kinds.gp.FEW", 150)
    ours, alone = (
        (each.mean(x[60:]) - y[60:]).std(axis=0) for each in (bank, Bank.fit("gp", Training.of(x[:60], y[:60])))
    )
    assert np.mean(ours / alone) < 1.05


def test_thousands_of_runs_are_all_used_and_honestly_judged():
    rng = np.random.default_rng(0)
    x, new = rng.random((5000, 3)), rng.random((300, 3))
    bank = Bank.validated("gp", Training.of(x, smooth(x) + rng.normal(size=(5000, 2))))
    # The 500 inducing points alone would leave about 0.12.
    assert np.sqrt(np.mean((bank.mean(new) - smooth(new)) ** 2)) < 0.06
    assert bank.validation.coverage == pytest.approx(0.95, abs=0.015)
    assert np.array_equal(Bank.from_arrays(bank.to_arrays()).predict(new).variance, bank.predict(new).variance)
    with pytest.raises(InputError, match="htexplo takes at most 1,000 runs, and there are 5,000"):
        Bank.fit("htexplo", Training.of(x, smooth(x)))


def test_a_bend_is_not_carried_into_a_part_of_the_range_that_has_no_runs():
    x, span, warp = np.linspace(-1, 1, 21)[:, None], np.array([[0.0], [0.8]]), np.array([2.5])
    steps = np.diff(warped(x, warp, span)[:, 0])
    assert steps[:10] == pytest.approx(0.1) and steps[18:] == pytest.approx(0.1)
    assert warped(x, warp, span)[10:19] == pytest.approx(warped(x, warp)[10:19])
    # At the steep end it keeps the slope that it has there: that of log(1 + (e^w - 1)(1 + x) / 2), scaled to ±1.
    slope = np.expm1(2.5) / 2.5 / (1 + np.expm1(2.5) * 0.1)
    assert np.diff(warped(x, warp, np.array([[-0.8], [1]]))[:3, 0]) == pytest.approx(0.1 * slope)


@pytest.mark.slow
def test_the_components_of_thousands_of_maps_agree_with_those_of_a_full_decomposition():
    rng = np.random.default_rng(0)
    maps = rng.normal(size=(4000, 3)) * [9, 3, 1] @ rng.normal(size=(3, 320)) + 0.3 * rng.normal(size=(4000, 320))
    weights = rng.uniform(0.5, 1, 320)
    found, sizes = Components.of(maps, weights), np.linalg.svd((maps - maps.mean(axis=0)) * weights, compute_uv=False)
    assert found.explained[:3] == pytest.approx(np.cumsum(sizes**2)[:3] / (sizes**2).sum(), abs=1e-3)
    assert found.scores == pytest.approx(found.project(maps))
