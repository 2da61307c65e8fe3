"""What the pages say, against numbers worked out here."""

import json

import numpy as np
import pytest
from support.commands import ask
from support.models import table_session, write_session

from climtune.sessions.report.catalogue import show
from climtune.sessions.report.document import ALIASES, PARTS

METRICS = {"y": {"target": 0.8, "tolerance": 0.05, "units": "K"}, "z": {"target": 0.1, "tolerance": 0.1}}


def model(p):
    return {"y": p["a"] + p["b"] ** 2, "z": p["a"] - p["b"]}


def loss(metrics):
    return ((metrics["y"] - 0.8) / 0.05) ** 2 + ((metrics["z"] - 0.1) / 0.1) ** 2


def page(showing, name, subject=""):
    view = next(view for view in showing.views if view.name == name)
    return view.draw(subject or next(iter(view.subjects), ""))


@pytest.fixture
def pool(tmp_path):
    def default_first(rows):
        rows[0] |= {"a": 0.2, "b": 0.5, **model({"a": 0.2, "b": 0.5})}

    session = table_session(tmp_path, model, "ab", METRICS, runs=20, edit=default_first)
    session.set({"parameters.a.default": 0.2, "parameters.b.default": 0.5, "methods.posterior.length": 100})
    return session


@pytest.mark.parametrize("method", ["history", "quadtune", "refine", "posterior", "kalman"])
def test_every_method_gives_the_same_score_and_units(pool, method):
    result, runs = pool.analyse(method), {run["id"]: run["metrics"] for run in pool.status()["runs"]}
    outcome, unit = result["outcome"], loss(runs["m0"])
    assert "score 1 → " in result["headline"] and "loss" not in result["headline"]
    assert outcome["score"]["best_run"] == pytest.approx(min(map(loss, runs.values())) / unit)
    assert outcome["targets"]["y"]["default"] == 0.45 and outcome["targets"]["y"]["units"] == "K"
    if method in ("quadtune", "refine", "posterior"):
        truth = model(result["recommended"])
        assert outcome["targets"]["y"]["predicted"] == pytest.approx(truth["y"], abs=0.01)
        assert outcome["score"]["predicted"] == pytest.approx(loss(truth) / unit, abs=0.002)
    gauges, table = page(show(pool.workspace, method), "recommended").figures[:2]
    assert [gauge.at[:2] for gauge in gauges.rows] == [
        [default, pytest.approx(result["recommended"][name])] for name, default in (("a", 0.2), ("b", 0.5))
    ]
    assert float(table.rows[1].cells[2]) == pytest.approx(model(result["recommended"])["y"], abs=0.02)


def test_home_has_errors_in_their_units_and_says_whether_constraints_hold(pool):
    pool.set({"metrics.z": {"target": [-2, -1.5], "role": "constraint"}})
    showing = show(pool.workspace, "history")
    constraint, error = showing.findings().panels["errors"].rows
    best = pool.workspace.run(showing.findings().best).metrics
    assert constraint.cells[0].startswith("BROKEN: -0.3 →") and constraint.tone == "bad"
    assert error.cells[0].startswith("0.35 → ") and error.cells[1] == "K"
    assert error.share == pytest.approx(min(abs(best["y"] - 0.8) / 0.35, 1))


def test_the_noise_of_the_score_is_what_replicates_show(tmp_path):
    rng = np.random.default_rng(3)

    def weather(p):
        return {"y": 0.1 * p["a"] + 1.5 + 0.03 * rng.normal()}

    session = table_session(tmp_path, weather, "ab", {"y": METRICS["y"]}, runs=60)
    findings, runs = show(session.workspace, "refine").findings(), session.workspace.ledger.runs
    unit = (runs["m0"].metrics["y"] - 0.8) ** 2
    repeats = (runs[findings.best].metrics["y"] + 0.03 * rng.normal(size=5000) - 0.8) ** 2 / unit
    upper, lower = (series.y[0] for series in findings.panels["score"].series if series.style == "guide")
    assert (upper - lower) / 2 == pytest.approx(repeats.std(), rel=0.25)


