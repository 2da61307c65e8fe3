"""Every view of every method can be drawn, at any size and in any look."""

import json
import random
from pathlib import Path

import pytest
from rich.cells import cell_len
from support.models import shell_session, table_session
from support.pilot import drive

from climtune.engine.views import figures
from climtune.examples import make_demo
from climtune.sessions import Session
from climtune.sessions.report.catalogue import show
from climtune.sessions.report.overview import overview_views
from climtune.tui.actions.table import ACTIONS, MOVES
from climtune.tui.draw.lines import Cursor
from climtune.tui.draw.look import Look
from climtune.tui.page.layout import arrange
from climtune.tui.page.panel import draw_panel

SNAPSHOTS = Path(__file__).with_name("snapshots")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quadtune", "history", "candidates", "refine", "posterior", "threestep"])
def test_every_view_fits_its_room(globe, method):
    options = {"candidates": {"samples": 2000}, "posterior": {"length": 100}}
    globe.set({"methods": options, "fields.rlut": None, "fields.tas": None})
    showing = show(globe.workspace, method)
    assert not showing.problem
    for view in [*showing.views, *overview_views(globe.workspace, showing.headline, showing.findings())]:
        page = json.loads(
            json.dumps(view.draw(view.subjects[-1] if view.subjects else ""), default=figures.encode),
            object_hook=figures.decode,
        )
        assert view.help and (page.figures or page.notes)
        for width, height, look in [(80, 15, Look()), (200, 53, Look()), (80, 17, Look(False, False))]:
            slots = arrange(page, width, height, 0)
            assert sum(slot.width * slot.height for slot in slots) == width * height * bool(slots), view.name
            for slot in slots:
                figure, size = page.figures[slot.index], (slot.width, slot.height)
                reach = draw_panel(figure, *size, look, None).drawing.reach
                last = draw_panel(figure, *size, look, Cursor(*(n - 1 for n in reach)))
                texts = ["".join(text for text, _ in line).rstrip() for line in [*last.above, *last.drawing.lines]]
                assert figure.title and len(texts) <= slot.height - 2 and "no room" not in "".join(texts), view.name
                assert max(map(cell_len, texts)) <= slot.width - 2, view.name


def test_the_nroy_matrix_of_thirty_parameters_opens_on_those_that_matter(tmp_path):
    names = [f"p{j}" for j in range(30)]
    metrics = {"y": {"target": 0.4, "tolerance": 0.03}}
    session = table_session(tmp_path, lambda p: {"y": p["p17"] + p["p29"]}, names, metrics, runs=60)

    async def look(app):
        await app.press("6", then="NROY by wave")
        await app.press("v", then="3 by 5 of 30")
        assert set(app.app.sheet.figure.names[:2]) == {"p17", "p29"}
        last = f"{app.app.sheet.figure.names[-1]} ▀"
        assert last not in " ".join(app.screen().split())
        await app.press("end", then=last)

    drive(session.folder, look)


def _session_for_random_keys(request, folder, kind):
    if kind == "globe":
        return request.getfixturevalue("globe")
    if kind == "empty":
        return Session.init(folder)
    make_demo(folder, kind)
    session = Session(folder)
    session.design(runs=12)
    session.launch(wait=True)
    return session


@pytest.mark.parametrize("kind", ["empty", "globe", "ocean"])
@pytest.mark.slow
def test_random_keys_never_crash_it(request, tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    session = _session_for_random_keys(request, tmp_path / kind, kind)
    session.set({"launcher": "manual"})
    # Quitting ends the test, auto would outlive it, and the report is slow.
    keys = [key for action in ACTIONS for key in action.keys.split(",")[:1] if key not in ("q", "A", "R")]
    keys += [*"123456789" * 2, *(key.split(",")[0] for key in MOVES), *["escape"] * 8, "y", "v", "v"]
    rng = random.Random(1)

    async def mash(app):
        for _ in range(800):
            await app.pilot.press(rng.choice(keys))
            assert "fault in climtune" not in app.screen() and "worker process ended" not in app.screen()
        await app.press("escape", "escape", "escape")
        return app.app.is_running

    assert drive(session.folder, mash)
    assert Session.open(session.folder).status()["step"] >= 1


def test_key_screens_match_their_snapshots(tmp_path, globe):
    """After a change that is meant, delete the snapshots, and look at those that the next run writes."""
    session = shell_session(tmp_path / "new", name="snapshot")
    found = {}

    async def before_any_run(app):
        for name, key, text in [("home", "1", "Advice"), ("params", "2", "Parameters"), ("targets", "3", "Metrics")]:
            await app.press(key, then=text)
            found[name] = app.screen()

    async def with_maps(app):
        for name, key, text in [("map", "5", "bias, predicted"), ("result", "9", "bootstrap range")]:
            await app.press(key, then=text)
            await app.expect("Press a to advance")
            found[name] = app.screen()

    drive(session.folder, before_any_run)
    drive(globe.folder, with_maps, look=Look(colour=False))
    SNAPSHOTS.mkdir(exist_ok=True)
    if missing := [name for name in found if not (SNAPSHOTS / f"{name}.txt").exists()]:
        for name in missing:
            (SNAPSHOTS / f"{name}.txt").write_text(found[name] + "\n", encoding="utf-8")
        pytest.fail(f"wrote new snapshots: {missing}")
    assert found == {name: (SNAPSHOTS / f"{name}.txt").read_text(encoding="utf-8").removesuffix("\n") for name in found}
