"""Metrics, fields and series alike, each as one number in its own units."""

from dataclasses import dataclass
from typing import Any, Literal

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import HELD_OUT
from climtune.engine.fields.field import Field
from climtune.engine.objective.loss import field_scale, metric_scales
from climtune.engine.study import Study, Target

Role = Literal["constraint", "tune", "watch"]


@dataclass(frozen=True)
class Aim:
    """A metric, field or series that has a target.

    Its methods take outputs laid out as `Study.all_outputs`. `scale` is the error that counts as 1 in the loss.
    """

    source: Target | Field
    columns: slice
    scale: float
    role: Role

    @property
    def has_points(self) -> bool:
        return isinstance(self.source, Field)

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def units(self) -> str:
        return self.source.units

    @property
    def held_out(self) -> bool:
        return bool(self.source.held_out)

    @property
    def is_part(self) -> bool:
        """Whether it is the held-out part of a field whose rest is tuned to."""
        return isinstance(self.source, Field) and self.source.is_part

    @property
    def marked_name(self) -> str:
        return self.name.removesuffix(HELD_OUT) + HELD_OUT if self.held_out else self.name

    @property
    def key(self) -> str:
        """The name of its value in JSON."""
        return f"{self.source.held_out or self.name} RMSE" if isinstance(self.source, Field) else self.name

    @property
    def title(self) -> str:
        """The name of its value wherever that is shown."""
        return self.key + HELD_OUT if self.held_out else self.key

    @property
    def label(self) -> str:
        return f"{self.title} ({self.units})" if self.units else self.title

    @property
    def wanted(self) -> str:
        return "0" if isinstance(self.source, Field) else self.source.wanted

    def value(self, outputs: Floats) -> Any:
        """A metric's value, or the RMSE of a field or a series over its points."""
        values = outputs[..., self.columns]
        return self.source.rmse(values) if isinstance(self.source, Field) else values[..., 0]

    def error(self, outputs: Floats) -> Any:
        """Return a metric's signed miss, or the RMSE of a field or a series."""
        return self.value(outputs) if isinstance(self.source, Field) else self.source.miss(self.value(outputs))


def aims(study: Study) -> list[Aim]:
    """List all that has a target: constraints, then what is tuned, then the rest. In each role the metrics are last."""
    unsorted = [
        Aim(field, study.field_columns[field.name], field_scale(study, field), "tune" if field.tuned else "watch")
        for field in study.fields
    ]
    for k, (target, scale) in enumerate(zip(study.targets, metric_scales(study).tolist(), strict=True)):
        if target.value is not None:
            role: Role = "tune" if target.tuned else "watch"
            if target.constrains:
                role = "constraint"
            unsorted.append(Aim(target, slice(k, k + 1), scale, role))
    return sorted(unsorted, key=lambda aim: aim.role)
