import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_expression
from climtune.engine.fields import sphere
from climtune.engine.fields.averaging import Averager, regridded
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Region, Tiles, land_chart
from climtune.engine.fields.units import conversion


def regional_mean(chart, region):
    return Averager.between(chart.grid, None, [region])(chart.values)[0]


@pytest.mark.parametrize("size", [(7, 25), (20, 20), (1.3, 360), (45, 50)])
def test_regridding_conserves_the_mean(size):
    grid, onto = Grid.regular(4, 5.625), Grid.regular(*size)
    chart = Chart(grid, np.random.default_rng(0).random(len(grid)))
    assert Chart(onto, regridded(chart, onto)).mean == pytest.approx(chart.mean, rel=1e-9)


def test_cells_with_corners_are_shared_between_the_tiles_they_straddle():
    corners = sphere.to_vectors(np.array([[-5.0, -5, 5, 5]]), np.array([[15.0, 35, 35, 15]]))
    grid = Grid(np.zeros(1), np.full(1, 25.0), np.ones(1), corners=corners)
    covered = Averager.between(grid, Grid.regular(180, 20)).covered(np.ones(1))
    assert covered[:3] == pytest.approx([0.25, 0.75, 0], abs=0.01)


def test_tiles_are_named_as_quadtune_names_them():
    tiles = Tiles(20, 20)
    [index] = tiles.grid.locate(np.array([-20.0]), np.array([-90.0]))
    assert (tiles.name(index), tiles.place(index)) == ("6_14", "30S-10S 260E-280E")


def test_land_covers_its_known_share_and_a_polygon_may_cross_the_meridian():
    assert land_chart().mean == pytest.approx(0.29, abs=0.005)
    grid = Grid.regular(10, 10)
    chart = Chart(grid, grid.lat + (grid.lon + 180) % 360)
    polygon = Region(polygon=[[350, 0], [30, 0], [30, 20], [-10, 20]])
    assert regional_mean(chart, polygon) == pytest.approx(regional_mean(chart, Region((0, 20), (-10, 30))))


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("kg m-2 s-1", "mm/day", 86400),
        ("m/s", "mm day-1", 8.64e7),
        ("mm/d", "kg/m2/s", 1 / 86400),
        ("Pa", "hPa", 0.01),
        ("millibars", "Pa", 100),
        ("K", "°C", -272.15),
        ("deg C", "K", 274.15),
        ("fraction", "%", 100),
        ("percent", "1", 0.01),
        ("W/m^2", "W m**-2", 1),
        ("Wm-2", "W/m²", 1),
    ],
)
def test_units_are_converted(source, target, expected):
    assert sum(conversion(source, target)) == pytest.approx(expected)


def test_units_of_different_things_are_refused():
    with pytest.raises(InputError, match='"K" cannot be converted to "W m-2"'):
        conversion("K", "W m-2")


formulas = st.recursive(
    st.sampled_from(["a", "lambda_", "2", "1.5e1"]),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner) | inner.map("-abs({})".format),
    max_leaves=8,
)


@given(formulas)
def test_a_formula_means_what_it_does_in_python(text):
    values = {"a": 3.0, "lambda_": -0.5}
    assert parse_expression(f"a + {text}").value(values) == pytest.approx(eval(f"a + {text}", {}, values))


@given(st.text(max_size=30) | st.text("av1 +-*/().,'\"[]_e", max_size=15))
def test_any_text_is_a_formula_or_a_clear_error(text):
    try:
        assert parse_expression(text).names
    except InputError as error:
        assert "not understood" in str(error)


@pytest.mark.parametrize(
    "text", ["__import__('os')", "a.real", "a[0]", "a if a else a", "(" * 400 + "a", "-" * 900 + "a"]
)
def test_only_arithmetic_is_accepted(text):
    with pytest.raises(InputError):
        parse_expression(text)
