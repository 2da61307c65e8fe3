"""What session.yaml may say about where runs go."""

import shlex
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from climtune.engine.base.schema import Count, NonNegative, OneOrMore, Schema, SettingError, Whole
from climtune.engine.base.words import suggestion

# The module and class of each kind of launcher, below `jobs/launchers`.
LAUNCHERS = {
    "local": "local:Local",
    "slurm": "slurm:Slurm",
    "pbs": "pbs:Pbs",
    "manual": "manual:Manual",
    "workflow": "workflow.launcher:Workflow",
}
# Listings and shared disks may be a minute behind.
PATIENCE_SECONDS = 75.0
# The placeholders keep paths out of the command, so that a moved installation does not pass for a changed model.
CLONE_COMMAND = "{{python}} -P -m climtune.sessions.jobs.launchers.workflow.cime_clone {{session}} {{run}}"
# The keys that mean the same under every kind of launcher, and so are inherited across kinds.
_OF_ANY_KIND = ("retries", "setup")
# The keys that mean something only under one preset, and so are not inherited across presets.
_OF_ONE_PRESET = ("case", "status", "cancel")

Options = dict[str, OneOrMore[str] | None]


def _merged(inherited: Options, overrides: Options) -> Options:
    """Merge options key by key. The `overrides` come last, so they also win over another name for a flag."""

    def spelling(key: str) -> str:
        return key.lstrip("-").replace("_", "-")

    replaced = {spelling(key) for key in overrides}
    return {key: value for key, value in inherited.items() if spelling(key) not in replaced} | overrides


class LauncherKeys(Schema):
    """The keys of a launcher, which a configuration may give in part."""

    kind: str = "local"
    max_running: Count | None = None
    retries: Whole = 0
    cores: Count | None = None
    pack: Count = 1
    patience: NonNegative | None = None
    preset: Literal["slurm", "pbs", "cime", "cylc", "payu"] | None = None
    case: str = ""
    status: str = ""
    cancel: str = ""
    auto_options: Options = Field(default_factory=dict)
    options: Options = Field(default_factory=dict)
    setup: OneOrMore[str] = Field(default_factory=list)

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value


class LauncherSettings(LauncherKeys):
    """A whole launcher, whose keys agree with one another."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_conflicts()
        return self

    def _refuse_conflicts(self) -> None:
        if self.kind not in LAUNCHERS:
            raise SettingError(f'has no kind "{self.kind}". {suggestion(self.kind, LAUNCHERS)}', "kind")
        for key, values in self.options.items():
            if any("\n" in text for text in [key, *(values or [])]):
                raise SettingError(f'option "{key}" must be on one line.', "options", key)
        if self.pack > 1 and self.kind not in ("slurm", "pbs"):
            raise SettingError("has a pack, which is only for the kinds slurm and pbs.", "pack")
        for key in ("preset", "status", "cancel"):
            if getattr(self, key) and self.kind != "workflow":
                raise SettingError(f"has a {key}, which is only for the kind workflow.", key)
        if self.case and self.preset != "cime":
            raise SettingError("has a case, which is only for the kind workflow with the preset cime.", "case")
        if self.kind == "workflow" and not (self.preset or self.status):
            raise SettingError("is a workflow, so it needs a preset or a status command to follow it by.", "kind")
        if self.kind == "workflow" and self.options:
            raise SettingError("is a workflow, whose jobs ask for their own resources. Remove its options.", "options")

    def changed_by(self, overrides: LauncherKeys) -> "LauncherSettings":
        """Return a configuration's launcher: its `overrides`, and those keys of this one that still apply."""
        stated = {key: getattr(overrides, key) for key in overrides.model_fields_set}
        inherited = {key: getattr(self, key) for key in self.model_fields_set}
        if stated.get("kind", self.kind) != self.kind:
            inherited = {key: value for key, value in inherited.items() if key in _OF_ANY_KIND}
        elif stated.get("preset", self.preset) != self.preset:
            inherited = {key: value for key, value in inherited.items() if key not in _OF_ONE_PRESET}
        for key in {"options", "auto_options"} & stated.keys():
            stated[key] = _merged(inherited.get(key, {}), stated[key])
        changed = LauncherSettings.model_construct(None, **inherited | stated)
        changed._refuse_conflicts()
        return changed

    @property
    def command(self) -> str:
        """The command that the preset supplies to a model that has none."""
        return f"{CLONE_COMMAND} {shlex.quote(self.case)}" if self.case else ""

    def patience_of(self, kind: str) -> float:
        """Return how many seconds a job or a file may be missing before it counts as gone."""
        if self.patience is not None:
            return self.patience
        return 0.0 if kind in ("local", "manual") else PATIENCE_SECONDS
