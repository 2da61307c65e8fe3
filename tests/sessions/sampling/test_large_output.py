"""The values do not depend on how much of a run's output is kept, or on how many files hold it."""

import numpy as np
import pytest
from support.twins import RUNS, Twin, gridded, months, warming, where, with_values, write

from climtune.sessions.netcdf import tally

MODEL = gridded(where(warming, lambda y, m, lat, lon: lon != 90), months(2001, 42))
GAPPY = where(warming, lambda year, month, lat, lon: lat < 20 * month + 10 * (year % 2) - 100)
OBSERVED = {"same.nc": gridded(GAPPY, months(2001, 42)), "other.nc": gridded(GAPPY, months(1981, 31, first=3))}
OTHER = {"obs": "other.nc"}
TARGETS = {
    "metrics": {"other": OTHER, "std": {"time": "std", **OTHER}, "top": {"time": "max", **OTHER}},
    "fields": {"other_map": OTHER, "trend": {"time": "trend", "every": "1 year"}},
    "series": {"cycle": {"every": "cycle", **OTHER}},
}


def assert_same(twin, reference):
    for name in [*reference.targets, *reference.fields]:
        np.testing.assert_allclose(twin.value(name), reference.value(name), atol=1e-4, err_msg=name)
        np.testing.assert_allclose(twin.observed(name), reference.observed(name), atol=1e-4, err_msg=name)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return Twin(tmp_path_factory.mktemp("reference"), MODEL, OBSERVED, "mfs", **TARGETS)


@pytest.mark.parametrize("limits", [["MOST_RECORD_VALUES"], ["MOST_RECORD_VALUES", "MOST_MONTH_VALUES"]])
def test_records_months_and_means_give_the_same_values(tmp_path, monkeypatch, reference, limits):
    for limit in limits:
        monkeypatch.setattr(tally, limit, 0)
    assert_same(Twin(tmp_path, MODEL, OBSERVED, "mfs", **TARGETS), reference)


@pytest.mark.parametrize("keeps_records", [True, False])
def test_a_grid_in_pieces_gives_the_same_values(tmp_path, monkeypatch, reference, keeps_records):
    if not keeps_records:
        monkeypatch.setattr(tally, "MOST_RECORD_VALUES", 0)
    for run, (_, shift) in RUNS.items():
        whole = with_values(MODEL, MODEL["v"].values + shift)
        for k, columns in enumerate([slice(0, 3), slice(3, 6)]):
            write(whole.isel(lon=columns), tmp_path / "scratch" / run / f"piece.{k:04}.nc")
    assert_same(Twin(tmp_path, MODEL, OBSERVED, "mfs", {"file": "piece.*.nc"}, **TARGETS), reference)
