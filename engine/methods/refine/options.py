"""Settings under `methods: refine:`."""

from typing import Annotated

from pydantic import Field

from climtune.engine.base.schema import Count, Number, Schema


class Options(Schema):
    runs: Count | None = Field(None, description="runs in a batch; unless given, P up to 12, and P / 2 beyond 24")
    trust: Annotated[Number, Field(gt=0, le=1)] = Field(
        0.7, description="how far a run may lie from the optimum, in ranges"
    )
    reach: Annotated[Number, Field(gt=0, le=0.5)] = Field(
        0.2, description="how far from the defaults the first runs go, in ranges"
    )
