"""`mode: pipeline`: one summary, and one comment, for the reports that a run's jobs have stored.

That is the step's own run. Under `workflow_run`, if that has stored none, it is the run that triggered it.
"""

import functools
import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from cisizer import files, limits, log
from cisizer.errors import InputError, cause
from cisizer.finish import never_failing
from cisizer.options.settings import Settings
from cisizer.pipelines import MOST_REPORTS, Pipeline, summarize_pipeline
from cisizer.platforms import downloads
from cisizer.platforms.github import (
    auto_baseline,
    github_api,
    own_job,
    report_artifacts,
    run_context,
    untrusted_reports,
    workflow,
)
from cisizer.platforms.github.comment import comment_on_pipeline
from cisizer.platforms.github.inputs import Inputs, wants_auto_baseline
from cisizer.platforms.github.publish import announce_limits
from cisizer.platforms.github.rest import Api, is_refusal
from cisizer.platforms.github.run_context import WorkflowRun
from cisizer.render.pipeline_text import render, render_brief
from cisizer.report.identity import ListedJob
from cisizer.report.model import Report
from cisizer.report.recording import CiJob
from cisizer.report.shelf import Shelf
from cisizer.text import shortened
from cisizer_net.errors import ServiceError

MOST_ARTIFACTS = 2000
ALL_UNPACKED_BYTES = 256 * limits.MIB
_DEFAULT_OUTPUT = "cisizer-pipeline.json"
_SECONDS = 120
_PARALLEL_DOWNLOADS = 8
_LIMIT = f"the limit is {MOST_REPORTS:,} reports in {ALL_UNPACKED_BYTES // limits.MIB} MiB"
_FOREIGN_WORDS = (
    "> The figures, warnings and credits below come from the code that this run checked out, which can write anything."
)
_CUT_SHORT = {
    "action_required": "waits for approval",
    "cancelled": "was cancelled before it stored a report",
    "skipped": "was skipped",
    "startup_failure": "could not start",
}


def sum_pipeline(inputs: Inputs, tokens: run_context.Tokens, folder: str) -> bool:
    """Returns whether a limit was exceeded. The JSON goes into `folder` by default."""
    run = run_context.own_run()
    reports, warnings = stored_reports(tokens)
    trigger = run_context.triggering_run()
    # A workflow that measures its own jobs gets their total, whatever began it.
    if trigger and not reports and not warnings:
        if not trigger.has_ended:
            advice = "Give workflow_run types: [completed]"
            workflow.annotate("notice", f"there is no total: the run that triggered this one has not ended. {advice}")
            return False
        log.summary(f"cisizer sums run {trigger.id}, which triggered this one.\n")
        run = trigger
        reports, warnings = _triggering_reports(Api(tokens.api, os.environ, _SECONDS), run)
    if not reports:
        _explain_no_reports(run, warnings)
        return False
    for warning in warnings:
        workflow.annotate("warning", warning)
    try:
        pipeline = _summarized(run, reports, warnings, inputs, tokens.api)
    except InputError as error:
        workflow.annotate("warning", f"there is no total: {error}")
        return False
    _publish(pipeline, run, inputs.settings, folder)
    if inputs.artifact and run == trigger:
        workflow.annotate("notice", "mode: pipeline ignores artifact here: another run's reports are never stored")
    elif inputs.artifact:
        with never_failing("the reports are not stored as an artifact"):
            report_artifacts.store_pipeline_reports(
                list(itertools.islice(reports, downloads.MOST_REPORTS)), tokens.artifacts
            )
    if inputs.comment:
        with never_failing("there is no comment"):
            comment_on_pipeline(_markdown(pipeline, run), run, Api(tokens.api, os.environ))
    announce_limits(pipeline.limits, "pipeline")
    return pipeline.exceeds_a_limit


def _explain_no_reports(run: WorkflowRun, warnings: list[str]) -> None:
    if warnings:
        workflow.annotate("warning", f"there is no total: {warnings[0]}")
    elif run.conclusion in _CUT_SHORT:
        workflow.annotate("notice", f"there is no total: the run that triggered this one {_CUT_SHORT[run.conclusion]}")
    elif run.id == run_context.run_id():
        advice = "Give each job's step artifact: true"
        workflow.annotate("warning", f"there is no total: no job has stored a report. {advice}")
    else:
        advice = f"Give each job's step in {shortened(run.workflow_file or run.workflow, 120)} artifact: true"
        workflow.annotate("warning", f"there is no total: no job of run {run.id} has stored a report. {advice}")


