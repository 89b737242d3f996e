"""Lists a GitLab project's jobs. The project's own list has retried jobs and those of child pipelines too."""

import math
import re
import time
from collections.abc import Iterator, Mapping
from datetime import datetime
from urllib.parse import quote

from cisizer import limits
from cisizer.platforms.api_client import JOB_STATUSES, ApiClient, Page, Setbacks, is_missing, unless_missing
from cisizer.platforms.gitlab import gitlab_api
from cisizer.platforms.gitlab.gitlab_api import InPipeline, Job, ListedPipeline, Project, Runner, project_path
from cisizer.pull.past_jobs import Artifact, PastJob, Repository, iso_time
from cisizer.pull.pull_progress import Progress
from cisizer.pull.pull_state import PullState
from cisizer.report.model import Report
from cisizer.report.recording import CiJob
from cisizer_net.errors import ServiceError, StatusError
from providers.series import HOUR

# As in 3-green.saas-linux-small-amd64.runners-manager.gitlab.com/default.
_HOSTED_RUNNER = re.compile(r"(?P<size>[\w-]+)\.runners-manager\.gitlab\.com(/|$)")
_KEYSET = {"pagination": "keyset", "order_by": "id", "sort": "desc"}
_UNDER_WAY = ("pending", "preparing", "running", "canceling")
# What the state notes of an open pipeline.
_READ_NEXT_TIME = "under way"
_READ_IF_CHANGED = ""


class GitLabJobs:
    misses_a_family = 10
    advice_on_refused_artifacts: str | None = gitlab_api.ACCESS_ADVICE

    def __init__(self, api: ApiClient, state: PullState, progress: Progress) -> None:
        self._api = api
        self._state = state
        self._progress = progress

    def repositories(self, path: str) -> list[Repository]:
        try:
            projects = [self._api.get(project_path(path), Project)]
        except ServiceError as error:
            if not is_missing(error):
                raise
            query = {"include_subgroups": "true", "with_shared": "false", "order_by": "id", "sort": "asc"}
            projects = list(self._api.each_row(f"groups/{quote(path, safe='')}/projects", query, Project))
        return [
            Repository(
                platform="gitlab",
                id=each.id,
                name=each.path_with_namespace,
                url=each.web_url,
                is_private=each.visibility != "public" if each.visibility else None,
                default_branch=each.default_branch,
            )
            for each in projects
            if each.builds_access_level != "disabled"
        ]

    def list_jobs(self, repository: Repository, since: float) -> None:
        """The list has the newest first. The bookmark has the stretch of it that was read, and its last page.

        A job's place in the list goes by when it was created. One that started much later is found by its pipeline.
        """
        self._progress.begin(f"Listing the jobs of {repository.name}")
        began = time.time()
        bookmark = self._state.bookmark(repository)
        earliest = min(since, bookmark.get("back_to", since))
        setbacks = Setbacks()
        refused_before = self._api.items_refused
        if bookmark.get("last_page") is None:
            with setbacks.going_on():
                self._read_back_to(repository, earliest, None)
        else:
            with setbacks.going_on():
                self._read_new_jobs(repository, bookmark["newest_id"], earliest)
            if bookmark["back_to"] > since:
                with setbacks.going_on():
                    self._read_back_to(repository, since, bookmark["last_page"])
        with setbacks.going_on(), unless_missing():
            self._note_changed_pipelines(repository, earliest, began)
        for pipeline, note in self._state.open_runs(repository):
            if note == _READ_NEXT_TIME:
                with setbacks.going_on():
                    self._read_pipeline(repository, pipeline, earliest)
        if self._api.items_refused > refused_before:  # The next pull reads the list again from its top.
            self._state.save_bookmark(repository, last_page=None)
        setbacks.raise_first()

    def reports_in(self, repository: Repository, artifact: Artifact) -> list[Report]:
        return gitlab_api.job_reports(self._api, project_path(repository.id), artifact.id)

    def _read_new_jobs(self, repository: Repository, newest_known: int, since: float) -> None:
        newest = newest_known
        for page in self._pages(repository, None):
            ids = [job.id for job in self._take(repository, page.items, since)]
            newest = max([newest, *ids])
            if ids and min(ids) <= newest_known:
                break
        self._state.save_bookmark(repository, newest_id=newest)

    def _read_back_to(self, repository: Repository, since: float, first_page: str | None) -> None:
        """Without `first_page`, it begins at the top of the list."""
        began = time.time()
        is_at_top = first_page is None
        for page in self._pages(repository, first_page):
            jobs = self._take(repository, page.items, since)
            top = {"listed_at": began, "newest_id": max((job.id for job in jobs), default=0)} if is_at_top else {}
            is_at_top = False
            oldest = _oldest_creation(jobs)
            # One second more, as the next page may have jobs of the same moment.
            back_to = since if oldest < since else min(oldest + 1, time.time())
            self._state.save_bookmark(repository, last_page=page.query, back_to=back_to, **top)
            if oldest < since:
                return
        self._state.save_bookmark(repository, back_to=since)

    def _pages(self, repository: Repository, first_page: str | None) -> Iterator[Page]:
        path = f"{project_path(repository.id)}/jobs"
        try:
            yield from self._api.pages(path, first_page or _KEYSET)
        except StatusError as error:
            if error.status not in (400, 405):  # An older server has only numbered pages.
                raise
            yield from self._api.pages(path, {})

    def _note_changed_pipelines(self, repository: Repository, since: float, now: float) -> None:
        """A manual job can wait for ever, so its pipeline is read only if GitLab says that it has changed.

        That concerns the pipelines that are known to have waiting jobs, and those from before `since`.
        """
        bookmark = self._state.bookmark(repository)
        last_look = bookmark.get("listed_at", now) - HOUR
        has_looked_so_far_back = bookmark.get("pipelines_since", math.inf) <= since
        updated_after = last_look if has_looked_so_far_back else min(since, last_look)
        children: Mapping[str, object] = {"source": "parent_pipeline"}
        for kind in ({}, children):
            query = {"updated_after": iso_time(updated_after), **kind}
            for pipeline in self._api.each_row(f"{project_path(repository.id)}/pipelines", query, ListedPipeline):
                is_older = _unix_seconds(pipeline.created_at, unknown=-math.inf) < since
                has_changed = _unix_seconds(pipeline.updated_at, unknown=math.inf) >= last_look
                if is_older or (has_changed and self._state.is_open(repository, pipeline.id)):
                    self._state.open_run(repository, pipeline.id, _READ_NEXT_TIME)
        self._state.save_bookmark(repository, listed_at=now, pipelines_since=since)

    def _read_pipeline(self, repository: Repository, pipeline: int, since: float) -> None:
        items = []
        path = f"{project_path(repository.id)}/pipelines/{pipeline}/jobs"
        with unless_missing():
            for page in self._api.pages(path, {"include_retried": "true"}):
                items += page.items
        self._state.forget_run(repository, pipeline)
        self._take(repository, items, since)

    def _take(self, repository: Repository, items: list[object], since: float) -> list[Job]:
        jobs = []
        for item in items:
            skipped_before = self._api.rows_skipped
            with self._api.skipping_if_unreadable(item):
                job = Job.model_validate(item)
                jobs.append(job)
                self._take_job(repository, job, since)
            if self._api.rows_skipped > skipped_before:  # The next pull may find it readable, as a first pull would.
                for row in self._api.rows([item], InPipeline):
                    if row.pipeline:
                        self._state.open_run(repository, row.pipeline.id, _READ_NEXT_TIME)
        self._state.commit()
        self._progress.advance(len(jobs))
        return jobs

    def _take_job(self, repository: Repository, job: Job, since: float) -> None:
        pipeline = job.pipeline
        if not (pipeline and job.status):
            raise ValueError("it has no pipeline or no status")
        if job.status in _UNDER_WAY:
            self._state.open_run(repository, pipeline.id, _READ_NEXT_TIME)
        elif job.status not in JOB_STATUSES:
            # A skipped job too can still run, once a failed job before it has been retried.
            if not self._state.is_open(repository, pipeline.id):
                self._state.open_run(repository, pipeline.id, _READ_IF_CHANGED)
        elif job.started_at and job.started_at.timestamp() >= since and _seconds(job) > 0:
            self._state.add_jobs([_past_job(repository, pipeline, job, job.started_at.timestamp())])
            artifact = _candidate(repository, pipeline, job)
            if artifact:
                self._state.add_artifact(repository, artifact)


