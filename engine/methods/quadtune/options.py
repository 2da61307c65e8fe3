"""Settings under `methods: quadtune:`."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from climtune.engine.base.schema import NonNegative, Number, OneOrMore, Schema, SettingError, Whole, check_names

Fraction = Annotated[Number, Field(gt=0, le=1)]


class Options(Schema):
    bounds: Literal["range", "perturbed", "none"] = Field("range", description="where the optimum may lie")
    emulator: Literal["quadratic", "piecewise"] = Field("quadratic", description="a parabola, or two straight arms")
    fit: Literal["auto", "star", "pool"] = Field("auto", description="from the 2P+1 runs, or from all by regression")
    area: Literal["squared", "plain"] = Field("squared", description="how a tile's area counts; QuadTune squares it")
    scaling: Literal["mean", "error"] = Field(
        "mean", description="a field counts by its mean, or by the default's error"
    )
    noise: bool = Field(True, description="allow for the noise, where it is known")
    error: Literal["squared", "absolute"] = Field("squared", description="how a bias counts in the loss")
    l1: NonNegative = Field(0.0, description="penalty on moving parameters, which leaves some unmoved")
    global_penalty: NonNegative = Field(0.0, description="penalty on each field's mean bias")
    cross_terms: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = Field(
        default_factory=list, description="pairs that interact, like [[a, b]]; one more run each"
    )
    drop: OneOrMore[str] = Field(default_factory=list, description="parameters to leave where they are")
    pin: dict[str, Number] = Field(default_factory=dict, description="parameters to hold at a value, like {a: 0.3}")
    low: dict[str, Number] = Field(default_factory=dict, description="your own low values for the first iteration")
    high: dict[str, Number] = Field(default_factory=dict, description="your own high values for the first iteration")
    spread: Fraction = Field(0.25, description="the first perturbations, as a share of each range")
    shrink: Fraction = Field(0.5, description="the factor on the perturbations at each iteration")
    search: Literal["global", "powell"] = Field("global", description="powell repeats QuadTune's one local search")
    starts: Annotated[Whole, Field(ge=1, le=5000)] = Field(50, description="starting points of the search")
    bootstrap: Annotated[Whole, Field(le=5000)] = Field(
        100, description="resamplings of the tiles, for the bootstrap ranges"
    )

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if any(a == b for a, b in self.cross_terms):
            raise SettingError("has a cross term of a parameter with itself.", "cross_terms")
        if not info.context:
            return self
        parameters = info.context.parameters
        check_names(self.drop, parameters, "parameter", "drop")
        for key, values in (("pin", self.pin), ("low", self.low), ("high", self.high)):
            check_names(values, parameters, "parameter", key)
            for name, value in values.items():
                if value <= 0 and parameters[name].scale == "log":
                    raise SettingError(f'gives "{name}", which has scale log, a value that is not above 0.', key)
        crossed = [name for pair in self.cross_terms for name in pair]
        check_names(crossed, parameters, "parameter", "cross_terms")
        return self
