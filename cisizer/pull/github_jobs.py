"""Lists a GitHub repository's runs, jobs and artifacts.

A job belongs to the day on which it started, so the runs of the weeks before the first day are listed too: they may
have later jobs. When part of a workflow is run again, GitHub lists the other jobs a second time, and they count once.
Skipped jobs and test reporters' check runs had no runner, and do not count.
"""

import contextlib
import math
import re
import time
from urllib.parse import quote

from cisizer import limits
from cisizer.platforms import downloads
from cisizer.platforms.api_client import ApiClient, Setbacks, is_missing, unless_missing
from cisizer.platforms.github import github_api
from cisizer.platforms.github.github_api import Job, ListedArtifact, Named, Repo, Run
from cisizer.platforms.github.report_artifacts import JOB_PREFIX
from cisizer.pull.past_jobs import Artifact, PastJob, Repository, iso_time
from cisizer.pull.pull_progress import Progress
from cisizer.pull.pull_state import PullState
from cisizer.report.model import Report
from cisizer.report.recording import CiJob
from cisizer_net.errors import ServiceError
from providers.series import DAY, HOUR

_MOST_RESULTS = 1000
"""Of one filtered query."""
_LONGEST_RUN_SECONDS = 65 * DAY
"""A run can be started again for 30 days, and an attempt can then wait and work for 35."""
_WITHOUT_JOBS = ("skipped", "action_required")
# `artifact` is the name that actions/upload-artifact gives by default.
_MAY_HOLD_A_REPORT = re.compile(r"cisizer|carbon|co2|emission|energy|footprint|green|report|sustain|^artifact$")
_GUESSED_BYTES = 256 * limits.KIB


