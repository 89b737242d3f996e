"""What the models of every platform's replies are made of. Only an id and a time can make a row unreadable."""

from datetime import datetime
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from cisizer import limits
from cisizer.report.identity import ListedJob
from cisizer.report.recording import CiJob
from cisizer.text import well_formed

T = TypeVar("T")


def _as_label(value: object) -> object:
    return well_formed(value[: limits.LABEL_CHARACTERS]) if isinstance(value, str) else value


def _or_none(value: object, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        return None


def _readable_items(value: object, validate: ValidatorFunctionWrapHandler) -> list[Any]:
    if not isinstance(value, list):
        return []
    whole = _or_none(value, validate)
    if whole is not None:
        return list(whole)
    readable: list[Any] = []
    for each in value:
        readable += _or_none([each], validate) or []  # `validate` takes only a list.
    return readable


Id = Annotated[int, Field(ge=0, lt=2**63)]
Text = Annotated[str, BeforeValidator(_as_label)]
Maybe = Annotated[T | None, WrapValidator(_or_none)]
"""A value of another form counts as absent."""
Several = Annotated[list[T], WrapValidator(_readable_items)]
"""Null counts as an empty list, and an item of another form is left out."""


def listed_job(ci: CiJob, start: datetime | None, end: datetime | None) -> ListedJob:
    """A job that is listed without a name still ran. Times that cannot be right count as absent."""
    if not ci.job:
        ci = ci.model_copy(update={"job": f"job {ci.job_id}"})
    seconds = (end - start).total_seconds() if start and end else None
    try:
        return ListedJob(ci=ci, start=start.timestamp() if start else None, seconds=seconds)
    except ValidationError:
        return ListedJob(ci=ci)
