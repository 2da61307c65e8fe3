"""QuadTune's views against the equations of Larson et al. (2025), worked out here from the raw files."""

import netCDF4
import numpy as np
import pytest
from scipy.optimize import least_squares
from support.models import table_session
from support.netcdf import field_session, on_grid

from climtune.engine.study import Study
from climtune.sessions import InputError, Session
from climtune.sessions.report.catalogue import show

TILES = [f"{row}_{column}" for row in range(1, 10) for column in range(1, 19)]
CHOSEN = ["6_14", "6_18", "3_14", "1_6", "9_1"]
SUBJECT = " vs ".join(f"swcf {tile}" for tile in CHOSEN)
ROWS = [TILES.index(tile) for tile in CHOSEN]


def read(path, names):
    with netCDF4.Dataset(path) as file:
        return np.array([np.ravel(file[name][:])[0] for name in names], dtype=float)


class Paper:
    """The paper's quantities, from a parabola through each parameter's three runs."""

    def __init__(self, folder, recommended):
        self.names = list(recommended)
        self.tuned = np.array(list(recommended.values()))
        variables = [f"SWCF_{tile}" for tile in TILES]
        paths = sorted(folder.glob("*_Regional.nc"))
        points = np.array([read(path, self.names) for path in paths])
        outputs = np.array([read(path, variables) for path in paths])
        self.observed = read(folder / "20.0_OBS.nc", variables)
        self.default = np.median(points, axis=0)
        self.bias = outputs[(points == self.default).all(axis=1)][0] - self.observed  # Eq. 24
        self.dots, fits = [], []
        for j in range(len(self.names)):
            own = np.delete(points == self.default, j, axis=1).all(axis=1)
            self.dots.append((points[own, j], outputs[own]))
            fits.append(np.polyfit(points[own, j] / self.default[j] - 1, outputs[own], 2))
        self.half_curvature, self.slope, _ = np.transpose(fits, (1, 2, 0))
        area = read(paths[0], [f"numb_{tile}" for tile in TILES])
        self.sigma = area / area.sum()
        self.scale = abs(self.sigma @ self.observed)  # Eq. 20
        step = self.tuned / self.default - 1
        self.s_plus = self.slope + self.half_curvature * step  # Eq. 29
        self.t_plus = self.s_plus * step  # Eq. 31

    def residual(self, point):
        """Eq. 22, less the observations."""
        step = np.asarray(point) / self.default - 1
        return self.bias + self.slope @ step + self.half_curvature @ step**2

    def along(self, j, values):
        """Eq. A1 less the observations, with shape (tiles, values)."""
        moved = np.arange(len(self.names)) == j
        return np.transpose([self.residual(np.where(moved, value, self.default)) for value in values])

    def losses(self, point):
        """Eq. A2."""
        return (self.sigma * self.residual(point) / self.scale) ** 2


