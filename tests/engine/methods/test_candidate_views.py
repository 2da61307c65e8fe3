"""The paper's ranking and figures, against its equations worked out here with plain numpy on synthetic maps."""

import shutil

import numpy as np
import pytest
from support.netcdf import LAT, LON, add_runs, field_session, on_grid, saved

from climtune.engine.methods.candidates import method
from climtune.sessions import Session
from climtune.sessions.report.catalogue import show
from climtune.sessions.tuning.study import build_study

LATS, LONS = (np.radians(each).ravel() for each in np.meshgrid(LAT, LON, indexing="ij"))
AREA = np.cos(LATS) / np.cos(LATS).sum()
REFERENCE = {"a": 1.0, "b": 1.0}
POINTS = [dict(zip("ab", row, strict=True)) for row in 2 * np.random.default_rng(0).random((20, 2))]
MODES = 2
# These fields differ in how much of the reference's error is parametric, so full errors would rank points otherwise.
OBSERVED = {"f": ({"a": 1.5, "b": 0.6}, 0.5), "g": ({"a": 0.9, "b": 0.7}, 6.0)}
MODELS = {"one": ({"a": 1.4, "b": 1.0}, 0.0), "two": ({"a": 0.5, "b": 1.2}, 1.0), "three": (REFERENCE, -1.0)}
MEMBERS = {"r1": ({"a": 1.02, "b": 1.0}, 0.0), "r2": ({"a": 1.0, "b": 0.97}, 0.0)}


def values(field, point, structural=0.0):
    a, b = point["a"], point["b"]
    sizes = (10 * a, 5 * b**2) if field == "f" else (4 * b, 7 * a)
    varying = sizes[0] * np.sin(LATS) + sizes[1] * np.cos(LONS) + 0.8 * a * b * np.sin(2 * LONS)
    return 100 + varying + structural * np.cos(3 * LONS)


def dataset(field, point, structural=0.0):
    return on_grid(lambda lat, lon: values(field, point, structural).reshape(lat.shape), name=field)


def model(point):
    return dataset("f", point).merge(dataset("g", point))


class Paper:
    """Eqs. 1 to 8 and 14 for one field."""

    def __init__(self, field, modes=MODES):
        self.field = field
        self.observed = values(field, *OBSERVED[field])
        maps = np.array([values(field, point) for point in POINTS])
        self.mean = maps.mean(axis=0)
        self.basis = np.linalg.svd((maps - self.mean) * AREA**0.5, full_matrices=False)[2][:modes]
        self.slopes = np.linalg.lstsq(self.design(POINTS), self.components(maps))[0]

    def design(self, points):
        return np.array([[1, point["a"], point["b"]] for point in points])

    def components(self, maps):
        return (maps - self.mean) * AREA**0.5 @ self.basis.T

    def parametric(self, *run):
        return ((self.components(values(self.field, *run)) - self.components(self.observed)) ** 2).sum()

    def emulated(self, points):
        return ((self.design(points) @ self.slopes - self.components(self.observed)) ** 2).sum(axis=1)

    def full(self, *run):
        return (values(self.field, *run) - self.observed) ** 2 @ AREA


def total_error(*run):
    return np.mean([paper.full(*run) / paper.full(REFERENCE) for paper in PAPERS])


