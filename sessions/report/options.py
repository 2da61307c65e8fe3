"""Settings that say how to work, as tables that can be edited: the method's options, and the launcher."""

from collections.abc import Mapping
from typing import Any, get_args

from climtune.engine.base.schema import choices
from climtune.engine.base.values import Value
from climtune.engine.base.words import number
from climtune.engine.views.figures import Column, Page, Row, Table, View
from climtune.sessions.settings.launcher import LAUNCHERS
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.workspace import Workspace

OPTIONS_HELP = "The options of this step's method. Enter edits one; an empty value goes back to the default."
LAUNCHER_HELP = (
    "How the model is run, and where. The command runs in each run's folder. The scheduler's options go to sbatch or "
    "qsub as they are.\nEnter edits a value, and an empty one goes back to the default. n adds an option of the "
    "scheduler, like: account clim. C checks the whole."
)
_MODEL = {
    "command": "runs the model, in a run's folder",
    "namelists": "files in which the parameters are set",
    "core_hours": "what a run costs, if you know it",
}
_LAUNCHER = {
    "kind": "where runs go",
    "max_running": "runs at once, at most",
    "cores": "cores for a run",
    "retries": "further attempts after a failure",
    "pack": "runs in one job",
    "setup": "shell lines before the model, like module load",
    "preset": "for a workflow: how its jobs are followed",
    "status": "for a workflow: a command that gives a run's state",
    "cancel": "for a workflow: a command that stops a run",
}


def cell(value: Value | None) -> str:
    return "" if value is None else number(value, 10)


def setting_rows(workspace: Workspace, meanings: Mapping[str, str]) -> list[Row]:
    """Return an editable row for each top-level setting in `meanings`: its name, value and meaning."""
    values = {key: getattr(workspace.settings, key) for key in meanings}
    return [Row([key, v if isinstance(v, str) else cell(v), meanings[key]], path=(key,)) for key, v in values.items()]


def _option_text(value: Any) -> str:
    """Return a method's option as YAML. A list of one item is shown as that item, unless it is itself a list."""
    if value in (None, {}, []):
        return ""
    if isinstance(value, list) and len(value) == 1 and not isinstance(value[0], list):
        return flow(value[0])
    return flow(value)


def _options(workspace: Workspace) -> Page:
    options = workspace.settings.options(workspace.method)
    rows = []
    for name, value in options.model_dump(mode="json").items():
        field = type(options).model_fields[name]
        words = choices(field.annotation) or next(filter(None, map(choices, get_args(field.annotation))), ())
        text = _option_text(value)
        path = ("methods", workspace.method, name)
        about = field.description or ""
        rows.append(Row([name, text, about], path=path, choices=() if isinstance(value, dict) else words, note=about))
    for name, about in (
        ("budget", "runs that you can afford, for the advice on Home"),
        ("min_done", "share of a step's runs needed to advance"),
    ):
        rows.append(Row([name, cell(getattr(workspace.settings, name)), about], "dim", (name,), note=about))
    return Page(
        [Table(f"Options of {workspace.method}", [Column("option"), Column("value", ""), Column("meaning")], rows)]
    )


def _text(value: Any) -> str:
    """Return a setting of the model or the launcher as text. A list of one item is shown as that item."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if isinstance(value, str):
        return value
    return "" if value in (None, []) else flow(value)


def _launcher(workspace: Workspace) -> Page:
    settings = workspace.settings
    rows = []
    for block, meanings in (("model", _MODEL), ("launcher", _LAUNCHER)):
        for key, about in meanings.items():
            value = _text(getattr(getattr(settings, block), key))
            words = list(LAUNCHERS) if key == "kind" else []
            rows.append(Row([key, value, about], path=(block, key), choices=words, note=about))
    for key, given in settings.launcher.options.items():
        rows.append(Row([key, _text(given), "an option of the scheduler"], path=("launcher", "options", key)))
    return Page([Table("Launcher", [Column("setting"), Column("value", ""), Column("meaning")], rows, "launcher")])


def option_views(workspace: Workspace) -> list[View]:
    return [
        View("home", "options", OPTIONS_HELP, lambda _: _options(workspace)),
        View("home", "launcher", LAUNCHER_HELP, lambda _: _launcher(workspace)),
    ]
