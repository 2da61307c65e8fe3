"""The portrait plot, and the bars of Home."""

import pytest
from support.models import write_session, write_table

from climtune.engine.views.decisions.portrait import portrait
from climtune.sessions.report.catalogue import show


def test_cells_and_bars_are_errors_relative_to_the_defaults(tmp_path):
    metrics = {name: {"target": 0, "tolerance": 0.1, "weight": 1 if name == "y" else 0.001} for name in "yzw"}
    session = write_session(tmp_path, parameters={"a": {"min": 0, "max": 1, "default": 0.5}}, metrics=metrics)
    rows = [{"run": "old", "a": 0.5, "y": 2, "z": -1, "w": 1}, {"run": "new", "a": 0.2, "y": -1, "z": 1.06, "w": 1.63}]
    session.import_runs(write_table(tmp_path / "runs.csv", rows))
    showing = show(session.workspace, "refine")
    matrix = portrait(showing.outcome)
    assert matrix.columns == ["answer", "new", "old"]
    assert matrix.values == [pytest.approx([change, change, 0]) for change in (-0.5, 0.06, 0.63)]
    bars = {meter.label: meter.share / meter.mark for meter in showing.findings().panels["errors"].rows}
    assert bars == pytest.approx({"y": 0.5, "z": 1.06, "w": 1.63})


@pytest.mark.slow
def test_another_model_has_the_error_that_it_would_have_as_a_run(globe):
    globe.set({"fields.rlut.models": ["runs/r0003/output.nc"]})
    matrix = portrait(show(globe.workspace, "quadtune").outcome)
    row = matrix.values[matrix.rows.index("rlut")]
    assert row[1] == pytest.approx(row[matrix.columns.index("r0003", 2)], abs=0.005) and abs(row[1]) > 0.01
