"""The last job of a GitLab pipeline, which sums the others. Whatever goes wrong in it is only a warning."""

import collections
import contextlib
import gzip
import hashlib
import io
import itertools
import os
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import quote, urlencode

from cisizer import files, log
from cisizer.attempts import best_copies, claim_of
from cisizer.errors import InputError, cause
from cisizer.finish import never_failing
from cisizer.gate.baseline import RECENT_RUNS
from cisizer.options.settings import AUTO, Settings
from cisizer.pipelines import MOST_REPORTS, Pipeline, summarize_pipeline
from cisizer.platforms.api_client import JOB_STATUSES, Setbacks, is_missing
from cisizer.platforms.gitlab import gitlab_api
from cisizer.platforms.gitlab.gitlab_api import Job, ProjectApi
from cisizer.platforms.gitlab.service import is_on_default_branch
from cisizer.platforms.sticky_comment import Thread, User, keep_comment
from cisizer.render.pipeline_text import render
from cisizer.report.identity import ListedJob, has_failed, job_named_by
from cisizer.report.model import Report
from cisizer.report.reader import Reader
from cisizer.report.recording import CiJob
from cisizer.report.shelf import Shelf
from cisizer.text import unwrapped
from cisizer_net.errors import ServiceError

# Not GITLAB_TOKEN: many projects set that for other tools, and have not asked for a note.
TOKEN_VARIABLE = "CISIZER_GITLAB_TOKEN"
_SUMMARIES = {"markdown": "cisizer-pipeline/summary.md", "json": "cisizer-pipeline/summary.json"}
_BASELINE = "cisizer-pipeline/baseline.jsonl.gz"
"""For `auto`: the default branch's recent reports, which each summary job there hands to the next."""
_SECONDS_FOR_JOBS = 60
_REFUSALS = ("unauthorized", "forbidden", "no-data")
"""GitLab answers 404 for what the token may not see."""


class PipelineJobs(NamedTuple):
    reports: Shelf
    listed: list[ListedJob]
    """Every attempt of each job that ran."""
    warnings: list[str]


def sum_and_publish(paths: Sequence[str], settings: Settings, environ: Mapping[str, str]) -> Pipeline:
    token = unwrapped(environ.get(TOKEN_VARIABLE, ""))
    for path in (*_SUMMARIES.values(), _BASELINE):  # Another summary job's may have been downloaded.
        with contextlib.suppress(OSError):
            os.remove(path)
    reports, warnings = _received_reports(paths, environ.get("CI_PIPELINE_ID"))
    jobs = _jobs(reports, token, environ)
    warnings += jobs.warnings
    if not jobs.reports:
        warnings.append("no report reached this job: a measured job needs cisizer-reports among its artifacts")

    baseline = None
    if settings.baseline == os.path.abspath(AUTO) and not os.path.exists(AUTO):
        baseline = _automatic_baseline(jobs.reports, token, environ, warnings)
        if is_on_default_branch(environ):  # If the limit failed this pipeline, the baseline could never move on.
            settings = settings.replace(max_increase=None)
    pipeline = summarize_pipeline(jobs.reports, settings, baseline=baseline, listed_jobs=jobs.listed)
    pipeline = pipeline.model_copy(update={"warnings": [*warnings, *pipeline.warnings]})

    for output_format, path in _SUMMARIES.items():
        try:
            files.write(path, [render(pipeline, output_format).encode("utf-8", "replace")])
        except OSError as error:
            log.warning(f"{path} could not be written: {cause(error)}")
    if token and (pipeline.jobs or pipeline.not_measured):
        with never_failing("there is no note on the merge request"):
            _note(pipeline, token, environ)
    return pipeline


def _received_reports(paths: Sequence[str], pipeline_id: str | None) -> tuple[Shelf, list[str]]:
    """This pipeline's reports, and warnings. A path is missing if no job stored it, which is no error."""
    reader = Reader()
    reports = Shelf()
    warnings = []
    for path in filter(os.path.exists, paths):
        try:
            # A runner that does not clean its folder still has the reports of earlier pipelines.
            reports.extend(report for report in reader.reports(path) if _is_of(report, pipeline_id))
        except InputError as error:
            warnings.append(f"skipped: {error}")
    if reader.skipped:
        warnings.append(f"skipped: {reader.first_skip()}")
    return reports, warnings


def _is_of(report: Report, pipeline_id: str | None) -> bool:
    return not pipeline_id or (report.ci is not None and report.ci.run_id == pipeline_id)


def _jobs(reports: Shelf, token: str, environ: Mapping[str, str]) -> PipelineJobs:
    if not token:
        log.summary(f"cisizer: without {TOKEN_VARIABLE}, unmeasured jobs and earlier attempts are not shown.\n")
        return _jobs_in_reports(reports, [])
    try:
        return _complete_jobs(reports, ProjectApi(environ, token, seconds=_SECONDS_FOR_JOBS), environ)
    except ServiceError as error:
        reason = f"{error}{_advice(error, 'read_api')}"
        return _jobs_in_reports(reports, [f"unmeasured jobs and earlier attempts could not be listed: {reason}"])