def _summarized(run: WorkflowRun, reports: Shelf, warnings: list[str], inputs: Inputs, token: str) -> Pipeline:
    """Raises InputError if there is no total."""
    jobs, doubts = listed_jobs(Api(token, os.environ, seconds=30), run)
    baseline = _baseline(inputs, reports, token, run)
    if _is_untrusted(run):
        if not jobs:
            reason = doubts[0] if doubts else "it lists none"
            raise InputError(f"this run's reports are checked against GitHub's list of its jobs, but {reason}")
        reports, refusals = untrusted_reports.vetted(reports, run, jobs, baseline or [])
        if not reports:
            raise InputError(refusals[0])
        for refusal in refusals:
            workflow.annotate("warning", refusal)
        doubts += refusals
    pipeline = summarize_pipeline(reports, inputs.settings, baseline=baseline, listed_jobs=jobs)
    facts = {
        "workflow": run.workflow or pipeline.workflow,
        "commit": run.commit or pipeline.commit,
        "warnings": [*warnings, *doubts, *pipeline.warnings],
    }
    return pipeline.model_copy(update=facts)


def _is_untrusted(run: WorkflowRun) -> bool:
    return run.id != run_context.run_id() and untrusted_reports.may_run_foreign_code(run)


def _markdown(pipeline: Pipeline, run: WorkflowRun) -> str:
    """The repository's own account posts it, so a stranger's words must not pass for the repository's."""
    text = render(pipeline, "markdown")
    if not _is_untrusted(run):
        return text
    heading, _, rest = text.partition("\n\n")
    return f"{heading}\n\n{_FOREIGN_WORDS}\n\n{rest}"


def _baseline(inputs: Inputs, reports: Shelf, token: str, run: WorkflowRun) -> list[Report] | None:
    if not wants_auto_baseline(inputs.baseline, inputs.settings):
        return None
    with never_failing("there is no baseline"):
        return auto_baseline.pipeline_baseline(reports, token, run)
    return []


def _publish(pipeline: Pipeline, run: WorkflowRun, settings: Settings, folder: str) -> None:
    path = settings.output or os.path.join(folder, _DEFAULT_OUTPUT)
    document = render(pipeline, "json")
    with workflow.commands_stopped():
        log.summary(render_brief(pipeline))
        try:
            files.write(path, [document.encode()])
        except OSError as error:
            log.warning(f"the total could not be written to {path}: {cause(error)}")
    workflow.log_folded("Each job", render(pipeline, "text"))
    workflow.log_folded("The total as JSON", document)
    workflow.add_summary(_markdown(pipeline, run))
    workflow.set_outputs(
        {
            "energy-kwh": str(pipeline.totals.energy_kwh),
            "carbon-gco2eq": str(pipeline.totals.carbon_gco2eq),
            "duration-seconds": str(pipeline.totals.duration_seconds),
            "methodology": ", ".join(pipeline.methodologies),
            "confidence": ", ".join(pipeline.confidences),
            "limit-exceeded": str(pipeline.exceeds_a_limit).lower(),
            "report-path": path if os.path.isfile(path) else "",
        }
    )


class _Artifact(NamedTuple):
    name: str
    size_bytes: int | None
    download: Callable[[], bytes]


def stored_reports(tokens: run_context.Tokens) -> tuple[Shelf, list[str]]:
    """The run's reports, and warnings about any that the total lacks."""
    service = report_artifacts.ArtifactService(tokens.artifacts, os.environ, _SECONDS)
    from_service: dict[tuple[str, str | None], _Artifact] = {}
    from_api: list[_Artifact] = []
    failure = None
    try:
        for each in service.artifacts():
            download = functools.partial(service.download, each)
            from_service[each.name, each.database_id] = _Artifact(each.name, each.size, download)
    except ServiceError as error:
        failure = f"the run's artifacts could not be listed: {error}"
    # In a re-run, the service may leave out what earlier attempts stored.
    if failure or run_context.attempt() > 1:
        try:
            listed = _listed_by_api(Api(tokens.api, os.environ, _SECONDS), run_context.run_id())
        except ServiceError as error:
            log.info(f"GitHub's API did not list the run's artifacts: {error}")
        else:
            from_api = [each for key, each in listed.items() if key not in from_service]
            failure = None
    collector = _Collector(run_context.own_run())
    collector.add(list(from_service.values()), _PARALLEL_DOWNLOADS)
    collector.add(from_api, 1)  # GitHub asks for its REST API to be called one request at a time.
    warnings = [failure] if failure else collector.warnings()
    return collector.reports, warnings


