"""What all tables of settings share. The scenario file's reference is made from their keys' docstrings."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_SECONDS = 1e7
Seconds = Annotated[float, Field(ge=0, le=MAX_SECONDS)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True, defer_build=True)
