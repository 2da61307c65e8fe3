"""Levels and layers are the same on both sides."""

import numpy as np
import pytest
import xarray as xr
from support.twins import Twin, climate, gridded, months

from climtune.engine.base.errors import InputError

EDGES = np.arange(0.0, 501, 50)


def ocean(floor=lambda lat: 500 + 0 * lat, edges=EDGES, positive="down"):
    """It is colder by 1 K every 25 m, and has no values below the `floor`."""
    surface = gridded(climate, months(2001, 12))
    middles = (edges[:-1] + edges[1:]) / 2
    sign = 1 if positive == "down" else -1
    depth = xr.DataArray(middles, dims="z")
    values = (surface["v"] - depth / 25).where(depth < floor(surface["lat"])).transpose("time", "z", ...)
    axis = ("z", sign * middles, {"units": "m", "positive": positive, "bounds": "z_bnds"})
    bounds = (("z", "two"), sign * np.column_stack([edges[:-1], edges[1:]]))
    return surface.assign(v=values.assign_attrs(units="K"), z_bnds=bounds).assign_coords(z=axis)


def test_one_level_serves_both_directions(tmp_path):
    twin = Twin(tmp_path, ocean(positive="up"), ocean(), "mfs", {"level": "200 m"})
    twin.assert_alike()
    assert twin.line("m") == "2001; 100% of the model's area; 200 m; K."


@pytest.mark.parametrize(
    ("model", "observed"),
    [
        (ocean(), ocean(edges=EDGES[:7])),
        (ocean(edges=EDGES[:7], positive="up"), ocean()),
        (ocean(lambda lat: 300 + 2 * lat), ocean(lambda lat: 300 - 2 * lat)),
    ],
)
def test_a_layer_is_cut_to_the_depths_that_both_have(tmp_path, model, observed):
    twin = Twin(tmp_path, model, observed, "mfs", {"layer": ["0 m", "500 m"]})
    twin.assert_alike()
    assert "0 m to 500 m, as far as both sides reach" in twin.line("m")


def test_observations_with_their_own_layer_are_integrated_too(tmp_path):
    layer = ["0 m", "200 m"]
    common = {"layer": layer, "vertical": "integral", "obs": {"file": "obs.nc", "layer": layer}}
    Twin(tmp_path, ocean(), ocean(), "m", common).assert_alike(warm=200)


def test_sections_and_depth_by_time_keep_the_levels_that_both_have(tmp_path):
    observed = ocean(lambda lat: 250 + lat, EDGES[:7])
    twin = Twin(tmp_path, ocean(positive="up"), observed, "fs", {"levels": "75 to 475 m by 100"})
    twin.assert_alike()
    assert len(twin.value("s")) == 12 * 3
    assert "3 of 5 levels, from 75 m to 275 m" in twin.line("s")


def test_the_observations_may_have_their_own_levels(tmp_path):
    common = {"levels": ["75 m", "175 m"], "obs": {"file": "obs.nc", "levels": ["125 m", "225 m"]}}
    twin = Twin(tmp_path, ocean(), ocean(), "fs", common)
    np.testing.assert_allclose(twin.bias("f"), 2)
    np.testing.assert_allclose(twin.bias("s"), 2)
    assert "against 2 levels from 125 m to 225 m" in twin.line("f")


@pytest.mark.parametrize("own", [{"levels": ["75 m", "125 m", "175 m"]}, {"level": "75 m"}])
def test_but_not_another_number_of_them(tmp_path, own):
    with pytest.raises(InputError, match="another number of levels"):
        Twin(tmp_path, ocean(), ocean(), "f", {"levels": ["75 m", "175 m"], "obs": {"file": "obs.nc", **own}})


@pytest.mark.parametrize("kind", "mfs")
@pytest.mark.parametrize(
    ("model", "observed", "theirs"),
    [(ocean(edges=EDGES[:5]), ocean(edges=EDGES[6:]), ["0 m", "500 m"]), (ocean(), ocean(), ["500 m", "200 m"])],
)
def test_layers_that_do_not_overlap_are_refused(tmp_path, kind, model, observed, theirs):
    common = {"layer": ["0 m", "200 m"], "obs": {"file": "obs.nc", "layer": theirs}}
    with pytest.raises(InputError, match="layers of the model and of the observations do not overlap"):
        Twin(tmp_path, model, observed, kind, common)


def test_a_layer_that_the_observations_do_not_reach_is_named(tmp_path):
    with pytest.raises(InputError, match=r"obs\.nc: v has no finite value in the layer from 300 m to 500 m"):
        Twin(tmp_path, ocean(), ocean(edges=EDGES[:5]), "m", {"layer": ["300 m", "500 m"]})
