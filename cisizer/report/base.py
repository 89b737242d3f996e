"""What every part of a report has in common."""

from datetime import datetime, timezone
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cisizer import limits

T = TypeVar("T")

# The upper bounds keep every sum and product finite, whatever a damaged file holds.
Amount = Annotated[float, Field(ge=0, le=1e30)]
Seconds = Annotated[float, Field(ge=0, le=2 * limits.JOB_SECONDS)]
Vcpus = Annotated[float, Field(ge=0.001, le=limits.VCPUS)]
Bytes = Annotated[int, Field(ge=0, lt=2**63)]
# Without fail_fast, a file of a million bad items would cost a million error messages.
Items = Annotated[list[T], Field(max_length=limits.ITEMS, fail_fast=True)]


def no_items() -> list[Any]:
    """A default factory. With `list` itself, pydantic would parse a built-in's signature, at 2 % of a job's cost."""
    return []


class Model(BaseModel):
    """Unknown fields are ignored, so that a release reads the reports of a later one that added some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


def is_version(value: object, version: int) -> bool:
    """Tools that a file has passed through may have turned 1 into 1.0 or "1"."""
    return value is not True and value in (version, str(version))


def first_problem(error: ValidationError) -> str:
    problem = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(str(part) for part in problem["loc"])
    return f"{place}: {problem['msg']}" if place else problem["msg"]


def utc(unix_seconds: float) -> datetime:
    return datetime.fromtimestamp(unix_seconds, timezone.utc)