@pytest.fixture(scope="module")
def regional(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("regional") / "q"
    return Session.init(folder, quadtune=f"{data}/quadtune/*_Regional.nc", obs=data / "quadtune/20.0_OBS.nc")


def views_of(session):
    return {view.name: view for view in show(session.workspace, "quadtune").views}


@pytest.fixture(scope="module")
def views(regional):
    return views_of(regional)


@pytest.fixture(scope="module")
def result(regional):
    return regional.analyse("quadtune")


@pytest.fixture(scope="module")
def paper(data, result):
    return Paper(data / "quadtune", result["recommended"])


@pytest.fixture(scope="module")
def ranges(paper, result):
    residuals = [paper.residual([member["parameters"][name] for name in paper.names]) for member in result["ensemble"]]
    return np.percentile(residuals, [5, 95], axis=0)


def close(expected):
    """The files hold single precision."""
    return pytest.approx(np.asarray(expected), rel=1e-4, abs=1e-5 * np.abs(expected).max())


def series_of(plot):
    return {series.label: series for series in plot.series}


def test_every_tile_has_its_row_of_the_matrix_equation(views, paper):
    assert sorted(views["one region"].subjects) == sorted(f"swcf {tile}" for tile in TILES)
    for i, tile in enumerate(TILES):
        [bars] = views["one region"].draw(f"swcf {tile}").figures
        shown = dict(zip(bars.labels, bars.groups[""], strict=True))
        found = [shown[label] for label in ("bias before", *paper.names, "bias after")]
        expected = [paper.bias[i], *paper.t_plus[i], paper.residual(paper.tuned)[i]]
        assert found == pytest.approx(expected, abs=1e-4)


def test_the_three_dots_of_the_tile_that_costs_least(views, paper):
    name = views["three dots"].subjects[-1]
    i = TILES.index(name.removeprefix("swcf "))
    plots = {plot.x_label: series_of(plot) for plot in views["three dots"].draw(name).figures}
    for j, parameter in enumerate(paper.names):
        curve, runs, tuned = (plots[parameter][label] for label in ("", "runs", "tuned"))
        x, outputs = paper.dots[j]
        assert np.array(sorted(zip(runs.x, runs.y, strict=True))) == close(sorted(zip(x, outputs[:, i], strict=True)))
        assert curve.y - paper.observed[i] == close(paper.along(j, curve.x)[i])
        assert tuned.y - paper.observed[i] == close(paper.along(j, [paper.tuned[j]])[i])
        assert plots[parameter]["obs"].y == close([paper.observed[i]] * 2)


def test_the_three_dots_of_several_regions(views, paper):
    plots = {plot.x_label: series_of(plot) for plot in views["three dots of several regions"].draw(SUBJECT).figures}
    for j, parameter in enumerate(paper.names):
        own = plots[parameter]
        for tile, i in zip(CHOSEN, ROWS, strict=True):
            assert own[tile].y == close(paper.along(j, own[tile].x)[i])
        assert own["runs"].x == own["runs"].x[:3] * len(CHOSEN)
        assert own["runs"].y == close(paper.along(j, own["runs"].x[:3])[ROWS].ravel())
        assert own["tuned"].y == close(paper.along(j, [paper.tuned[j]])[ROWS, 0])


def test_the_matrix_equation_of_several_regions(views, paper, ranges):
    table, bars = views["several regions"].draw(SUBJECT).figures
    expected = {"bias before": paper.bias, "bias after": paper.residual(paper.tuned)}
    expected |= dict(zip(paper.names, paper.t_plus.T, strict=True))
    assert [name.split()[0] for name in bars.groups] == [column.title for column in table.columns[1:]] == CHOSEN
    assert np.transpose(list(bars.groups.values())) == close([expected[label][ROWS] for label in bars.labels])
    expected |= {"bootstrap range, from": ranges[0], "bootstrap range, to": ranges[1]}
    assert len(table.rows) == len(expected)
    for label, *cells in (row.cells for row in table.rows):
        assert [float(cell) for cell in cells] == pytest.approx(expected[label][ROWS], rel=6e-3, abs=1e-4)


def test_the_regions_shown_unasked_have_every_label(views, result):
    bars = views["several regions"].draw("").figures[1]
    assert {name.split(" (")[1][:-1] for name in bars.groups} == set(result["fields"]["swcf"]["regions"].values())


def test_each_near_optimal_set_minimises_the_loss_of_resampled_tiles(regional, paper, result, monkeypatch):
    monkeypatch.setattr(Study, "rng", lambda *_: np.random.default_rng(5))
    members = Session(regional.folder).analyse("quadtune")["ensemble"]
    optima = []
    for counts in np.random.default_rng(5).multinomial(162, np.full(162, 1 / 162), 100):
        weights = np.sqrt(counts) * paper.sigma
        fit = least_squares(
            lambda x, w=weights: w * paper.residual(x * paper.default),
            paper.tuned / paper.default,
            ftol=1e-14,
            gtol=None,
        )
        optima.append(fit.x * paper.default)
    optima.sort(key=lambda point: paper.losses(point).sum())
    found = np.array([[member["parameters"][name] for name in paper.names] for member in members])
    # The loss is quartic, so two searches from one start may now and then end in different minima.
    distances = np.abs((found[:, None] - np.array(optima)) / paper.default).max(axis=2).min(axis=1)
    assert (distances < 1e-3).sum() >= 95
    assert [member["loss"] for member in members] == close([paper.losses(point).sum() for point in found])


def test_the_ensemble_is_shown_as_it_is_given_and_has_the_parameters_ranges(views, result):
    members, [table] = result["ensemble"], views["table of sets"].draw("").figures
    assert result["loss"]["tuned"] <= members[0]["loss"] and len(table.rows) == 101
    for plot in views["near-optimal sets"].draw("").figures:
        name, dots = plot.x_label, plot.series[0]
        assert dots.x == [member["parameters"][name] for member in members]
        assert dots.y == sorted(member["loss"] for member in members)
        assert result["intervals"][name] == close(np.percentile(dots.x, [5, 95]))
        k = [column.title for column in table.columns].index(name)
        assert [float(row.cells[k]) for row in table.rows[1:]] == pytest.approx(dots.x, rel=1e-3)


def test_the_error_bars_are_percentiles_of_the_ensembles_biases(views, paper, ranges):
    plot, widths = views["bootstrap ranges"].draw("swcf").figures
    series = series_of(plot)
    assert series["predicted"].x == close(paper.bias)
    assert series["predicted"].y == close(paper.residual(paper.tuned))
    assert close(ranges) == np.reshape(series["bootstrap range"].y, (-1, 3))[:, :2].T
    assert np.ravel(widths.values) == close(ranges[1] - ranges[0])


def test_the_other_diagnostics_follow_appendix_a(views, paper):
    def figure(name, subject="swcf"):
        return views[name].draw(subject).figures[0]

    change = paper.losses(paper.tuned) - paper.losses(paper.default)
    assert np.ravel(figure("gains and losses").values) == close(1000 * np.sign(change) * np.sqrt(np.abs(change)))

    s_plus = paper.s_plus / paper.scale
    sizes = np.linalg.norm(s_plus, axis=1)
    signed = sizes * np.sign(s_plus @ s_plus[sizes.argmax()])
    dots = [pair for own in figure("bias against sensitivity").series[1:] for pair in zip(own.x, own.y, strict=True)]
    assert np.array(sorted(dots)) == close(sorted(zip(signed, paper.bias / paper.scale, strict=True)))

    u, _, vt = np.linalg.svd(s_plus, full_matrices=False)
    assert np.abs(figure("SVD matrix").values) == close(np.abs(vt))
    assert np.abs(np.ravel(figure("SVD maps", "swcf: pattern 1").values)) == close(np.abs(u[:, 0]))
    assert np.array(figure("correlations").values) == close(np.corrcoef(np.column_stack([s_plus, paper.bias]).T))

    perturbation = np.abs(paper.dots[0][0] / paper.default[0] - 1).max()
    assert np.ravel(figure("parameter maps", f"swcf: {paper.names[0]}").values) == close(
        paper.s_plus[:, 0] * perturbation
    )

    bars = figure("contributions")
    t_plus = paper.t_plus[:, [paper.names.index(name) for name in bars.labels]] / paper.scale
    assert bars.groups["mean size"] == close(np.abs(t_plus).sum(axis=0) / len(TILES))
    assert bars.groups["mean"] == close(t_plus.sum(axis=0) / len(TILES))


def test_plot_names_any_tile_and_refuses_one_that_is_not_there(regional, views, tmp_path):
    regional.plot("one region", tmp_path / "a.svg", views["one region"].subjects[-1])
    regional.plot("several regions", tmp_path / "b.svg", SUBJECT)
    assert "9_1 (" in (tmp_path / "b.svg").read_text()
    with pytest.raises(InputError, match='no region or metric "swcf 10_1"'):
        regional.plot("several regions", tmp_path / "c.svg", "swcf 1_1 vs swcf 10_1")
    with pytest.raises(InputError, match="At most 6"):
        regional.plot("several regions", tmp_path / "c.svg", " vs ".join(f"swcf {tile}" for tile in TILES[:7]))


def test_the_sets_keep_to_pins_whole_numbers_and_relations(tmp_path):
    def model(p):
        return on_grid(lambda lat, lon: 100 + p["a"] * lat / 9 + p["n"] * np.cos(np.radians(lon)) + p["b"] + p["c"])

    parameters = {name: {"min": 0, "max": 2, "default": 1} for name in "abc"}
    parameters["a"]["default"] = 0.5
    parameters["n"] = {"min": 0, "max": 8, "default": 4, "integer": True}
    centre = {"a": 0.5, "b": 1.0, "c": 1.0, "n": 4}
    arms = {"a": (0.25, 0.75), "b": (0.75, 1.5), "c": (0.5, 1.5), "n": (2, 6)}
    points = [centre, *(centre | {name: value} for name, values in arms.items() for value in values)]
    observed = model({"a": 1.0, "b": 1.0, "c": 0.3, "n": 2.5}) + on_grid(lambda lat, lon: 3 * np.sin(lat * lon))
    options = {"quadtune": {"pin": {"c": 0.3}}}
    session = field_session(tmp_path, model, observed, points, parameters, methods=options, relations=["a <= b"])
    sets = [member["parameters"] for member in session.analyse("quadtune")["ensemble"]]
    assert all(p["c"] == 0.3 and p["a"] <= p["b"] + 1e-9 for p in sets)
    assert {p["n"] for p in sets} == {2, 3}


def test_metrics_are_compared_on_their_own_scales_and_too_few_give_no_ensemble(tmp_path):
    metrics = {"y": {"target": 0.4, "tolerance": 0.1}, "z": {"target": 30, "tolerance": 10}, "w": {"role": "watch"}}
    session = table_session(tmp_path, lambda p: {"y": p["a"], "z": 100 * p["b"], "w": p["a"]}, "ab", metrics, runs=12)
    views = views_of(session)
    [before] = (row.cells[1:] for row in views["several regions"].draw("y vs z").figures[0].rows[:1])
    own = [views["one region"].draw(name).figures[0].groups[""][0] for name in "yz"]
    assert [float(cell) for cell in before] == pytest.approx([own[0] / 0.1, own[1] / 10], rel=6e-3)
    assert "bias before" not in views["one region"].draw("w").figures[0].labels
    with pytest.raises(InputError, match="has no target"):
        views["several regions"].draw("y vs w")
    assert session.analyse("quadtune")["ensemble"] == []
    for name, subject in [("near-optimal sets", ""), ("table of sets", ""), ("bootstrap ranges", "metrics")]:
        assert "no resampled optima" in views[name].draw(subject).notes[0]