def test_a_run_beyond_a_cliff_is_marked_and_still_scored(tmp_path):
    def cliff(p):
        return {key: value + 30 * (p["a"] > 0.93) for key, value in model(p).items()}

    session = table_session(tmp_path, cliff, "ab", METRICS)
    findings, runs = show(session.workspace, "refine").findings(), session.workspace.ledger.runs
    assert set(findings.odd) == {name for name, run in runs.items() if run.parameters["a"] > 0.93} != set()
    for name in findings.odd:
        assert float(findings.errors[name][0]) == pytest.approx(
            loss(runs[name].metrics) / loss(runs["m0"].metrics), 0.01
        )


def test_metric_against_metric_boxes_the_target(pool):
    [plot] = page(show(pool.workspace, "history"), "metric against metric", "y").figures
    box, runs = plot.series[:2]
    assert (min(box.x), max(box.x), min(box.y), max(box.y)) == pytest.approx((0.75, 0.85, 0, 0.2))
    assert (runs.label, runs.x[0], runs.y[0]) == ("step 1", 0.45, -0.3)


def test_yearly_values_are_read_from_the_run_and_summed_up_once_it_is_gone(tmp_path):
    session = write_session(
        tmp_path,
        parameters={"a": {"min": 0, "max": 1, "default": 0.5}},
        metrics={"y": METRICS["y"]},
        model={"command": f"echo '{json.dumps({'y': {'years': [1, 2, 6]}})}' > metrics.json"},
    )
    session.design(runs=2)
    session.launch(wait=True)

    def default_line():
        [plot] = page(show(session.workspace, "refine"), "year by year").figures
        return next(list(series.y) for series in plot.series if series.label.startswith("default"))

    assert default_line() == [1, 2, 6]
    (tmp_path / "runs/r0001/metrics.json").unlink()
    assert default_line() == [3, 3]


@pytest.mark.slow
def test_every_bias_view_has_one_baseline_in_a_later_iteration(globe):
    globe.auto("quadtune", steps=2)
    showing = show(globe.workspace, "quadtune")
    assert [view.name for view in showing.views if view.pane == "biases"][:3] == ["predicted", "best run", "default"]
    predicted, best, default = (page(showing, name).figures[0] for name in ("predicted", "best run", "default"))
    assert len({figure.title.split("RMSE ")[1].split()[0] for figure in (predicted, best, default)}) == 1
    assert predicted.limit == best.limit == default.limit
    assert [c.facts[0].split()[1] for c in predicted.cards.tiles] == [
        c.facts[0].split()[1] for c in default.cards.tiles
    ]
    [bars] = page(showing, "one region").figures
    assert sum(bars.groups[""][:-1]) == pytest.approx(bars.groups[""][-1])


@pytest.mark.slow
def test_the_error_shares_add_up_and_every_name_of_a_view_can_be_plotted(globe, tmp_path):
    globe.set({"methods.candidates.samples": 2000, "fields.rlut": None, "fields.tas": None})
    showing, result = show(globe.workspace, "candidates"), globe.analyse("candidates")
    parametric, rest, kept = page(showing, "shares by truncation").figures[0].series
    assert np.add(parametric.y, rest.y) == pytest.approx(100) and (np.diff(parametric.y) >= 0).all()
    assert kept.y[0] == pytest.approx(100 * result["fields"]["rsnt"]["parametric_share"])
    assert all((np.array(s.x) <= s.y).all() for s in page(showing, "full against parametric").figures[0].series)
    names = {view.name for view in [*showing.views, *show(globe.workspace, "quadtune").views]}
    assert set(ALIASES.values()) - names == {"by level"}
    for name, method in ((PARTS[3], "candidates"), ("biases/verdicts", "quadtune"), ("summary", "quadtune")):
        ask("plot", globe.folder, name, tmp_path / "view.png", "--method", method)
        assert (tmp_path / "view.png").read_bytes().startswith(b"\x89PNG")
