import numpy as np
import pytest
from support.netcdf import field_session, on_grid
from support.pilot import drive


@pytest.fixture
def session(tmp_path):
    """Its bias is largest in tile 5_1."""

    def model(p):
        return on_grid(lambda lat, lon: 100 + p["a"] * np.cos(np.radians(lat)) + 9 * (abs(lat) < 10) * (lon < 20))

    points = [{"a": 1.0}, {"a": 0.5}, {"a": 1.5}]
    return field_session(tmp_path, model, on_grid(lambda *_: 100.0), points, field={"tiles": 20}, method="quadtune")


def test_enter_opens_any_tile_and_escape_retraces_the_way(session):
    async def look(app):
        await app.press("5", then="enter open")
        await app.press("home", "right", "enter", then="f 1_2 (")
        await app.press("enter", then="f 1_2 against a")
        await app.press("escape", then="f 1_2 (")
        await app.press("escape", then="f bias, predicted")
        await app.press("7", "v", then="f: response to raising a")
        await app.press("down", "enter", then="f 2_2 (")
        await app.press("escape", then="f: response to raising a")

    drive(session.folder, look)


def test_marked_tiles_open_side_by_side(session):
    async def look(app):
        await app.press("5", then="space mark")
        await app.press("space", "right", "space", "space", "down", "space", then="Marked: f 5_1, f 6_2.")
        await app.press("enter", then="the biases, and what each parameter adds")
        assert [column.title for column in app.app.sheet.figure.columns[1:]] == ["5_1", "6_2"]
        await app.press("enter", then="f against a")
        assert {"5_1", "6_2"} < {series.label for series in app.app.sheet.figure.series}
        await app.press("escape", "escape", then="open 2 marked")
        await app.press("escape", "enter", then="f 6_2 (")

    drive(session.folder, look)
