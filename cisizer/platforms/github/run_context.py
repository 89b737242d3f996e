"""What the runner tells a step about its workflow run, in variables and in the event's payload."""

import functools
import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from cisizer.text import unwrapped, well_formed


class Tokens(NamedTuple):
    api: str
    """For the REST API. Empty if the user wants it never to be called."""
    artifacts: str
    """The runner's own, for the artifacts of this run."""


class WorkflowRun(NamedTuple):
    """As GitHub describes it. Nothing here comes from a report."""

    id: str
    attempt: int
    workflow: str
    workflow_file: str
    event: str
    commit: str | None
    branch: str | None
    head_repository: str | None
    """The one that holds the branch, as `OWNER/NAME`. None once a fork has been deleted."""
    has_ended: bool = False
    conclusion: str | None = None

    @property
    def is_from_fork(self) -> bool:
        return (self.head_repository or "").lower() != repository().lower()


def own_run() -> WorkflowRun:
    ref = os.environ.get("GITHUB_REF", "")
    return WorkflowRun(
        id=run_id(),
        attempt=attempt(),
        workflow=os.environ.get("GITHUB_WORKFLOW", ""),
        workflow_file=workflow_file(),
        event=os.environ.get("GITHUB_EVENT_NAME", ""),
        commit=_head_commit(),
        branch=ref.removeprefix("refs/heads/") if ref.startswith("refs/heads/") else None,
        head_repository=repository(),
    )


def triggering_run() -> WorkflowRun | None:
    """Under the event `workflow_run`, the run that began this one."""
    number = _event_number("workflow_run", "id")
    if number is None or os.environ.get("GITHUB_EVENT_NAME") != "workflow_run":
        return None
    path = _event_text("workflow_run", "path") or _event_text("workflow", "path") or ""
    return WorkflowRun(
        id=str(number),
        attempt=_event_number("workflow_run", "run_attempt") or 1,
        # With `run-name`, the run's own name is its title.
        workflow=_event_text("workflow", "name") or _event_text("workflow_run", "name") or "",
        workflow_file=path.partition("@")[0],
        event=_event_text("workflow_run", "event") or "",
        commit=_event_text("workflow_run", "head_sha"),
        branch=_event_text("workflow_run", "head_branch"),
        head_repository=_event_text("workflow_run", "head_repository", "full_name"),
        has_ended=_event_text("workflow_run", "status") in (None, "completed"),
        conclusion=_event_text("workflow_run", "conclusion"),
    )


def repository() -> str:
    return os.environ.get("GITHUB_REPOSITORY", "")


def given(name: str, environ: Mapping[str, str] = os.environ) -> str:
    """An input of this step. The runner works out its default again for the post step."""
    return unwrapped(environ.get(f"INPUT_{name.upper()}", ""))


def run_id() -> str:
    return os.environ.get("GITHUB_RUN_ID", "")


def attempt() -> int:
    text = os.environ.get("GITHUB_RUN_ATTEMPT", "")
    return int(text) if text.isdecimal() else 1


def workflow_file() -> str:
    """The file that the run began with, such as `.github/workflows/ci.yml`. Empty if the runner does not say."""
    _, file = first_workflow()
    return file


def first_workflow() -> tuple[str, str]:
    """Its repository and its file, from a text of the form `OWNER/NAME/FILE@REF`."""
    path, _, _ = os.environ.get("GITHUB_WORKFLOW_REF", "").partition("@")
    owner, _, rest = path.partition("/")
    name, _, file = rest.partition("/")
    return f"{owner}/{name}", file


def default_branch() -> str | None:
    return _event_text("repository", "default_branch")


def is_private() -> bool | None:
    private = _event_value("repository", "private")
    return private if isinstance(private, bool) else None


def is_push_to_default_branch() -> bool:
    """A push is taken to be one unless the runner shows that it is to a tag or to another branch."""
    if os.environ.get("GITHUB_EVENT_NAME") != "push":
        return False
    ref = os.environ.get("GITHUB_REF")
    branch = default_branch()
    return not ref or not branch or ref == f"refs/heads/{branch}"


def pull_request() -> int | None:
    """The one that the event names. To `issue_comment`, a pull request is an issue with one more field."""
    if _event_value("issue", "pull_request") is not None:
        return _event_number("issue", "number")
    return _event_number("pull_request", "number")


def triggering_comment() -> str:
    return _event_text("comment", "body") or ""


def _head_commit() -> str | None:
    """For a pull request, GITHUB_SHA is a merge commit that nobody has seen. This is the one that was pushed."""
    return _event_text("pull_request", "head", "sha") or os.environ.get("GITHUB_SHA")


def _event_number(*keys: str) -> int | None:
    text = _event_text(*keys) or ""
    return int(text) if text.isdecimal() else None


def _event_text(*keys: str) -> str | None:
    value = _event_value(*keys)
    return well_formed(str(value)) if value and isinstance(value, str | int) else None


def _event_value(*keys: str) -> object:
    value = _event(os.environ.get("GITHUB_EVENT_PATH", ""))
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


@functools.cache
def _event(path: str) -> Any:
    try:
        with open(path, "rb") as file:
            return json.load(file)
    except (OSError, ValueError, RecursionError):
        return None