def _complete_jobs(reports: Shelf, api: ProjectApi, environ: Mapping[str, str]) -> PipelineJobs:
    """`reports` and what the API adds to them. GitLab hands a later job only the artifacts of last attempts."""
    pipeline = f"{api.project}/pipelines/{environ.get('CI_PIPELINE_ID', '')}"
    listing = list(api.each_row(f"{pipeline}/jobs", {"include_retried": "true"}, Job))
    listed = [each for each in gitlab_api.attempts_that_ran(listing) if each.ci.job != environ.get("CI_JOB_NAME")]
    statuses = {each.ci.job_id: each.ci.status for each in listed}
    lacking = statuses.keys() - {report.ci.job_id for report in reports if report.ci}
    wanted = sorted(job.id for job in listing if job.artifacts_file and str(job.id) in lacking)
    warnings = _download_reports(api, wanted, reports)
    try:
        listed += _downstream_pipelines(api, pipeline)
    except ServiceError as error:
        warnings.append(f"downstream pipelines could not be listed: {error}")
    warnings += api.warnings()
    known = Shelf(_with_status(report, statuses) for report in reports)
    return PipelineJobs(known, listed, warnings)


def _download_reports(api: ProjectApi, job_ids: list[int], reports: Shelf) -> list[str]:
    """Adds to `reports`, and returns warnings."""
    setbacks = Setbacks(outages_allowed=2)
    try:
        for job_id in job_ids:
            with setbacks.going_on(), contextlib.suppress(InputError):
                stored = gitlab_api.job_reports(api, api.project, job_id)
                reports.extend(report for report in stored if report.ci and report.ci.job_id == str(job_id))
        setbacks.raise_first()
    except ServiceError as error:
        advice = f" {gitlab_api.ACCESS_ADVICE}" if error.outcome == "forbidden" else ""
        return [f"some reports could not be downloaded: {error}{advice}"]
    return []


def _jobs_in_reports(reports: Shelf, warnings: list[str]) -> PipelineJobs:
    """What is known without the API: a job that went over a limit failed after its report was written."""
    over = [report.ci for report in reports if report.ci and _failed_only_by_a_limit(report)]
    failed = {ci.job_id: ListedJob(ci=ci.model_copy(update={"status": "failure"})) for ci in over if ci.job_id}
    return PipelineJobs(reports, list(failed.values()), warnings)


def _downstream_pipelines(api: ProjectApi, pipeline: str) -> list[ListedJob]:
    """A trigger job uses no runner, but the pipeline that it starts does, and that is not in the total."""
    listed = []
    for trigger in api.each_row(f"{pipeline}/bridges", {}, Job):
        downstream = trigger.downstream_pipeline
        if downstream:
            name = f"{trigger.name or trigger.id} (downstream pipeline)"
            status = JOB_STATUSES.get(downstream.status or trigger.status or "")
            url = downstream.web_url or trigger.web_url
            ci = {"platform": "gitlab", "job": name, "job_id": str(trigger.id), "status": status, "url": url}
            listed.append(ListedJob(ci=CiJob.model_validate(ci)))
    return listed


def _with_status(report: Report, statuses: Mapping[str | None, str | None]) -> Report:
    """A job can still fail after its report was written. One that a limit failed did all its work, and is compared."""
    if report.ci is None or _failed_only_by_a_limit(report):
        return report
    status = statuses.get(report.ci.job_id)
    if not status:
        return report
    return report.model_copy(update={"ci": report.ci.model_copy(update={"status": status})})


def _failed_only_by_a_limit(report: Report) -> bool:
    return report.ci is not None and report.ci.status == "success" and report.exceeds_a_limit


def _automatic_baseline(own: Shelf, token: str, environ: Mapping[str, str], warnings: list[str]) -> Shelf:
    """On the default branch it is also stored again, with this pipeline's reports, for later pipelines."""
    baseline = Shelf()
    try:
        baseline = _download_baseline(ProjectApi(environ, token), environ)
    except ServiceError as error:
        if error.outcome in _REFUSALS and not token and not _job_token_may_download(environ):
            warnings.append(
                "the baseline could not be downloaded: either there is none yet, or this is GitLab Free, where a "
                f"job's own token gets no artifacts. There, set {TOKEN_VARIABLE} to a personal access token with the "
                "scope read_api. On GitLab.com, project tokens need Premium too"
            )
        elif not is_missing(error):
            warnings.append(f"the baseline could not be downloaded: {error}")
    except OSError as error:
        warnings.append(f"the baseline could not be downloaded: {error}")
    if is_on_default_branch(environ):
        with never_failing("the baseline was not stored"):
            _store_baseline(itertools.chain(baseline, own), environ["CI_DEFAULT_BRANCH"])
    return baseline


