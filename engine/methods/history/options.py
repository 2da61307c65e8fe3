"""Settings under `methods: history:`."""

from pydantic import Field

from climtune.engine.schema import Count, Positive, Schema, Whole


class Options(Schema):
    cutoff: Positive = Field(3.0, description="implausibility above which a metric is missed")
    allowed_misses: Whole = Field(0, description="metrics that a point may miss and stay in NROY")
    runs: Count | None = Field(None, description="runs in a wave; ten for each parameter unless given")