PAPERS = [Paper("f"), Paper("g")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three of the five candidates have been run."""
    home = tmp_path_factory.mktemp("candidates")
    options = {"count": 5, "samples": 2000, "emulator": "linear", "ranking": "paper", "modes": {"f": MODES, "g": MODES}}
    observed = dataset("f", *OBSERVED["f"]).merge(dataset("g", *OBSERVED["g"]))
    points = [REFERENCE, *POINTS]
    session = field_session(home, model, observed, points, field={"variable": "f"})
    for field in "fg":
        settings = {"file": "out.nc", "variable": field, "obs": "obs.nc"}
        for kind, runs in (("models", MODELS), ("members", MEMBERS)):
            for name, run in runs.items():
                saved(dataset(field, *run), home / kind / f"{field}_{name}.nc")
            settings[kind] = {"file": f"{kind}/{field}_*.nc", "ensemble": True}
        session.set({f"fields.{field}": settings})
    session.set({"methods.candidates": options})
    planned = session.design("candidates")["runs"][:3]
    add_runs(session, model, [run["parameters"] for run in planned], [run["id"] for run in planned])
    return home


@pytest.fixture
def session(folder, tmp_path):
    return Session(shutil.copytree(folder, tmp_path / "session", symlinks=True))


def selection(session):
    return method._select(build_study(session.workspace)[0], session.workspace.settings.options("candidates"))


def page(session, name, subject):
    view = next(view for view in show(session.workspace, "candidates").views if view.name == name)
    assert subject in view.subjects
    return view.draw(subject)


def by_label(plot):
    return {series.label: series for series in plot.series}


def close(expected):
    return pytest.approx(expected, rel=2e-3, abs=2e-3)


@pytest.mark.slow
def test_the_papers_ranking_is_the_mean_ratio_of_parametric_errors(session):
    s = selection(session)
    points = s.study.space.points(s.cloud.astype(float))
    ratios = np.array([paper.emulated(points) / paper.parametric(REFERENCE) for paper in PAPERS])
    assert s.criterion == close(ratios.mean(axis=0))
    assert s.near_optimal.tolist() == np.flatnonzero(ratios.mean(axis=0) < 1).tolist()
    assert (s.scores < 1).sum() > 1.5 * s.qualifying
    result = session.analyse("candidates")
    assert [outcome["parametric"] for outcome in result["outcomes"]] == close(ratios.mean(axis=0)[s.chosen])

    session.set({"fields.g.weight": 3, "fields.f.tolerance": 0.1})
    assert selection(session).criterion == close(np.average(ratios, axis=0, weights=[1, 3]))
    assert "the tolerance and obs_error of f do not weigh" in " ".join(session.analyse("candidates")["warnings"])
    session.set({"methods.candidates.fields": "g"})
    assert selection(session).criterion == close(ratios[1])


def test_scores_stand_beside_other_models_with_their_band(session):
    candidates = session.analyse("candidates")["candidates"]
    plot, table = page(session, "among models", "all fields").figures
    rows = dict(zip(plot.y_names, (series for series in plot.series if series.style == "dots"), strict=True))
    models = [total_error(*run) for run in MODELS.values()]
    assert sorted(rows["other models"].x) == close(sorted(models))
    assert rows["ensemble"].x == close([total_error(point) for point in POINTS])
    assert rows["initial conditions"].x == close([total_error(*run) for run in MEMBERS.values()])
    assert rows["as run"].x == close([total_error(point) for point in candidates[:3]])
    assert (rows["as run"].names, rows["emulated"].names) == (list("123"), list("12345"))
    sd = np.std(models, ddof=1)
    assert by_label(plot)["as good"].x == close([max(1 - sd, 0), 1 + sd])
    assert by_label(plot)["mean"].x[0] == close(np.mean(models))
    assert table.rows[1].cells[-1] == str(sum(total_error(point) <= 1 + sd for point in POINTS))
    assert "3 of 3 candidates match the reference" in plot.title


def test_a_model_that_lacks_a_field_is_named_and_one_with_holes_is_scored_where_it_has_data(session):
    saved(dataset("f", REFERENCE).where(lambda d: d.lat > 0), session.folder / "models/f_north.nc")
    session.set({"fields.f.models": "models/f_north.nc"})
    together = page(session, "among models", "all fields")
    assert "other models" not in together.figures[0].y_names and "north" in together.notes[0]
    alone = page(session, "among models", "f").figures[0]
    assert alone.series[1].x == close([1]) and "as good" not in by_label(alone)


def test_candidates_are_numbered_as_emulated_and_as_run(session):
    candidates = session.analyse("candidates")["candidates"]
    paper = PAPERS[0]
    series = by_label(page(session, "components", "f: modes 1 and 2").figures[1])
    observed = paper.components(paper.observed)
    signs = np.sign(observed * np.ravel([series["observed"].x, series["observed"].y]))
    expected = {
        "candidates": paper.design(candidates) @ paper.slopes,
        "as run": np.array([paper.components(values("f", point)) for point in candidates[:3]]),
    }
    for label, components in expected.items():
        assert np.transpose([series[label].x, series[label].y]) == close(components * signs)
        assert series[label].names == list("12345")[: len(components)]

    series = by_label(page(session, "emulated against run", "f").figures[0])
    rest = np.mean([paper.full(point) - paper.parametric(point) for point in POINTS])
    assert series["candidates"].x == close(paper.emulated(candidates[:3]) + rest)
    assert series["candidates"].y == close([paper.full(point) for point in candidates[:3]])
    assert series["ensemble, hidden"].y == close([paper.full(point) for point in POINTS])
    assert np.corrcoef(series["ensemble, hidden"].x, series["ensemble, hidden"].y)[0, 1] > 0.9


@pytest.mark.slow
def test_the_grid_has_each_part_of_each_candidates_error(session):
    candidates = session.analyse("candidates")["candidates"]
    runs = [REFERENCE, *candidates[:3]]
    full = np.array([[paper.full(point) for point in runs] for paper in PAPERS])
    parametric = np.array([[paper.parametric(point) for point in runs] for paper in PAPERS])
    for part, squares in (("full", full), ("parametric", parametric), ("non-parametric", full - parametric)):
        [grid] = page(session, "candidate grid", f"{part}: 1 to 4").figures
        assert np.array(grid.values)[:, :4] == close(squares**0.5)
        starred = [[figure.title.endswith("*") for figure in row[:4]] for row in grid.maps]
        assert starred == (squares < squares[:, :1]).tolist()
        assert grid.maps[0][4].title == "no output"
    [grid] = page(session, "candidate grid", "full: 1 to 4").figures
    error = (values("g", candidates[1]) - PAPERS[1].observed).reshape(len(LAT), len(LON))
    assert np.mean(grid.maps[1][2].values[:36]) == close(error[LAT > 0].mean())
    [grid] = page(session, "candidate grid", "emulated parametric: 5").figures
    assert grid.columns == ["reference", "candidate 5"]
    assert [row[1] for row in grid.values] == close([paper.emulated(candidates[4:])[0] ** 0.5 for paper in PAPERS])


def test_errors_against_the_truncation(session):
    ensemble, compared = map(by_label, page(session, "shares by truncation", "f").figures)
    for k in range(3):
        paper = Paper("f", k + 1)
        full = np.array([paper.full(point) for point in POINTS])
        parametric = np.array([paper.parametric(point) for point in POINTS])
        members = np.array([paper.parametric(*run) for run in MEMBERS.values()])
        for series, errors in (
            (ensemble["parametric"], parametric),
            (ensemble["non-parametric"], full - parametric),
            (compared["initial conditions"], members),
        ):
            shares = 100 * errors / full.mean()
            assert [series.y[k], series.spread[k]] == close([shares.mean(), shares.std(ddof=1)])
        assert compared["reference"].y[k] == close(100 * paper.parametric(REFERENCE) / full.mean())