class GitHubJobs:
    misses_a_family = 3
    advice_on_refused_artifacts: str | None = None

    def __init__(self, api: ApiClient, state: PullState, progress: Progress) -> None:
        self._api = api
        self._state = state
        self._progress = progress
        self._workflow_names: dict[int | None, str | None] | None = None

    def repositories(self, path: str) -> list[Repository]:
        found = [self._api.get(f"repos/{quote(path)}", Repo)] if "/" in path else self._of_owner(quote(path))
        repositories = []
        for each in found:
            with self._api.skipping_if_unreadable(each):
                if not each.full_name:
                    raise ValueError("it has no name")
                repositories.append(
                    Repository("github", each.id, each.full_name, each.html_url, each.private, each.default_branch)
                )
        if found and not repositories:
            raise ServiceError("bad-reply", "The reply names no repository.")
        return repositories

    def list_jobs(self, repository: Repository, since: float) -> None:
        self._workflow_names = None
        setbacks = Setbacks()
        self._progress.begin(f"Listing the runs of {repository.name}")
        first = math.floor(max(0.0, since - _LONGEST_RUN_SECONDS))
        last = math.ceil(max(since, time.time()) + DAY)  # A day ahead, in case this machine's clock is slow.
        with setbacks.going_on():
            if not self._list_runs(repository, since, first, last):
                raise ServiceError(
                    "too-large", f"GitHub lists at most {_MOST_RESULTS:,} runs that began in one second."
                )
        self._progress.begin(f"Reading the runs of {repository.name}", self._state.count_open_runs(repository))
        for _, facts in self._state.open_runs(repository):
            with setbacks.going_on():
                self._read_run(repository, Run.model_validate_json(facts))
            self._progress.advance()
        if self._state.one("SELECT 1 FROM jobs WHERE repository = ?", repository.key):
            with setbacks.going_on(), unless_missing():
                self._list_artifacts(repository, since)
        setbacks.raise_first()

    def reports_in(self, repository: Repository, artifact: Artifact) -> list[Report]:
        data = github_api.download_artifact(self._api, _actions(repository), artifact.id)
        return downloads.read_download(f"the artifact {artifact.name}", data).reports

    def _of_owner(self, owner: str) -> list[Repo]:
        with unless_missing():
            return list(self._api.each_row(f"orgs/{owner}/repos", {"type": "all", "sort": "full_name"}, Repo))
        # Only the token's own user has a list with private repositories in it. A workflow's token has no user.
        login = None
        with contextlib.suppress(ServiceError):
            login = self._api.get("user", Named).login
        if login and login.lower() == owner.lower():
            return list(self._api.each_row("user/repos", {"affiliation": "owner"}, Repo))
        return list(self._api.each_row(f"users/{owner}/repos", {"type": "owner"}, Repo))

    def _list_runs(self, repository: Repository, since: float, first: int, last: int) -> bool:
        """All runs are listed each time, because one that is run again keeps its date. False if some are missing."""
        query = {"created": f"{iso_time(first)}..{iso_time(last)}", "exclude_pull_requests": "true"}
        seen = 0
        is_capped = False
        for page in self._api.pages(f"{_actions(repository)}/runs", query, "workflow_runs"):
            for run in self._api.rows(page.items, Run):
                if _may_have_jobs_since(run, since):
                    self._note_run(repository, run)
            self._state.commit()
            seen += len(page.items)
            # A large total is inexact, so the results are counted too.
            is_capped = seen >= _MOST_RESULTS or (first < last and (page.total_count or 0) >= _MOST_RESULTS)
            if is_capped:
                break
        if not is_capped or first == last:
            self._progress.advance(seen)
            return not is_capped
        middle = (first + last) // 2
        has_all_later = self._list_runs(repository, since, middle + 1, last)
        has_all_earlier = self._list_runs(repository, since, first, middle)
        return has_all_later and has_all_earlier

    def _note_run(self, repository: Repository, run: Run) -> None:
        """A run's jobs are read when it is new, or has changed since it was last seen."""
        facts = self._state.run_facts(repository, run.id)
        if facts is None or _progress_of(Run.model_validate_json(facts)) != _progress_of(run):
            self._state.open_run(repository, run.id, run.model_dump_json())

    def _read_run(self, repository: Repository, run: Run) -> None:
        is_whole = True
        if run.conclusion not in _WITHOUT_JOBS or (run.run_attempt or 1) > 1:
            try:
                is_whole = self._read_jobs(repository, run)
            except ServiceError as error:
                if not is_missing(error):
                    raise
                # It has expired or was deleted. If it has not, the next pull lists it again.
                self._state.forget_run(repository, run.id)
        if run.status == "completed" and is_whole:
            self._state.close_run(repository, run.id)
        elif run.status == "completed":
            self._state.forget_run(repository, run.id)  # So the next pull reads it again, as a first pull would.
        self._state.commit()

    def _read_jobs(self, repository: Repository, run: Run) -> bool:
        """False if a job has not ended, or could not be read."""
        skipped_before = self._api.rows_skipped
        listed = github_api.jobs_of_run(self._api, _actions(repository), run.id)
        have_all_ended = True
        for job in github_api.jobs_that_ran(listed):
            if job.status != "completed" or not (job.started_at and job.completed_at):
                have_all_ended = False
            elif job.completed_at > job.started_at:
                start = job.started_at.timestamp()
                seconds = (job.completed_at - job.started_at).total_seconds()
                workflow = self._workflow_name(repository, run)
                with self._api.skipping_if_unreadable(job):
                    self._state.add_jobs([_past_job(repository, run, workflow, job, start, seconds)])
        return have_all_ended and self._api.rows_skipped == skipped_before

    def _workflow_name(self, repository: Repository, run: Run) -> str | None:
        """With `run-name`, each run may go by its title, while measured reports have the workflow's own name."""
        if run.name != run.display_title:
            return run.name
        if self._workflow_names is None:
            self._workflow_names = {}
            with Setbacks().going_on():  # The jobs count, whatever their workflow is called.
                for workflow in self._api.each_row(f"{_actions(repository)}/workflows", {}, Named, "workflows"):
                    self._workflow_names[workflow.id] = workflow.name
        return self._workflow_names.get(run.workflow_id) or run.name

    def _list_artifacts(self, repository: Repository, since: float) -> None:
        """The list has the newest first, so it is read only as far as an earlier pull has not."""
        self._progress.begin(f"Listing the artifacts of {repository.name}")
        bookmark = self._state.bookmark(repository)
        newest = 0.0
        refused_before = self._api.items_refused
        is_covered = bookmark.get("artifacts_since", math.inf) <= since
        # An upload that was under way during the last pull is listed under the time at which it began.
        until = max(since, bookmark["artifacts_until"] - HOUR) if is_covered else since
        for page in self._api.pages(f"{_actions(repository)}/artifacts", {}, "artifacts"):
            listed = self._api.rows(page.items, ListedArtifact)
            for artifact in filter(None, map(_candidate, listed)):
                self._state.add_artifact(repository, artifact)
            self._progress.advance(len(listed))
            times = [each.created_at.timestamp() for each in listed if each.created_at]
            newest = max([newest, *times])
            if times and times[-1] < until and times[-1] <= times[0]:
                break
        oldest = bookmark["artifacts_since"] if is_covered and until > since else since
        if self._api.items_refused == refused_before:  # Otherwise the next pull reads the list again.
            self._state.save_bookmark(repository, artifacts_since=oldest, artifacts_until=newest)


