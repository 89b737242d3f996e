"""`baseline: auto`: the reports that recent pushes to the repository's own default branch stored as artifacts."""

import itertools
import os
from collections.abc import Iterable, Iterator

from cisizer import files, log
from cisizer.errors import InputError
from cisizer.gate.verdict import judge
from cisizer.options.settings import Settings
from cisizer.platforms import downloads
from cisizer.platforms.api_client import Setbacks, is_missing, unless_missing
from cisizer.platforms.github import report_artifacts, run_context, workflow
from cisizer.platforms.github.github_api import ListedArtifact, Repo, Run, download_artifact
from cisizer.platforms.github.rest import Api, is_refusal
from cisizer.platforms.github.run_context import WorkflowRun
from cisizer.report.model import Report
from cisizer.report.store import to_json
from cisizer_net.errors import ServiceError

RUNS = 5
MOST_JOBS_ONE_BY_ONE = 30
_RUNS_ONE_BY_ONE = 3
_MOST_SINGLE_RUNS = 8
"""How many runs are asked about one at a time, when the list of recent pushes does not reach back to them."""
_MOST_LATER_ATTEMPTS = 2
_MOST_ARTIFACTS_LISTED = 300
_MOST_ARTIFACTS_KEPT = 4 * RUNS
_JOB_SECONDS = 30
_PIPELINE_SECONDS = 120


def compared_with_default_branch(report: Report, settings: Settings, token: str, folder: str) -> Report:
    """The report as it was if there is no baseline, and then an annotation has said why."""
    branch = _DefaultBranch(Api(token, os.environ, _JOB_SECONDS), run_context.run_id())
    runs = _collected(branch.reports(report_artifacts.job_artifact_name(report), RUNS), branch, "this job")
    if not runs:
        return report
    downloaded = os.path.join(folder, "default-branch")
    files.write(os.path.join(downloaded, "reports.json"), map(to_json, runs))
    return judge(report, settings.replace(baseline=downloaded))


def pipeline_baseline(reports: Iterable[Report], token: str, run: WorkflowRun | None = None) -> list[Report]:
    """`run` is the one that the reports are of, if that is not this one."""
    run = run or run_context.own_run()
    branch = _DefaultBranch(Api(token, os.environ, _PIPELINE_SECONDS), run.id)
    return _collected(_of_pipeline(branch, reports, run), branch, "this pipeline")


def _of_pipeline(branch: "_DefaultBranch", reports: Iterable[Report], run: WorkflowRun) -> Iterator[Report]:
    """From the pipeline's own artifacts if it has any, and else from each job's."""
    has_own = False
    for report in branch.reports(report_artifacts.pipeline_artifact_name(run), RUNS):
        has_own = True
        yield report
    names = dict.fromkeys(report_artifacts.job_artifact_name(report, run) for report in reports)
    if not has_own and len(names) <= MOST_JOBS_ONE_BY_ONE:
        for name in names:
            with branch.setbacks.going_on():
                yield from branch.reports(name, _RUNS_ONE_BY_ONE)


def _collected(reports: Iterator[Report], branch: "_DefaultBranch", subject: str) -> list[Report]:
    """What was downloaded before a failure is still used."""
    found: list[Report] = []
    try:
        found.extend(reports)
        branch.setbacks.raise_first()
    except ServiceError as error:
        if found:
            workflow.annotate("warning", f"the baseline could not be downloaded in full: {error}")
        else:
            reason = "it needs a token with actions: read" if is_refusal(error) else str(error)
            workflow.annotate("warning", f"the baseline could not be downloaded: {reason}")
    else:
        if not found:
            how = "it comes from pushes to the default branch that give this step artifact: true"
            workflow.annotate("notice", f"there is no baseline for {subject} yet: {how}")
    return found


class _DefaultBranch:
    """Decides what to trust by GitHub's own records, and never by what an artifact says about itself."""

    def __init__(self, api: Api, judged_run_id: str) -> None:
        self._api = api
        self._judged_run_id = judged_run_id
        self._branch = run_context.default_branch()
        self._runs: dict[int, Run] | None = None
        self._single_runs_left = _MOST_SINGLE_RUNS
        self.setbacks = Setbacks(outages_allowed=2)

    def reports(self, name: str, most_runs: int) -> Iterator[Report]:
        artifacts = self._artifacts(name)
        # A job that passed only when it was run again has stored its report under another name.
        recent_pushes = itertools.islice(self._pushes().values(), most_runs)
        later_attempts = {run.run_attempt or 1 for run in recent_pushes} - {1}
        for attempt in sorted(later_attempts)[:_MOST_LATER_ATTEMPTS]:
            artifacts += self._artifacts(report_artifacts.name_in_attempt(name, attempt))
        artifacts.sort(key=lambda artifact: artifact.id)
        newest_of_run = {each.workflow_run.id: each for each in artifacts if each.workflow_run}
        pushes = filter(self._is_push, sorted(newest_of_run, reverse=True))
        runs_found = 0
        for run_id in pushes:
            with self.setbacks.going_on():
                reports = self._download(newest_of_run[run_id])
                if reports:
                    runs_found += 1
                yield from reports
            if runs_found == most_runs:
                return

    def _artifacts(self, name: str) -> list[ListedArtifact]:
        listed = self._api.each_row("actions/artifacts", {"name": name}, ListedArtifact, "artifacts")
        newest = itertools.islice(listed, _MOST_ARTIFACTS_LISTED)
        own = (each for each in newest if each.name == name and self._is_from_own_branch(each))
        return list(itertools.islice(own, _MOST_ARTIFACTS_KEPT))

    def _is_from_own_branch(self, artifact: ListedArtifact) -> bool:
        """A fork's branch can have the default branch's name."""
        run = artifact.workflow_run
        if run is None or artifact.expired or str(run.id) == self._judged_run_id:
            return False
        is_own = run.repository_id is not None and run.head_repository_id == run.repository_id
        return is_own and run.head_branch == self._name()

    def _is_push(self, run_id: int) -> bool:
        """A run that a comment or a pull request began may be on the default branch, and still run foreign code."""
        runs = self._pushes()
        if run_id not in runs and self._single_runs_left:
            self._single_runs_left -= 1
            runs[run_id] = Run(id=run_id)  # If the request fails, it is no push, and is not asked about again.
            with self.setbacks.going_on(), unless_missing():
                runs[run_id] = self._api.get(f"actions/runs/{run_id}", Run)
        return run_id in runs and runs[run_id].event == "push"

    def _pushes(self) -> dict[int, Run]:
        """The newest page of them, by their ids."""
        if self._runs is None:
            self._runs = {}
            query = {"branch": self._name(), "event": "push"}
            with self.setbacks.going_on(), unless_missing():
                page = next(self._api.pages("actions/runs", query, "workflow_runs"))
                self._runs = {run.id: run for run in self._api.rows(page.items, Run)}
        return self._runs

    def _name(self) -> str:
        self._branch = self._branch or self._api.get("", Repo).default_branch
        if not self._branch:
            raise ServiceError("bad-reply", "GitHub's reply does not name the default branch.")
        return self._branch

    def _download(self, artifact: ListedArtifact) -> list[Report]:
        subject = f"the artifact {artifact.name}"
        try:
            downloads.check_size(subject, artifact.size_in_bytes)
            return downloads.read_download(subject, download_artifact(self._api, "actions", artifact.id)).reports
        except InputError as error:
            workflow.annotate("warning", f"a run is left out of the baseline: {error}")
        except ServiceError as error:
            if not is_missing(error):
                raise
            log.info(f"{subject} has expired or was deleted")
        return []
