import asyncio

from support.commands import ask
from support.models import shell_session
from support.pilot import drive

from climtune.engine.methods import METHODS


def test_editing_a_tolerance_moves_nroy_and_a_bad_value_is_refused_as_it_is_typed(tmp_path):
    session = shell_session(tmp_path)
    session.design(runs=10)
    session.launch(wait=True)
    before = session.analyse()["headline"]

    async def edit(app):
        await app.press("3", then=before)
        await app.press("right", "right", "enter", "minus", "1", then="must be at least 0")
        await app.press("enter", "escape")
        assert session.workspace.settings.metrics["y"].tolerance == 0.05
        await app.press("enter", "0", "full_stop", "2", "enter")
        after = session.analyse()["headline"]
        assert after != before
        await app.expect(after)

    drive(tmp_path, edit)


def test_a_parameter_can_be_fixed_and_added(tmp_path):
    session = shell_session(tmp_path)

    async def edit(app):
        await app.press("2", "right", "right", "right", "right", "enter", then="true")
        await app.press("n", *"c 1 9", "enter", then="c 1 9")

    drive(tmp_path, edit)
    assert session.workspace.settings.tuned == ["b", "c"]


def test_a_failed_runs_log_and_retry_are_one_key_each(tmp_path):
    session = shell_session(
        tmp_path, "[ {{run}} != r0001 -o -e mended ] || { echo '[bold]oops'; touch mended; exit 3; }"
    )
    session.design(runs=4)
    session.launch(wait=True)

    async def mend(app):
        await app.press("4", then="failed")
        await app.press("enter", then="[bold]oops")
        await app.press("escape", "r", then="Retry 1 run?")
        await app.press("y", then="4 done")

    drive(tmp_path, mend)
    assert session.status()["counts"] == {"done": 4}


def test_opening_starts_no_run_and_every_empty_pane_says_what_would_fill_it(tmp_path):
    session = shell_session(tmp_path)
    session.design(runs=4)

    async def look(app):
        for pane in "56789":
            await app.press(pane, then="With 4 more finished runs" if pane in "67" else "No run has finished yet")

    drive(tmp_path, look)
    assert not (tmp_path / "runs").exists()


def test_the_objective_is_edited_in_the_panes(tmp_path):
    session = shell_session(tmp_path)

    async def edit(app):
        await app.press("2", *["right"] * 5, "enter", *"0.2", "enter", then="false 0.2")
        await app.press("v", "n", *"a <= b", "enter", then="a <= b")
        await app.press("3", "enter", *"0.7 to 0.9", "enter", then="[0.7, 0.9]")
        await app.press(*["right"] * 4, "enter", then="watch")
        await app.press("enter", then="constraint")

    drive(tmp_path, edit)
    settings = session.workspace.settings
    assert (settings.parameters["a"].sd, settings.relations) == (0.2, ["a <= b"])
    assert (list(settings.metrics["y"].target), settings.metrics["y"].role) == ([0.7, 0.9], "constraint")


def test_the_launcher_is_edited_in_the_app_and_a_command_can_set_beside_it(tmp_path):
    session = shell_session(tmp_path)

    async def edit(app):
        await app.press("L", *["down"] * 3, "enter", then="kind slurm")
        await app.press("n", *"--time=04:00:00", "enter", then="time 04:00:00")
        await asyncio.to_thread(ask, "set", tmp_path, "launcher.max_running=7")
        await app.expect("max_running 7")

    drive(tmp_path, edit)
    launcher = session.workspace.settings.launcher
    assert (launcher.kind, launcher.options, launcher.max_running) == ("slurm", {"time": ["04:00:00"]}, 7)


def test_a_asks_before_freezing_unfinished_runs_and_nroy_then_still_says_why(tmp_path):
    session = shell_session(tmp_path)
    session.design(runs=12)
    session.launch(wait=True)
    before = session.analyse()["ruled_out_by"]
    session.design(runs=2)

    async def freeze(app):
        await app.press("a", then="Freeze step 1 with 2 runs unfinished?")
        await app.press("n")
        assert session.workspace.ledger.step == 1
        await app.press("a", "y", then="Step 1 is frozen")
        assert session.analyse()["ruled_out_by"] == before and min(before.values()) > 0.3
        await app.press("6", "m", "down", "enter", then="step 2 · " + list(METHODS)[list(METHODS).index("history") + 1])
        await app.expect("Ruled out in step 1")
        assert max(app.app.state.page.figures[1].groups[""]) == 100 * max(before.values())

    drive(tmp_path, freeze)
