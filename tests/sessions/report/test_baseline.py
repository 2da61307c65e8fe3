"""Without a reference run, the first run stands in for one, and is never called the default."""

from types import SimpleNamespace

import numpy as np
import pytest
from support.models import table_session

from climtune.engine.views.runs import baseline_name
from climtune.sessions.report.catalogue import show
from climtune.tui.cli.tuning import _outcome_lines

METRICS = {"x": {"target": 0.45, "tolerance": 0.05}, "y": {"target": 0.5, "tolerance": 0.05}}


def imported(folder, **settings):
    return table_session(folder, lambda p: {"x": p["a"], "y": p["b"]}, "ab", METRICS, runs=10, **settings)


def about_the_baseline(notes):
    return [note for note in notes if "scores are relative to the first run, m0" in note]


def test_the_first_run_is_not_called_the_default(tmp_path):
    result = imported(tmp_path).analyse("kalman")
    outcome = result["outcome"]
    assert outcome["runs"]["baseline"] == "m0" and outcome["score"]["baseline"] == 1
    assert outcome["runs"]["default"] is outcome["score"]["default"] is outcome["targets"]["x"]["default"] is None
    assert "(first run)" in result["headline"]
    titles = _outcome_lines(outcome, {})[0]
    assert "first run m0" in titles and "default" not in titles
    [warning] = about_the_baseline(result["warnings"])
    assert "no finished run is at the defaults" in warning and "under reference" in warning


@pytest.mark.parametrize("method", ["kalman", "candidates"], ids=["with an answer", "without one"])
def test_home_warns_once_and_no_help_speaks_of_a_default_run(tmp_path, method):
    showing = show(imported(tmp_path).workspace, method)
    assert len(about_the_baseline(showing.findings().notes)) == 1
    assert not [view.name for view in showing.views if "default run" in view.help or "default's" in view.help]


def test_a_named_reference_needs_no_warning(tmp_path):
    result = imported(tmp_path, reference="m4").analyse("kalman")
    assert result["outcome"]["runs"]["default"] == result["outcome"]["runs"]["baseline"] == "m4"
    assert "first run" not in " ".join([result["headline"], *result["warnings"]])


def test_a_reference_without_a_result_is_named(tmp_path):
    session = imported(tmp_path, reference="m4")
    session.include("m4", included=False)
    [warning] = about_the_baseline(session.analyse("kalman")["warnings"])
    assert "the reference run m4 has no result" in warning


def test_a_field_that_the_reference_lacks_is_not_shown_as_the_defaults():
    study = SimpleNamespace(reference_position=1)
    assert baseline_name(study, SimpleNamespace(has=np.array([True, True]))) == "default"
    assert baseline_name(study, SimpleNamespace(has=np.array([True, False]))) == "first run"
