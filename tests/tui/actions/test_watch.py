from support.models import table_session
from support.pilot import drive


def test_one_key_watches_the_targets_that_are_out_of_reach(tmp_path):
    metrics = {"far": {"target": 3, "tolerance": 0.05}, "y": {"target": 1, "tolerance": 0.05}}
    session = table_session(tmp_path, lambda p: {"far": p["a"], "y": p["a"] + p["b"]}, "ab", metrics, method="refine")

    async def script(app):
        await app.press("w", then="Watch far instead")
        await app.press("y")
        await app.until(lambda: session.workspace.settings.metrics["far"].role == "watch")
        await app.press("w", then="No target is out of reach")

    drive(tmp_path, script)
    assert session.workspace.settings.metrics["y"].role == "tune"