def _unix_seconds(moment: datetime | None, unknown: float) -> float:
    return moment.timestamp() if moment else unknown


def _oldest_creation(jobs: list[Job]) -> float:
    """Of a page with the newest first. Infinity if the page does not show it."""
    times = [job.created_at.timestamp() for job in jobs if job.created_at]
    return times[-1] if times and times[0] >= times[-1] else math.inf


def _seconds(job: Job) -> float:
    if job.duration is None and job.started_at and job.finished_at:
        return (job.finished_at - job.started_at).total_seconds()
    return job.duration or 0.0


def _past_job(repository: Repository, pipeline: ListedPipeline, job: Job, start: float) -> PastJob:
    runner = job.runner or Runner()
    tags = job.tag_list
    size = next((tag for tag in tags if tag.startswith("saas-")), None)
    # Anyone can give a runner of their own a hosted runner's tag. On GitLab.com it is then not a shared one.
    may_be_hosted = not runner.description or (repository.url or "").startswith("https://gitlab.com/")
    described = _HOSTED_RUNNER.search(runner.description or "")
    hosted = runner.is_shared is not False and bool(described or (size and may_be_hosted))
    if described and (described["size"].startswith("saas-") or not size):
        size = described["size"]
    label = size if hosted else (",".join(tags) or runner.description)
    ci = repository.ci_fields() | {
        "hosted": hosted,
        "runner_label": (label or "")[: limits.LABEL_CHARACTERS] or None,
        "job": job.name,
        "job_id": str(job.id),
        "run_id": str(pipeline.id),
        "ref": job.ref,
        "commit": pipeline.sha,
        "event": pipeline.source or job.source,
        "url": job.web_url,
        "status": JOB_STATUSES.get(job.status or ""),
    }
    return PastJob(
        repository_key=repository.key,
        id=job.id,
        run_id=pipeline.id,
        start=start,
        seconds=_seconds(job),
        labels=tuple(filter(None, (*tags, size, runner.description))),
        ci=CiJob.model_validate(ci),
    )


def _candidate(repository: Repository, pipeline: ListedPipeline, job: Job) -> Artifact | None:
    """GitLab does not list an archive's files. cisizer's template also stores metrics, which are listed."""
    kinds = {each.file_type for each in job.artifacts or ()}
    if not (job.artifacts is None or job.artifacts_file or "archive" in kinds):
        return None
    family = f"{job.ref == repository.default_branch} {'metrics' in kinds} {job.name}"
    return Artifact(job.id, pipeline.id, job.id, f"of job {job.id}", family)
