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


def rmse(model, observed, held_out):
    errors = [model[year] - value for year, value in observed.items() if (year >= 2005) == held_out]
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.slow
def test_fair_is_tuned_to_the_observed_warming_and_heat_within_its_constraint(tmp_path, data):
    pytest.importorskip("fair")
    folder = shutil.copytree(Path(__file__).parents[2] / "examples/fair", tmp_path / "warming")
    for table in (data / "igcc").glob("*.csv"):
        shutil.copy(table, folder)
    session = Session(folder)
    session.auto(steps=2, budget=30)

    result = session.analyse()
    outcome = result["outcome"]
    assert outcome["score"]["best_run"] < 0.8 and 2.5 <= outcome["targets"]["ecs"]["best_run"] <= 4
    assert all(errors["best_run"] < errors["default"] / 2 for errors in result["validation"].values())

    output = read_table(folder / "runs" / outcome["runs"]["best_run"] / "output.csv")
    for name, file, column, years in (
        ("warming", "annual_averages.csv", "GMST", (1850, 1900)),
        ("heat", "earth_energy_imbalance.csv", "ocean_fulldepth", (1971, 2004)),
    ):
        sides = about_its_mean(output, name, *years), about_its_mean(read_table(folder / file), column, *years)
        for held_out, targets in ((False, outcome["targets"]), (True, result["validation"])):
            assert targets[f"{name} RMSE"]["best_run"] == pytest.approx(rmse(*sides, held_out), rel=1e-3)

    ends = session.extremes("ecs")
    assert 2.5 <= ends["low"]["value"] < ends["high"]["value"] <= 4
    assert ends["worth"]["ecs"][0] < 2.5 and ends["worth"]["ecs"][1] > 4