def _actions(repository: Repository) -> str:
    return f"repos/{quote(repository.name)}/actions"


def _may_have_jobs_since(run: Run, since: float) -> bool:
    if run.status != "completed" or (run.run_attempt or 1) > 1 or not (run.created_at and run.updated_at):
        return True
    return max(run.created_at, run.updated_at).timestamp() >= since


def _progress_of(run: Run) -> tuple[object, ...]:
    return run.status, run.conclusion, run.run_attempt, run.updated_at


def _past_job(
    repository: Repository, run: Run, workflow: str | None, job: Job, start: float, seconds: float
) -> PastJob:
    head = run.head_repository
    labels = tuple(job.labels)
    from_fork = head is None or (head.id not in (None, repository.id) and head.full_name != repository.name)
    ref = run.head_branch
    if from_fork and ref == repository.default_branch:  # It must not pass for the repository's own.
        owner = head.full_name.partition("/")[0] if head and head.full_name else "fork"
        ref = f"{owner}:{ref}"
    ci = repository.ci_fields() | {
        "hosted": _is_hosted(job),
        "runner_label": ",".join(labels)[: limits.LABEL_CHARACTERS] or None,
        "runner_name": job.runner_name,
        "workflow": workflow,
        "workflow_file": run.path,
        "job": job.name,
        "job_id": str(job.id),
        "run_id": str(run.id),
        "attempt": str(job.run_attempt or 1),
        "ref": ref,
        "commit": run.head_sha,
        "event": run.event,
        "url": job.html_url,
        "status": job.result,
    }
    return PastJob(
        repository_key=repository.key,
        id=job.id,
        run_id=run.id,
        start=start,
        seconds=seconds,
        labels=labels,
        from_fork=from_fork,
        ci=CiJob.model_validate(ci),
    )


def _is_hosted(job: Job) -> bool:
    """Not by its labels, as anyone can give a runner of their own a hosted runner's label."""
    if job.runner_group_name:
        return job.runner_group_name == "GitHub Actions"
    return (job.runner_name or "").startswith(("GitHub Actions", "Hosted Agent"))


def _candidate(artifact: ListedArtifact) -> Artifact | None:
    name = artifact.name.lower()
    size_bytes = artifact.size_in_bytes or 0
    # A pipeline's artifact holds only copies of its jobs' reports.
    if artifact.expired or not artifact.workflow_run or name.startswith("cisizer_pipeline-"):
        return None
    run_id = artifact.workflow_run.id
    if name.startswith(JOB_PREFIX) and size_bytes <= downloads.PACKED_BYTES:
        return Artifact(artifact.id, run_id, None, artifact.name, None)
    if _MAY_HOLD_A_REPORT.search(name) and size_bytes <= _GUESSED_BYTES:
        # Names that differ only in a number or a commit are of one family.
        return Artifact(artifact.id, run_id, None, artifact.name, re.sub(r"[0-9a-f]{7,}|[0-9]+", "", name))
    return None
