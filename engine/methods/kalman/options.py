"""Settings under `methods: kalman:`."""

from typing import Annotated, Literal

from pydantic import Field

from climtune.engine.base.schema import Count, Schema


class Options(Schema):
    variant: Literal["transform", "unscented"] | None = Field(
        None, description="unscented up to 12 parameters, and transform beyond, unless given"
    )
    runs: Annotated[Count, Field(ge=3)] | None = Field(None, description="members of a transform ensemble")
