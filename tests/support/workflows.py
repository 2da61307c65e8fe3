"""Sessions whose model submits its own jobs."""

from support.models import write_session
from support.waiting import until

POST = """echo >>posts; echo '{"y": {{a}}}' >metrics.json"""


def workflow(folder, command, runs=1, **launcher):
    model, launcher = {"command": command, "post": POST}, {"kind": "workflow", "patience": 0.5, **launcher}
    session = write_session(
        folder, parameters={"a": {"min": 0, "max": 1}}, metrics={"y": {"target": 1}}, model=model, launcher=launcher
    )
    session.design(runs=runs)
    return session


def reaches(session, *states):
    until(lambda: [run["state"] for run in session.status()["runs"]] == list(states), explain=session.status)
    return session.status()["runs"]
