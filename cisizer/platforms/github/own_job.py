"""The job that the Action runs in: its status, its page, its steps, and a name that no other job of the workflow has.

The Action imports this before any package is installed, so the API's job is handed around as a plain dict.
"""

from __future__ import annotations

import collections
import json
import os
import posixpath
from typing import TYPE_CHECKING, Any

from cisizer import limits, log
from cisizer.platforms.api_client import JOB_STATUSES
from cisizer.platforms.github import run_context
from cisizer.platforms.github.rest import Api
from cisizer.platforms.github.run_context import given
from cisizer.record.journal import Journal
from cisizer.text import well_formed
from cisizer_net.errors import ServiceError

if TYPE_CHECKING:
    from cisizer.platforms.github.github_api import Job

_SEPARATOR = " / "
# A step that is still running, and began this shortly before the last reading, is the one that took it.
_OWN_STEP_SECONDS = 2.0


def fetch_job(api: Api) -> dict[str, Any]:
    """The fields of a `JobWithSteps`. Empty, with no warning, if the token lacks `actions: read`."""
    from cisizer.platforms.github.github_api import JobWithSteps

    try:
        if given("job-id").isdecimal():
            found = [api.get(f"actions/jobs/{given('job-id')}", JobWithSteps)]
        else:
            path = f"actions/runs/{run_context.run_id()}/attempts/{run_context.attempt()}/jobs"
            found = [job for job in api.each_row(path, {}, JobWithSteps, "jobs") if is_this_job(job)]
    except ServiceError as error:
        log.info(f"GitHub's API did not describe the job: {error}")
        return {}
    return found[0].model_dump() if len(found) == 1 else {}


def is_this_job(job: Job) -> bool:
    if given("job-id").isdecimal():
        return str(job.id) == given("job-id")
    # Enterprise Server does not tell a job its id, but a runner runs one job at a time.
    return job.status == "in_progress" and job.runner_name == os.environ.get("RUNNER_NAME")


def ci_fields(recorded: dict[str, Any], api_job: dict[str, Any]) -> dict[str, Any]:
    """The `ci` section that the start recorded, with what is known by the end."""
    job_id = given("job-id") if given("job-id").isdecimal() else str(api_job.get("id", ""))
    has_own_page = job_id and recorded.get("url") and recorded.get("platform") == "github"
    learnt = {
        "status": JOB_STATUSES.get(given("job-status").lower()),
        "job_id": job_id,
        "url": f"{recorded['url']}/job/{job_id}" if has_own_page else None,
        "default_branch": run_context.default_branch(),
        "runner_label": ",".join(api_job.get("labels", ())),
    }
    texts = {key: well_formed(text)[: limits.LABEL_CHARACTERS] for key, text in learnt.items() if text}
    return {"repository_private": run_context.is_private()} | recorded | texts


def is_in_reusable_workflow() -> bool | None:
    """None if the runner does not say, as on Enterprise Server."""
    own_file = given("workflow-file")
    first_repository, first_file = run_context.first_workflow()
    if not own_file or not first_file:
        return None
    return own_file != first_file or given("workflow-repository").lower() not in ("", first_repository.lower())


def name_with_caller(name: str, api_job: dict[str, Any]) -> str:
    """In a reusable workflow, `build` becomes `frontend / build`, as on the run's page.

    Only the API knows the calling job. Without it, the called file's name tells two workflows apart.
    """
    is_called = is_in_reusable_workflow()
    if is_called is False:
        return name
    # The name's own matrix values may hold the separator too.
    before_name = str(api_job.get("name") or "").removesuffix(name)
    caller, _, _ = before_name.rpartition(_SEPARATOR)
    if not caller and is_called:
        caller = posixpath.basename(given("workflow-file"))
    if not caller:
        return name
    caller = well_formed(caller)[: limits.LABEL_CHARACTERS // 2]
    return f"{caller}{_SEPARATOR}{name}"[: limits.LABEL_CHARACTERS]


def has_marks(journal: Journal) -> bool:
    return any(b',"mark":"' in line for line in journal.lines())


def timed_steps(api_job: dict[str, Any], journal: Journal) -> list[tuple[float, str]]:
    """The job's steps as GitHub timed them, for a job that has marked none of its own."""
    lines = journal.lines()
    header = json.loads(next(lines))
    [last_line] = collections.deque(lines, maxlen=1)
    # A torn reading may stand before the last one, on the same line.
    last_reading = json.loads(last_line[last_line.rfind(b'{"t":') :])
    return steps_within(api_job, header["start_unix_seconds"], last_reading["t"])


def steps_within(api_job: Any, start_unix_seconds: float, duration_seconds: float) -> list[tuple[float, str]]:
    """When each step began, in seconds since the start.

    GitHub's times are whole seconds, so of the steps that share one, or began before the recording, the last takes
    the time.
    """
    from cisizer.platforms.github.github_api import Steps

    names: dict[float, str] = {}
    for step in Steps.model_validate(api_job or {}).steps:
        at = max(0.0, round(step.started_at.timestamp() - start_unix_seconds, 3))
        latest = duration_seconds - (_OWN_STEP_SECONDS if step.status == "in_progress" else 0)
        if step.conclusion != "skipped" and at < latest:
            names[at] = step.name
    return sorted(names.items())
