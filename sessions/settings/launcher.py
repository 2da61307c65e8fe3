"""What session.yaml may say about where runs go."""

from typing import Any, Self

from pydantic import Field, model_validator

from climtune.engine.base.schema import Count, OneOrMore, Schema, SettingError, Whole
from climtune.engine.base.words import suggestion

# Where each kind lives, below `jobs/launchers`.
LAUNCHERS = {
    "local": "local:Local",
    "slurm": "slurm:Slurm",
    "pbs": "pbs:Pbs",
    "manual": "manual:Manual",
}


class LauncherSettings(Schema):
    kind: str = "local"
    max_running: Count | None = None
    retries: Whole = 0
    cores: Count | None = None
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
        return self
