"""What is said of an imported table's other columns."""

import pytest
from support.models import write_session, write_table

PARAMETERS = {"a": {"min": 0, "max": 1}}
METRICS = {"y": {"target": 1, "tolerance": 0.1}}


def warnings_of(folder, extra, metrics=METRICS):
    session = write_session(folder, parameters=PARAMETERS, metrics=metrics)
    rows = [{"run": f"r{k}", "a": k / 2, "y": k, **{name: cells[k] for name, cells in extra.items()}} for k in (0, 1)]
    return session.import_runs(write_table(folder / "runs.csv", rows))["warnings"]


def test_other_columns_that_vary_are_named_in_one_warning(tmp_path):
    [warning] = warnings_of(tmp_path, {"dt": [600, 900], "closure": ["cheng", "canuto"]})
    assert "the runs differ in closure and dt," in warning


@pytest.mark.parametrize(
    "extra", [{"closure": ["cheng", "cheng"], "dt": [600, 600]}, {"y_sd": [0.1, 0.2]}, {"label": ["one", "two"]}]
)
def test_constant_columns_spreads_and_bookkeeping_draw_none(tmp_path, extra):
    assert warnings_of(tmp_path, extra) == []


def test_any_number_may_be_a_metric_until_there_are_targets(tmp_path):
    [warning] = warnings_of(tmp_path, {"closure": ["cheng", "canuto"]}, metrics={})
    assert "the runs differ in closure," in warning