def _job_token_may_download(environ: Mapping[str, str]) -> bool:
    """GitLab ties that to a paid feature, even for the job's own project."""
    return "cross_project_pipelines" in environ.get("GITLAB_FEATURES", "").split(",")


def _download_baseline(api: ProjectApi, environ: Mapping[str, str]) -> Shelf:
    """One request, for the artifact of this job in the default branch's latest successful pipeline."""
    branch = environ.get("CI_DEFAULT_BRANCH", "")
    # The search is in case the latest pipeline lacks the job. Older servers ignore it.
    query = urlencode({"job": environ.get("CI_JOB_NAME", ""), "search_recent_successful_pipelines": "true"})
    data = api.download(f"{api.project}/jobs/artifacts/{quote(branch, safe='')}/raw/{_BASELINE}?{query}")
    reader = Reader()
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "baseline")
        files.write(path, [data])
        reports = Shelf(itertools.islice(reader.reports(path), MOST_REPORTS))
    if reader.skipped and not reports:
        raise ServiceError("bad-reply", f"{_BASELINE} holds no report.")
    return Shelf(report for report in reports if _belongs(report, branch))


def _store_baseline(reports: Iterable[Report], default_branch: str) -> None:
    """Keep each job's runs of its newest pipelines. Of any reports, only those that belong are stored."""
    shelf = Shelf()
    claims = []
    for report in reports:
        if _belongs(report, default_branch):
            position = shelf.append(report.model_copy(update={"timeline": None, "comparison": None}))
            claims.append(claim_of(report, position))
    oldest_first, _ = best_copies(claims)
    pipelines: dict[object, set[str]] = collections.defaultdict(set)
    kept = []
    for claim in reversed(oldest_first):
        pipeline_id = claim.ci.run_id or claim.key
        newest = pipelines[job_named_by(claim.ci)]
        if len(newest) < RECENT_RUNS:
            newest.add(pipeline_id)
        if pipeline_id in newest:
            kept.append(claim.position)
    if kept:
        packed = io.BytesIO()
        with gzip.GzipFile(fileobj=packed, mode="wb") as archive:
            for position in kept[:MOST_REPORTS]:
                archive.write(f"{shelf[position].model_dump_json()}\n".encode())
        files.write(_BASELINE, [packed.getvalue()])


def _belongs(report: Report, default_branch: str) -> bool:
    """A merge request's branch may have the default branch's name, and a scheduled pipeline often does other work."""
    ci = report.ci
    return ci is not None and (ci.event, ci.ref) == ("push", default_branch) and not has_failed(report)


def _note(pipeline: Pipeline, token: str, environ: Mapping[str, str]) -> None:
    merge_requests = _merge_requests(environ)
    if not merge_requests:
        log.info("there is no note, as this pipeline has no merge request")
        return
    # A child pipeline has a note of its own. The name is hashed, because it could end the HTML comment.
    owner = (environ.get("CI_JOB_NAME", ""), environ.get("CI_PIPELINE_SOURCE") == "parent_pipeline")
    marker = f"<!-- cisizer {hashlib.sha256(ascii(owner).encode()).hexdigest()[:16]} pipeline "
    pipeline_id = environ.get("CI_PIPELINE_ID", "")
    body = f"{marker}{pipeline_id if pipeline_id.isdecimal() else 0} -->\n{render(pipeline, 'markdown')}"
    api = ProjectApi(environ, token)
    setbacks = Setbacks()
    try:
        author = api.get("user", User)
        for merge_request in merge_requests:
            path = f"{merge_request}/notes"
            with setbacks.going_on():
                if not keep_comment(api, Thread(path, {"sort": "asc"}, "PUT", path, author), marker, body):
                    log.warning("the note is left as it is, because it shows a newer pipeline")
        setbacks.raise_first()
    except ServiceError as error:
        log.warning(f"there is no note on the merge request: {error}{_advice(error, 'api')}")


def _merge_requests(environ: Mapping[str, str]) -> list[str]:
    """Their paths in the API. A branch's pipeline belongs to each open merge request from that branch."""
    number = environ.get("CI_MERGE_REQUEST_IID", "")
    if number.isdecimal():
        found = [(environ.get("CI_MERGE_REQUEST_PROJECT_ID") or environ.get("CI_PROJECT_ID", ""), number)]
    else:
        found = re.findall(r"([^,!\s]+)!(\d+)", environ.get("CI_OPEN_MERGE_REQUESTS", ""))
    return [f"{gitlab_api.project_path(project)}/merge_requests/{number}" for project, number in found]


def _advice(error: ServiceError, scope: str) -> str:
    if error.outcome not in _REFUSALS:
        return ""
    return f" {TOKEN_VARIABLE} needs the scope {scope} and at least the role Reporter."
