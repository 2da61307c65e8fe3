"""What is said, across a session, of runs that lack data and of output that counts the other way."""

import numpy as np
import pytest
from support.models import write_session
from support.netcdf import add_runs, field_session, monthly, on_grid

POINTS = [{"a": a} for a in (1.0, 0.4, 0.7, 1.3, 1.6, 1.9)]


def yearly(folder, months, **more):
    metric = {"file": "out.nc", "variable": "v", "target": 7, "tolerance": 1, **more}
    session = write_session(folder, parameters={"a": {"min": 0, "max": 2}}, metrics={"m": metric})
    add_runs(session, lambda p: monthly(p["a"] + np.arange(months.get(p["a"], 12)), bounds=False, stamp=0.5), POINTS)
    return session


def test_a_run_that_ends_before_the_period_does_has_failed(tmp_path):
    runs = yearly(tmp_path, {0.7: 11}, period=[2001, 2001]).status()["runs"]
    assert [run["state"] for run in runs].count("done") == 5 and "only 334 of 365 days" in runs[2]["reason"]


def test_without_a_period_it_is_left_out_beside_longer_ones_and_assumptions_are_told(tmp_path):
    session = yearly(tmp_path, {0.7: 6, 1.9: 24})
    for said in (" ".join(session.check()["warnings"]), " ".join(session.analyse("refine")["warnings"])):
        assert "Run m2 is left out: its metric m covers only 50% of the time" in said
        assert "covers more time in m5" in said and "m: There are no time bounds" in said
    session.include("m2")
    assert "left out" not in " ".join(session.check()["warnings"])


def flux(size, positive=None, shape=lambda lat: np.cos(np.radians(lat))):
    dataset = on_grid(lambda lat, lon: size * shape(lat))
    dataset["v"].attrs |= {"positive": positive} if positive else {}
    return dataset


def test_fluxes_that_say_which_way_they_count_are_brought_into_line(tmp_path):
    metrics = {"m": {"file": "out.nc", "variable": "v", "obs": "obs.nc", "tolerance": 1}}
    session = field_session(tmp_path, lambda p: flux(80 * p["a"], "up"), flux(-100, "down"), POINTS, metrics=metrics)
    result = session.analyse("refine")
    assert (
        result["recommended"]["a"] == pytest.approx(1.25, abs=0.01) and session.status()["runs"][0]["metrics"]["m"] < 0
    )
    assert sum("sign was reversed" in note for note in result["warnings"]) == 2


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (flux(-100), "opposite sign"),
        (flux(100, shape=lambda lat: 1.6 - np.cos(np.radians(lat))), "correlation of -1.00"),
    ],
)
def test_those_that_do_not_say_draw_a_warning(tmp_path, observed, message):
    session = field_session(tmp_path, lambda p: flux(80 * p["a"]), observed, POINTS)
    assert message in " ".join(session.check()["warnings"])
