from support.netcdf import on_grid, saved
from support.pilot import drive

from climtune.sessions import Session


def test_a_newcomer_sets_up_from_a_namelist_and_a_sample_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "nl").write_text("&cnv\n cfg(1)%entr = 2e-4\n steps = 10\n name = 'x'\n/\n")
    saved(on_grid(lambda lat, lon: lat, name="swcf").merge(on_grid(lambda *_: 5.0, name="psl")), tmp_path / "out")
    saved(on_grid(lambda lat, lon: lat, name="SWCF"), tmp_path / "obs")
    session = Session.init(tmp_path / "s")

    async def set_up(app):
        await app.expect("Press g")
        await app.press("g", *"obs", "enter", then="is not a text file")
        await app.press(*"nl", "enter", then="cnv/cfg(1)%entr = 2e-4")
        await app.press("space", "enter", *"out", "enter", *"obs", "enter", then="psl: its mean, 5")
        await app.press("enter", *"true", "enter", "enter", then="Press d to design")

    drive(session.folder, set_up)
    settings = session.workspace.settings
    assert (
        settings.parameters["entr"].bounds == (1e-4, 3e-4)
        and list(settings.fields) == ["swcf"]
        and not settings.metrics
    )
    assert "nl" in session.check()["facts"][1]
