"""Settings under `methods:` for the optimisers and the fixed designs."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from climtune.engine.base.schema import Count, OneOrMore, Schema, Share, check_names

Several = Annotated[Count, Field(ge=2, le=2000)]


class Optimiser(Schema):
    run_on: Literal["model", "emulators"] = Field("model", description="on the emulators, the search is free")
    max_runs: Count | None = Field(None, description="where the search stops; 30 for each parameter unless given")


def searches_emulators(options: Schema) -> bool:
    """Return whether these are the options of an optimiser that is to search the emulators, and not the model."""
    return isinstance(options, Optimiser) and options.run_on == "emulators"


class Population(Optimiser):
    population: Annotated[Count, Field(ge=5, le=2000)] | None = Field(None, description="runs in a generation")


class Morris(Schema):
    trajectories: Several = Field(5, description="Morris paths, each of one run more than the parameters")
    threshold: Share = Field(0.1, description="effects below this share of the largest are insensitive")


class ThreeStep(Morris, Optimiser):
    stages: OneOrMore[Literal["screen", "start", "simplex"]] = Field(
        ["screen", "start", "simplex"], description="those to take"
    )
    keep: OneOrMore[str] = Field(default_factory=list, description="parameters to tune whatever the screening says")
    drop: OneOrMore[str] = Field(default_factory=list, description="parameters to leave at their defaults")

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if settings := info.context:
            for key in ("keep", "drop"):
                check_names(getattr(self, key), settings.parameters, "parameter", key)
        return self


class Factorial(Schema):
    levels: Several = Field(2, description="values of each parameter")


class Composite(Schema):
    """It has no options."""


class PosteriorOptions(Schema):
    chains: Annotated[Count, Field(ge=4, le=256)] = Field(32, description="chains that run side by side")
    length: Annotated[Count, Field(ge=100, le=100_000)] = Field(2000, description="steps in a chain; half are warm-up")
