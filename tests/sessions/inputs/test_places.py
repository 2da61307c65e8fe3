"""Where the model's files go in a run and in an export, and what `check` says of them."""

import json

import pytest
from support.models import write_session, write_table

from climtune.sessions import InputError
from climtune.sessions.inputs.staging import Staging
from climtune.sessions.store.ledger import RunRecord

NML = "&p a = 0.5 /\n"


def session_with(folder, files, model, parameters=None, **settings):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return write_session(
        folder,
        parameters={name: {"min": 0, "max": 1, **more} for name, more in (parameters or {"a": {}}).items()},
        metrics={"y": {"target": 1, "tolerance": 1}},
        model={"command": "true", **model},
        launcher="manual",
        **settings,
    )


def staged(session, configuration=""):
    files = Staging(session.workspace.of(configuration)).files(RunRecord("r", {"a": 0.25, "b": 0.75}))
    return {name: data.decode() for name, data in files.items() if not name.endswith(("params.json", "-run.sh"))}


def test_a_file_keeps_its_path_and_name_and_its_flat_name_still_serves(tmp_path):
    files = {"ocean/input.nml": NML, "roms.in": "a == 0.5\n", "bin/run.sh.in": "{{a}}", "ice/ice": NML}
    model = {"namelists": ["./ocean/input.nml", "roms.in", "ice/ice"], "templates": ["bin/run.sh.in"]}
    assert staged(session_with(tmp_path, files, model)) == {
        **dict.fromkeys(["ocean/input.nml", "input.nml", "ice/ice"], "&p a = 0.25 /\n"),
        **dict.fromkeys(["roms.in", "roms"], "a == 0.25\n"),
        **dict.fromkeys(["bin/run.sh", "run.sh"], "0.25"),
    }


@pytest.mark.parametrize("home", ["", "../control/"])
def test_namesakes_are_told_apart_by_their_folders(tmp_path, home):
    files = {f"{home}ocean/input.nml": NML, f"{home}ice/input.nml": NML}
    parameters = {"a": {"namelist": "ocean/input.nml:a"}, "b": {"namelist": f"{home}ice/input.nml:p/a"}}
    session = session_with(tmp_path / "s", files, {"namelists": list(files)}, parameters)
    assert staged(session) == {"ocean/input.nml": "&p a = 0.25 /\n", "ice/input.nml": "&p a = 0.75 /\n"}
    session.set({"parameters.a.namelist": "input.nml:a"})
    with pytest.raises(InputError, match="Give its path"):
        session.check()


def test_the_file_of_a_case_or_a_configuration_stands_in_for_the_models(tmp_path):
    files = {"sea/in.nml": NML, "warm/sea/in.nml": "&w a = 1. /\n", "short/sea/in.nml": "&s a = 1. /\n"}
    model = {"namelists": ["sea/in.nml"], "cases": {"now": {}, "warm": {"namelists": ["warm/sea/in.nml"]}}}
    short = {"short": {"namelists": ["short/sea/in.nml"]}}
    session = session_with(tmp_path, files, model, {"a": {"namelist": "in.nml:a"}}, configurations=short)
    found = staged(session)
    assert found["now/sea/in.nml"] == "&p a = 0.25 /\n"
    assert found["warm/sea/in.nml"] == found["warm/in.nml"] == "&w a = 0.25 /\n"
    assert staged(session, "short")["now/sea/in.nml"] == "&s a = 0.25 /\n"


def test_no_flat_copy_takes_the_name_of_the_models_program(tmp_path):
    files = {"croco.in": "a = 0.5\n", "go.sh": "cp ~/build/croco .\nmpirun ./croco croco.in\n"}
    session = session_with(tmp_path, files, {"command": "bash {{session}}/go.sh", "namelists": ["croco.in"]})
    assert list(staged(session)) == ["croco.in"]
    (tmp_path / "go.sh").write_text("mv croco croco.in\n")
    assert list(staged(session)) == ["croco.in", "croco"]
    (tmp_path / "croco").touch(0o755)
    assert list(staged(session)) == ["croco.in"]


def test_staging_never_writes_through_a_link_into_the_users_files(tmp_path):
    session = session_with(tmp_path, {"ocean/input.nml": NML}, {"namelists": ["ocean/input.nml"]})
    (tmp_path / "runs/r").mkdir(parents=True)
    (tmp_path / "runs/r/ocean").symlink_to(tmp_path / "ocean")
    Staging(session.workspace).stage(RunRecord("r", {"a": 0.25}))
    assert (tmp_path / "ocean/input.nml").read_text() == NML
    assert "0.25" in (tmp_path / "runs/r/ocean/input.nml").read_text()


def test_a_parameter_in_a_file_of_unknown_kind_is_not_added_to_another(tmp_path):
    files = {"user_nl_cam": "! none\n", "table": "a 0.5\n"}
    with pytest.raises(InputError, match=r"table line 1: .* under templates"):
        session_with(tmp_path, files, {"namelists": list(files)}).check()


def test_a_yaml_key_is_added_only_with_a_plus(tmp_path):
    session = session_with(tmp_path, {"m.yaml": "sea:\n  k: 1\n"}, {"namelists": ["m.yaml"]})
    with pytest.raises(InputError, match=r"after a \+"):
        session.check()
    session.set({"parameters.a.namelist": "+sea.a"})
    assert staged(session) == {"m.yaml": "sea:\n  k: 1\n  a: 0.25\n"}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"MOM_input": "a = 0.5\n", "MOM_override": "\n#override A = 2.\n"}, "MOM_override line 2 also sets"),
        ({"run.def": "a=0.5\nINCLUDEDEF=b.def\n", "b.def": "a=1.\n"}, "b.def line 1 also sets"),
        (
            {"rose-app.conf": "opts=x\n[namelist:p]\na=0.5\n", "opt/rose-app-x.conf": "[namelist:p]\na=1.\n"},
            "line 2 also",
        ),
        ({"namelist_ref": NML, "namelist_cfg": "&p\n a = 1.\n/\n"}, "namelist_cfg line 2 also sets"),
        ({"input": "a = " + "0.5 " * 10}, "characters long"),
    ],
)
def test_check_warns_of_a_value_that_may_be_lost(tmp_path, files, message):
    session = session_with(tmp_path, files, {"namelists": list(files)[:1]})
    assert message in " ".join(session.check()["warnings"])


def test_export_keeps_the_paths_and_accounts_for_every_parameter(tmp_path):
    files = {"ocean/input.nml": NML, "ice/input.nml": "&i k = 1 /\n"}
    session = session_with(tmp_path, files, {"command": "model {{b}}", "namelists": list(files)}, {"a": {}, "b": {}})
    session.import_runs(write_table(tmp_path / "runs.csv", [{"run": "m", "a": 0.25, "b": 0.75, "y": 1}]))
    result = session.export(tmp_path / "tuned", method="refine")
    assert result["elsewhere"] == {"b": 0.75} and "b = 0.75" in result["warnings"][0]
    assert (tmp_path / "tuned/ocean/input.nml").read_text() == "&p a = 0.25 /\n"
    assert json.loads((tmp_path / "tuned/params.json").read_text()) == {"a": 0.25, "b": 0.75}
    assert session.export(tmp_path / "one/ice/input.nml", method="refine")["elsewhere"] == {"a": 0.25, "b": 0.75}
    with pytest.raises(InputError, match="End the path with one of those"):
        session.export(tmp_path / "one/input.nml", method="refine")
