"""Settings under `methods: candidates:`."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from climtune.engine.base.schema import Count, OneOrMore, Schema, Share, check_names


class Options(Schema):
    count: Annotated[Count, Field(le=200)] = Field(12, description="how many candidates")
    fields: OneOrMore[str] = Field(default_factory=list, description="those to match; all tuned ones unless given")
    modes: dict[str, Count] = Field(default_factory=dict, description="modes kept, like {swcf: 18}; else from the data")
    emulator: Literal["auto", "linear", "lasso", "forest", "gp"] = Field(
        "auto", description="auto takes the best in validation"
    )
    ranking: Literal["expected", "paper"] = Field(
        "expected", description="expected adds the emulator's variance; paper compares parametric errors"
    )
    samples: Annotated[Count, Field(ge=1000, le=2_000_000)] = Field(100_000, description="points that are emulated")
    variance: Share = Field(0.85, description="the least share of the variance to keep")
    skill: Share = Field(0.5, description="modes are kept while their mean correlation is above this")

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if settings := info.context:
            for key in ("fields", "modes"):
                check_names(getattr(self, key), [*settings.fields, *settings.series], "field", key)
        return self
