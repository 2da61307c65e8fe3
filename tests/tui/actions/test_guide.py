import re

from support.models import shell_session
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
        await app.press("space", then="[x] cnv/cfg(1)%entr")
        await app.press("enter", "enter", *"out", "enter", then="Observations to compare")
        await app.press(*"obs", "enter", then="psl: its mean (no observed variable")
        await app.press("enter", then="swcf, sample run minus observed: RMSE 0")
        await app.press("enter", "enter", "enter", *"true", "enter", "enter", then="The advice is")
        await app.press("enter", then="Press d to design")

    drive(session.folder, set_up)
    settings = session.workspace.settings
    assert (
        settings.parameters["entr"].bounds == (1e-4, 3e-4)
        and list(settings.fields) == ["swcf"]
        and not settings.metrics
    )
    assert any(re.search(r"\bnl\b", fact) for fact in session.check()["facts"])


def test_it_adds_to_what_is_there_and_writes_a_parameter_a_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = Session.init(tmp_path / "s")
    (tmp_path / "s/atmosphere.nml").write_text("&cnv\n rate = 2.0\n tau = 4.0\n/\n")
    (tmp_path / "ocean.nml").write_text("&mix\n rate = 8.0\n/\n")

    async def set_up(app):
        await app.press("g", *"atm", "tab", then="atmosphere.nml")
        await app.press("enter", "space", "enter", then="So far: rate")
        await app.press(*"oc", "tab", "enter", "a", "enter", then="An entry to add to ocean.nml")
        await app.press(*"nowhere/kappa 1 3 2", then="has no place for")
        await app.press("ctrl+u", *"mix/kappa 1 3 2", "enter", "enter", "escape")
        session.set({"parameters.rate.max": 2.5})
        await app.press("g", *"atm", "tab", "enter", then="cnv/tau")
        assert "cnv/rate" not in app.screen()
        await app.press("space", "enter", "enter", "enter", *"true", "enter", "enter", "enter", then="Set up.")

    drive(session.folder, set_up)
    settings, lines = session.workspace.settings, session.workspace.file.text.splitlines()
    assert {name: p.bounds for name, p in settings.parameters.items()} == {
        "rate": (1, 2.5),
        "mix_rate": (4, 12),
        "kappa": (1, 3),
        "tau": (2, 6),
    }
    assert settings.model.namelists == ["atmosphere.nml", str(tmp_path / "ocean.nml")]
    assert [line.split(":")[0] for line in lines if "namelist:" in line] == [f"  {n}" for n in settings.parameters]
    session.set({"metrics.y": {"target": 1}})
    assert any(line.startswith("  + kappa = ") for line in session.check()["changes"])


def test_n_adds_a_field_whose_observations_have_another_name(tmp_path):
    session = shell_session(tmp_path)
    saved(on_grid(lambda lat, lon: lat, name="swcf"), tmp_path / "out.nc")
    saved(on_grid(lambda *_: 1.0, name="lw").merge(on_grid(lambda lat, lon: lat, name="sw")), tmp_path / "obs.nc")

    async def add(app):
        await app.press("3", "v", then="Press n to add one")
        await app.press("n", *"out.nc", "enter", then="Observations to compare")
        await app.press(*"obs.nc", "enter", then="sw: choose the model's variable")
        await app.press("down", "space", "enter", then="goes with sw?")
        await app.press("enter", then="swcf against sw: its map")
        await app.press("enter", then="Target 1 of 1")
        await app.press("enter", "enter", "enter", then="swcf 1 20")

    drive(tmp_path, add)
    [observed] = session.workspace.settings.fields["swcf"].obs
    assert (observed.file, observed.variable) == (["obs.nc"], "sw") and len(session.workspace.settings.metrics) == 2


def test_no_key_of_a_burst_is_lost_or_taken_by_the_wrong_window(terminal, tmp_path):
    session = Session.init(tmp_path)
    (tmp_path / "dual.nml").write_text("&cnv\n rate = 2.0\n tau = 4.0\n/\n")
    terminal.start("open", tmp_path)
    terminal.type("gdux\x7fal.n\t\r\x1b[B \r\r\rload quad\r\r\r", "Set up.")
    settings = session.workspace.settings
    assert (list(settings.parameters), settings.model.command) == (["tau"], "load quad")
    assert not session.workspace.ledger.runs


def test_a_cime_case_gives_its_parameters_a_switch_and_the_launcher(tmp_path):
    session = Session.init(tmp_path / "s")
    (tmp_path / "case/CaseDocs").mkdir(parents=True)
    (tmp_path / "case/env_case.xml").write_text("<file/>")
    (tmp_path / "case/user_nl_cam").write_text("dust_emis_fact = 0.7\n")
    (tmp_path / "case/CaseDocs/atm_in").write_text("&zm\n zmconv_ke = 5e-6\n deep_scheme = 'ZM'\n/\n")

    async def set_up(app):
        await app.press("g", *str(tmp_path / "case"), "enter", then="Which file has the parameters?")
        await app.press("enter", then="zmconv_ke")
        await app.press("/", *"ke", "enter", "space", "escape", "/", *"deep", "enter", "space", then="[x] deep_scheme")
        await app.press("enter", then="Its other choices")
        await app.press(*"UNICON", "enter", "enter", "enter", then="The advice is")
        await app.press("enter", then="Set up.")

    drive(session.folder, set_up)
    settings = session.workspace.settings
    assert list(settings.parameters) == ["zmconv_ke", "deep_scheme"]
    assert list(settings.parameters["deep_scheme"].choices) == ["ZM", "UNICON"]
    assert (settings.launcher.preset, settings.launcher.case) == ("cime", str(tmp_path / "case"))
