"""What the app's dialogs ask of the worker, since the answers take the reading of files. None changes the session."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.notes import assumptions
from climtune.engine.views.figures import Page
from climtune.sessions.store.workspace import Workspace

Answer = dict[str, Any]


def _sample(workspace: Workspace, sample: str, run_folder: str) -> Answer:
    """Look at a sample of a run's output.

    `listed` has the offers of a file that lists metrics. For other output, `file` is how the settings name it.
    """
    from climtune.sessions.guide import targets

    listed = targets.listed_offers(workspace, Path(sample))
    return {
        "listed": None if listed is None else [asdict(offer) for offer in listed],
        "file": targets.output_pattern(workspace, Path(sample), Path(run_folder) if run_folder else None),
    }


def _offers(workspace: Workspace, sample: str, file: str, observations: str, pair: Sequence[str]) -> Answer:
    from climtune.sessions.guide import targets

    offers = targets.output_offers(workspace, Path(sample), file, Path(observations) if observations else None, pair)
    return {"offers": [asdict(offer) for offer in offers]}


def _preview(workspace: Workspace, sample: str, section: str, name: str, block: Mapping[str, Any]) -> Answer:
    from climtune.sessions.guide.preview import preview

    try:
        return {"page": preview(workspace, Path(sample), section, name, block), "works": True}
    except InputError as error:
        return {"page": Page([], [f"Warning: {error}", "Press e to change its settings."]), "works": False}


def _assumptions(workspace: Workspace) -> Answer:
    from climtune.sessions.tuning.study import build_study

    return {"notes": {note.identity: str(note) for note in assumptions(build_study(workspace)[1])}}


QUESTIONS: dict[str, Callable[..., Answer]] = {
    "sample?": _sample,
    "offers?": _offers,
    "preview?": _preview,
    "assumptions?": _assumptions,
}