def _triggering_reports(api: Api, run: WorkflowRun) -> tuple[Shelf, list[str]]:
    """The runner's own token does not reach another run's artifacts."""
    collector = _Collector(run)
    try:
        listed = _listed_by_api(api, run.id)
    except ServiceError as error:
        return collector.reports, [f"the run's artifacts could not be listed: {_reason(error)}"]
    collector.add(list(listed.values()), 1)
    return collector.reports, collector.warnings()


def _listed_by_api(api: Api, run_id: str) -> dict[tuple[str, str | None], _Artifact]:
    path = f"actions/runs/{run_id}/artifacts"
    artifacts: dict[tuple[str, str | None], _Artifact] = {}
    for each in api.each_row(path, {}, github_api.ListedArtifact, "artifacts"):
        download = functools.partial(github_api.download_artifact, api, "actions", each.id)
        artifacts[each.name, str(each.id)] = _Artifact(each.name, each.size_in_bytes, download)
    return artifacts


class _Collector:
    def __init__(self, run: WorkflowRun) -> None:
        self.reports = Shelf()
        self._run = run
        self._lock = threading.Lock()
        self._problems: list[str] = []
        """One for each artifact that is left out."""
        self._unpacked_bytes = 0

    def add(self, artifacts: list[_Artifact], at_once: int) -> None:
        own = [each for each in artifacts if each.name.startswith(report_artifacts.JOB_PREFIX)]
        for _ in own[MOST_ARTIFACTS:]:
            self._problems.append(f"a run can have at most {MOST_ARTIFACTS:,}")
        with ThreadPoolExecutor(at_once) as pool:
            list(pool.map(self._take, own[:MOST_ARTIFACTS]))

    def warnings(self) -> list[str]:
        if not self._problems:
            return []
        count = "an artifact is" if len(self._problems) == 1 else f"{len(self._problems)} artifacts are"
        return [f"{count} left out of the total: {min(self._problems)}"]

    def _take(self, artifact: _Artifact) -> None:
        name = shortened(artifact.name, 120)
        try:
            if len(self.reports) >= MOST_REPORTS or self._unpacked_bytes > ALL_UNPACKED_BYTES:
                raise InputError(_LIMIT)
            downloads.check_size(f"the artifact {name}", artifact.size_bytes)
            reports, unpacked_bytes = downloads.read_download(f"the artifact {name}", artifact.download())
            self._keep(reports, unpacked_bytes)
        except InputError as error:
            self._problems.append(str(error))
        except ServiceError as error:
            self._problems.append(f"{name} could not be downloaded. {error}".removesuffix("."))

    def _keep(self, reports: list[Report], unpacked_bytes: int) -> None:
        own = [each for each in reports if _is_of(self._run, each.ci)]
        with self._lock:
            self._unpacked_bytes += unpacked_bytes
            if len(self.reports) + len(own) > MOST_REPORTS:
                raise InputError(_LIMIT)
            self.reports.extend(own)


def _is_of(run: WorkflowRun, ci: CiJob | None) -> bool:
    """A job may store other runs' reports too, such as its baseline. And a run that has ended may be run again."""
    if ci is None:
        return True
    attempt = (ci.attempt or "")[:18]
    is_later = run.has_ended and attempt.isdecimal() and int(attempt) > run.attempt
    return ci.run_id in (None, run.id) and not is_later


def listed_jobs(api: Api, run: WorkflowRun) -> tuple[list[ListedJob], list[str]]:
    """Every attempt of every other job that has had a runner, and a warning if the list is missing or has holes."""
    try:
        jobs = github_api.jobs_of_run(api, "actions", run.id)
    except ServiceError as error:
        if error.outcome == "no-token":
            return [], []
        return [], [f"jobs that were not measured cannot be listed: {_reason(error)}"]
    if run.has_ended:
        jobs = [job for job in jobs if (job.run_attempt or 1) <= run.attempt]
    own_names = {job.name for job in jobs if own_job.is_this_job(job)}
    others = [job.listed() for job in github_api.jobs_that_ran(jobs) if job.name not in own_names]
    return others, api.warnings()


def _reason(error: ServiceError) -> str:
    return "that needs actions: read" if is_refusal(error) else str(error).removesuffix(".")
