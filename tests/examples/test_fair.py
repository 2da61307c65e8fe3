"""The FaIR example, with real runs against the real observations."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from climtune.sessions import Session


def read_table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def about_its_mean(table, column, first, last):
    """A column by year, less its mean over these years."""
    years = table["time"].astype(int)
    mean = table[column][(years >= first) & (years <= last)].mean()
    return dict(zip(years.tolist(), table[column] - mean, strict=True))


def rmse(model, observed):
    return np.sqrt(np.mean([(model[year] - value) ** 2 for year, value in observed.items()]))


@pytest.mark.slow
def test_fair_is_tuned_to_the_observed_warming_and_heat_within_its_constraint(tmp_path, data):
    pytest.importorskip("fair")
    folder = shutil.copytree(Path(__file__).parents[2] / "examples/fair", tmp_path / "warming")
    for table in (data / "igcc").glob("*.csv"):
        shutil.copy(table, folder)
    session = Session(folder)
    session.auto(steps=2, budget=30)

    outcome = session.analyse()["outcome"]
    best = {name: values["best_run"] for name, values in outcome["targets"].items()}
    assert outcome["score"]["best_run"] < 0.4
    assert 2.5 <= best["ecs"] <= 4
    assert best["warming RMSE"] < 0.13
    assert best["heat RMSE"] < 15

    output = read_table(folder / "runs" / outcome["runs"]["best_run"] / "output.csv")
    warming = about_its_mean(read_table(folder / "annual_averages.csv"), "GMST", 1850, 1900)
    heat = about_its_mean(read_table(folder / "earth_energy_imbalance.csv"), "ocean_fulldepth", 1971, 2024)
    assert best["warming RMSE"] == pytest.approx(rmse(about_its_mean(output, "warming", 1850, 1900), warming), rel=1e-3)
    assert best["heat RMSE"] == pytest.approx(rmse(about_its_mean(output, "heat", 1971, 2024), heat), rel=1e-3)
