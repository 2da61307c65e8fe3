"""Settings under `methods: history:`."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from climtune.engine.base.schema import Count, OneOrMore, Positive, Schema, Whole, check_names

Kind = Literal["gp", "htexplo", "nonstationary", "icon"]


class Options(Schema):
    preset: Literal["none", "htexplo", "icon"] = Field("none", description="work as that published method does")
    cutoff: Annotated[OneOrMore[Positive], Field(min_length=1)] = Field(
        default_factory=lambda: [3.0], description="implausibility that misses; a list gives each wave's"
    )
    allowed_misses: Annotated[OneOrMore[Whole], Field(min_length=1)] = Field(
        default_factory=lambda: [0], description="metrics that a point may miss; a list gives each wave's"
    )
    runs: Count | None = Field(None, description="runs in a wave; ten for each parameter unless given")
    emulator: Kind | None = Field(None, description="for all metrics; gp, or the preset's, unless given")
    emulators: dict[str, Kind] = Field(default_factory=dict, description="exceptions, like {clt: nonstationary}")
    sub_designs: Count | None = Field(None, description="k, for a k-extended first design")
    sampling: Literal["thinned", "uniform"] | None = Field(
        None, description="how later waves are drawn from NROY; thinned, or the preset's, unless given"
    )
    from_wave: dict[str, Count] = Field(default_factory=dict, description="metrics that join later, like {wind: 3}")
    priority: OneOrMore[str] = Field(default_factory=list, description="metrics held twice as tightly by preset icon")
    field_modes: Count = Field(6, description="the most components by which a field is matched")

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if settings := info.context:
            for key in ("emulators", "from_wave", "priority"):
                check_names(getattr(self, key), [*settings.metrics, *settings.fields, *settings.series], "metric", key)
        return self

    def rule(self, wave: int) -> tuple[float, int]:
        """Return a wave's cutoff and allowed misses. Waves count from 1, and a list's last value holds from then on."""
        return self.cutoff[:wave][-1], self.allowed_misses[:wave][-1]

    def kind(self, metric: str) -> str:
        """Return the kind of emulator for a metric."""
        return self.emulators.get(metric) or self.emulator or self.preset.replace("none", "gp")

    @property
    def samples_uniformly(self) -> bool:
        if self.sampling:
            return self.sampling == "uniform"
        return self.preset == "htexplo"

    @property
    def k(self) -> int:
        """The number of sub-designs in the first design."""
        return self.sub_designs or (3 if self.preset == "htexplo" else 1)
