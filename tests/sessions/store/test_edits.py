"""Edits of the settings can be listed and taken back."""

import pytest
from support.models import shell_session, table_session
from support.pilot import drive

from climtune.sessions import InputError, Session


def settings_text(session):
    return (session.folder / "session.yaml").read_text()


def test_each_edit_is_taken_back_to_the_very_text_with_its_comments(tmp_path):
    session = Session.init(tmp_path)
    texts = [settings_text(session)]
    for change in (
        {"parameters.a": {"min": 0, "max": 1}},
        {"parameters.a.max": 2, "metrics.y": {"target": 1}},
        {"metrics.y": None},
    ):
        session.set(change)
        texts.append(settings_text(session))
    assert session.edits()["edits"][1:] == [
        "parameters.a.max from 1 to 2 and metrics.y set to {target: 1}",
        "metrics.y removed",
    ]
    for text in reversed(texts[:-1]):
        assert Session(tmp_path).edits(undo=True)["undone"]
        assert settings_text(session) == text
    with pytest.raises(InputError, match="no edit to take back"):
        session.edits(undo=True)


def test_taking_an_edit_back_keeps_what_was_changed_by_hand(tmp_path):
    session = shell_session(tmp_path)
    session.set({"metrics.y.tolerance": 0.5})
    (tmp_path / "session.yaml").write_text("budget: 77\n" + settings_text(session))
    session.edits(undo=True)
    settings = session.workspace.settings
    assert (settings.budget, settings.metrics["y"].tolerance) == (77, 0.05)


def test_a_value_that_was_changed_by_hand_since_is_not_overwritten(tmp_path):
    session = shell_session(tmp_path)
    session.set({"metrics.y.tolerance": 0.125})
    (tmp_path / "session.yaml").write_text(text := settings_text(session).replace("0.125", "0.75"))
    with pytest.raises(InputError, match=r"metrics\.y\.tolerance has been changed by hand"):
        session.edits(undo=True)
    assert settings_text(session) == text


def test_only_the_edits_since_the_last_step_are_listed(tmp_path):
    session = table_session(tmp_path, lambda p: {"y": p["a"]}, "a", {"y": {"target": 0.5, "tolerance": 0.1}}, runs=8)
    session.set({"metrics.y.target": 0.4})
    session.advance("refine")
    session.set({"metrics.y.target": 0.3})
    assert session.edits() == {"edits": ["metrics.y.target from 0.4 to 0.3"], "undone": None}


def test_a_refused_edit_and_a_damaged_line_leave_the_record_usable(tmp_path):
    session = shell_session(tmp_path)
    session.set({"budget": 10})
    with pytest.raises(InputError):
        session.set({"parameters.a.scale": "log"})
    with (tmp_path / "edits.jsonl").open("ab") as record:
        record.write(b'\xff{"step": 1, "chan')
    assert session.edits(undo=True) == {"edits": [], "undone": "budget set to 10"}


def test_the_app_lists_its_edits_and_takes_them_back(tmp_path):
    session = shell_session(tmp_path)
    before = settings_text(session)

    async def edit(app):
        await app.press("2", "enter", "ctrl+u", *"0.25", "enter", then="0.25")
        await app.press("E", then="parameters.a.min from 0 to 0.25")
        await app.press("U")
        await app.until(lambda: settings_text(session) == before)

    drive(tmp_path, edit)
