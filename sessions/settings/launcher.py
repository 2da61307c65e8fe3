"""What session.yaml may say about where runs go."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from climtune.engine.base.schema import Count, NonNegative, OneOrMore, Schema, SettingError, Whole
from climtune.engine.base.words import suggestion

# Where each kind lives, below `jobs/launchers`.
LAUNCHERS = {
    "local": "local:Local",
    "slurm": "slurm:Slurm",
    "pbs": "pbs:Pbs",
    "manual": "manual:Manual",
    "workflow": "workflow.launcher:Workflow",
}
# Listings and shared disks may be a minute behind.
PATIENCE_SECONDS = 75.0


class LauncherSettings(Schema):
    kind: str = "local"
    max_running: Count | None = None
    retries: Whole = 0
    cores: Count | None = None
    pack: Count = 1
    patience: NonNegative | None = None
    preset: Literal["slurm", "pbs", "cime", "cylc", "payu"] | None = None
    status: str = ""
    cancel: str = ""
    auto_options: dict[str, OneOrMore[str] | None] = Field(default_factory=dict)
    options: dict[str, OneOrMore[str] | None] = Field(default_factory=dict)
    setup: OneOrMore[str] = Field(default_factory=list)

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind not in LAUNCHERS:
            raise SettingError(f'has no kind "{self.kind}". {suggestion(self.kind, LAUNCHERS)}', "kind")
        for key, values in self.options.items():
            if any("\n" in text for text in [key, *(values or [])]):
                raise SettingError(f'option "{key}" must be on one line.', "options", key)
        if self.pack > 1 and self.kind not in ("slurm", "pbs"):
            raise SettingError("has a pack, which is only for the kinds slurm and pbs.", "pack")
        for key in (key for key in ("preset", "status", "cancel") if getattr(self, key) and self.kind != "workflow"):
            raise SettingError(f"has a {key}, which is only for the kind workflow.", key)
        if self.kind == "workflow" and not (self.preset or self.status):
            raise SettingError("is a workflow, so it needs a preset or a status command to follow it by.", "kind")
        if self.kind == "workflow" and self.options:
            raise SettingError("is a workflow, whose jobs ask for their own resources. Remove its options.", "options")
        return self

    def patience_of(self, kind: str) -> float:
        """How long, in seconds, a job or a file may be missing before that is believed."""
        return PATIENCE_SECONDS * (kind not in ("local", "manual")) if self.patience is None else self.patience
