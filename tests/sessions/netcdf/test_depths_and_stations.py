"""Depths that count either way, the part of a layer that has values, and positions that are stations."""

from pathlib import Path

import numpy as np
import pytest
from support.awkward import AXES, ONE, E, N, mean, write

from climtune.engine.base.formulas import Term
from climtune.sessions import InputError
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.planning import layer_extent, plan_of, reduced_blocks
from climtune.sessions.netcdf.source import Source

DEPTHS = np.array([0.0, 100, 300])
CONVENTIONS = {
    "down": (DEPTHS, {"units": "m", "positive": "down"}),
    "up": (-DEPTHS, {"units": "m", "positive": "up"}),
    "negative though said to be down": (-DEPTHS, {"units": "m", "positive": "down"}),
    "centimetres": (100 * DEPTHS, {"units": "cm", "long_name": "depth from surface"}),
}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(within=None, **keys):
    """The layout, the first record and the layer's extent of x in f.nc."""
    paths = [Path("f.nc")]
    with Library() as library:
        plan = plan_of(library, paths, Term("x"), Source(**keys), None, False, [], within=within)
        return plan.layout, next(reduced_blocks(library, paths, plan))[1][0], layer_extent(library, paths, plan)


@pytest.mark.parametrize("convention", CONVENTIONS)
class TestDepths:
    @pytest.fixture(autouse=True)
    def _file(self, _here, convention):
        """Each value is its own depth. The first column is 100 m deep, and the second is land."""
        x = np.multiply.outer(DEPTHS, ONE)
        x[2, 0, 0] = np.nan
        x[:, 0, 1] = np.nan
        write(**AXES, z=("z", *CONVENTIONS[convention]), x=("z lat lon", x))

    @pytest.mark.parametrize("sign", ["", "-"])
    def test_either_sign_serves_every_file(self, sign):
        assert mean(level=f"{sign}200 m") == pytest.approx(200)
        assert mean(layer=["0", f"{sign}80 m"]) == pytest.approx(40)

    @pytest.mark.parametrize("sign", [1, -1])
    def test_levels_keep_their_order_and_are_missing_outside_the_file(self, sign):
        layout, values, extent = read(levels=[f"{sign * depth} m" for depth in (400, 200, 50)])
        assert values.reshape(3, -1)[:, -1] == pytest.approx([np.nan, 200, 50], nan_ok=True)
        assert layout.vertical.downward == (sign > 0)
        assert extent is None

    def test_the_extent_is_in_metres_up(self):
        extent = read(layer=["50", "2000 m"])[2]
        expected = np.array([[-100, -50, 50], [np.nan] * 3, [-300, -50, 250]])
        assert extent.T[:3] == pytest.approx(expected, nan_ok=True)

    def test_each_column_is_clipped_to_its_own_limits(self):
        limits = np.full((2, 36), np.nan)
        limits[:, 2:5] = [[-150, np.nan, -20], [np.nan, -200, -10]]
        _, values, extent = read(lambda grid: limits, layer=["50", "2000 m"])
        assert values[2:6] == pytest.approx([100, 250, np.nan, 175], nan_ok=True)
        assert extent[2, 2:6] == pytest.approx([100, 100, np.nan, 250], nan_ok=True)


def test_depths_that_vary_and_share_the_name_of_their_dimension():
    z = np.multiply.outer([1, 2], -DEPTHS[::-1])
    write(z=("time z", z, {"units": "m", "positive": "up"}), x=("time z", -z))
    assert mean(level="40 m") == pytest.approx(40)


def test_a_negative_height_is_not_taken_for_a_positive_one():
    write(z=("z", DEPTHS, {"units": "m", "positive": "up"}), x=("z", DEPTHS))
    assert not read(levels=["10", "20 m"])[0].vertical.downward
    with pytest.raises(InputError, match="outside"):
        mean(level="-100 m")


def test_the_extent_of_pressures_is_in_pascals():
    write(p=("p", [1000.0, 500], {"units": "hPa"}), x=("p", [1.0, 2]))
    layout, _, extent = read(layer=["700", "200 hPa"])
    assert extent[:, 0] == pytest.approx([5e4, 7e4, 2e4])
    assert layout.vertical.downward


class TestStations:
    def positions(self, dimension):
        return {"lat": (dimension, [50.0, 50, -10], N), "lon": (dimension, [-5.0, -5, 20], E)}

    def test_they_count_equally_and_are_named_by_position(self):
        write(**self.positions("site"), x=("site", [1.0, 2, 6]))
        assert read()[0].horizontal.grid.stations.tolist() == ["50N 5W", "50N 5W (2)", "10S 20E"]
        assert mean() == pytest.approx(3)

    @pytest.mark.parametrize(
        "names", [("n", ["Kew", "Ny", "Kew"]), ("n c", np.array([*map(list, ["Kew", "Ny ", "Kew"])], "S1"))]
    )
    def test_names_come_from_the_file(self, names):
        write(**self.positions("n"), label=(*names, {"cf_role": "timeseries_id"}), x=("n", [1.0, 2, 6]))
        assert read()[0].horizontal.grid.stations.tolist() == ["Kew", "Ny", "Kew (2)"]

    def test_a_mesh_is_no_list_of_stations(self):
        mesh = ("", 0, {"cf_role": "mesh_topology"})
        write(**self.positions("n"), mesh=mesh, area=("n", [1.0, 1, 2]), x=("n", [1.0, 2, 6]))
        assert read()[0].horizontal.grid.stations is None

    def test_a_ragged_array_is_refused(self):
        write(
            **self.positions("station"),
            rows=("station", [1, 1, 2], {"sample_dimension": "time"}),
            x=("time", [1.0] * 4),
        )
        with pytest.raises(InputError, match="ragged"):
            mean()

    @pytest.mark.parametrize(
        ("position", "methods", "attributes", "is_global"),
        [
            (0.0, "", {}, True),
            (20.0, "time: mean lat, lon: mean", {}, True),
            (20.0, "area: mean time: mean", {}, False),
            (0.0, "", {"featureType": "timeSeries"}, False),
        ],
    )
    def test_a_mean_over_an_area_is_no_site(self, position, methods, attributes, is_global):
        x = ("time", [1.0, 2], {"cell_methods": methods})
        write(attributes=attributes, lat=("", position, N), lon=("", position, E), x=x)
        grid = read()[0].horizontal.grid
        assert grid.is_zonal == is_global
        assert is_global or grid.lat == pytest.approx([position])
