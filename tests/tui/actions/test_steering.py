"""Try, and the views that walk through tunings."""

import pytest
from support.models import table_session
from support.pilot import drive


@pytest.fixture
def session(tmp_path):
    metrics = {"y": {"target": 0.2, "tolerance": 0.1}, "z": {"target": 0.8, "tolerance": 0.1}}
    metrics |= {"w": {"target": 0.3, "tolerance": 0.1}}
    return table_session(tmp_path, lambda p: {"y": p["a"], "z": p["a"], "w": p["b"]}, "ab", metrics, method="refine")


def test_the_arrows_move_a_parameter_and_enter_plans_a_run_there(session):
    session.set({"relations": ["b <= 0.39"]})

    async def script(app):
        await app.press("t", then="at the answer")
        await app.press("right", "right", "down", "right", "right", "right", "right", then="Ruled out by the relation")
        await app.press("left", then="→ 0.375 ±")
        await app.press("enter", then="Planned 1 run")
        await app.press("escape", then="at the answer")

    drive(session.folder, script)
    [planned] = [run for run in session.status()["runs"] if run["state"] == "planned"]
    assert planned["parameters"] == {"a": 0.55, "b": 0.375}


def test_enter_on_the_front_makes_that_point_the_answer(session):
    front = session.front("y", "z")
    wanted = front["points"][front["answer"] - 2]

    async def script(app):
        await app.press("t", then="at the answer")
        await app.press("v", then="best y")
        await app.press("left", "left", then=f"weights {wanted['weights']['y']:g} and")
        await app.press("enter", then="Make this point the answer?")
        await app.press("y", then="at the answer")

    drive(session.folder, script)
    assert session.analyse()["recommended"] == pytest.approx(wanted["parameters"], abs=1e-4)


def test_a_run_is_adopted_by_its_key_and_given_up_again(session):
    async def script(app):
        await app.press("4", "down", then="m1")
        await app.press("Y", then="Run m1 is adopted")
        assert session.status()["adopted"] == "m1"
        await app.press("Y", then="Stop using m1")
        await app.press("y", then="No run is adopted")

    drive(session.folder, script)
