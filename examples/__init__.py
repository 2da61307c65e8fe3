"""Models to tune, each with a ready-made session. They are ordinary commands, like any user's model."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count, suggestion
from climtune.sessions.disk.files import write_text

DEMOS = ("globe", "column", "ocean")
# Scripts rely on the first of the demos being the default. This one shows more of the app.
SHOWN = "ocean"
# More than refine would begin with, so that Try has a good emulator from the start.
FIRST_BATCH = 24
GREETING = "This is a toy model with synthetic observations. Press t to tune it by hand."


def make_demo(folder: Path, model: str | None = None) -> dict[str, object]:
    """Copies an example into the folder. A session that is already there is left as it is."""
    if model not in (None, *DEMOS):
        raise InputError(f'There is no demo model "{model}". {suggestion(str(model), DEMOS)}')
    resumed = (folder / "session.yaml").exists()
    if resumed and model and not (folder / f"{model}.py").exists():
        raise InputError(f"{folder} already holds another session. Choose a new folder for the {model} demo.")
    if not resumed:
        model = model or DEMOS[0]
        source = Path(__file__).with_name(model)
        if folder.is_file() or (folder / f"{model}.py").is_dir():
            raise InputError(f"{folder} is in the way. Choose a new folder for the demo.")
        write_text(folder / f"{model}.py", (source / f"{model}.py").read_text(encoding="utf-8"))
        if write_observations := getattr(import_module(f"{__name__}.{model}.{model}"), "write_observations", None):
            write_observations(folder / "synthetic_obs.nc")
        # session.yaml comes last, so that a half-made demo is not taken for a whole one.
        write_text(folder / "session.yaml", (source / "session.yaml").read_text(encoding="utf-8"))
    return {"session": str(folder), "resumed": resumed}


def first_runs(folder: Path, say: Callable[[str], None]) -> None:
    """Runs a new demo's first step, and leaves it open. QuadTune's has two rounds: its star, and then its answer."""
    from climtune.sessions import Session

    session = Session(folder)
    method = session.workspace.method
    for _ in range(2 if method == "quadtune" else 1):
        runs = session.design(runs=FIRST_BATCH if method == "refine" else None)["runs"]
        say(f"Running the demo's model {count(len(runs), 'time')}, which takes a few seconds.")
        session.launch(wait=True)
