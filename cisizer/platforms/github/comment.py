"""One comment on the pull request for a job or for a whole workflow, updated in place."""

import hashlib
import json
import re
from typing import NamedTuple

from cisizer import log
from cisizer.platforms.api_client import decoded
from cisizer.platforms.github import run_context, workflow
from cisizer.platforms.github.pull_requests import NoPullRequestError, pull_requests_of
from cisizer.platforms.github.rest import Api, is_refusal
from cisizer.platforms.github.run_context import WorkflowRun
from cisizer.platforms.sticky_comment import Comment, Thread, edit_comment, find_comment, run_of
from cisizer.render import markdown
from cisizer.report.model import Report
from cisizer_net.errors import ServiceError
from cisizer_net.replies import validate

_OPENING = "<!-- cisizer "
_ORIGIN = re.compile(r"<!-- attempt (?P<attempt>[0-9]{1,18}), event (?P<event>\w*), commit (?P<commit>\w*) -->")
_STAND_INS = ("push", "merge_group")
"""A workflow often runs for these as well as for `pull_request`, whose run has the limits and so keeps the comment."""


class _Stamp(NamedTuple):
    """The run that a comment shows. It is hidden in the comment's first lines."""

    run: int
    attempt: int = 0
    event: str = ""
    commit: str = ""

    @property
    def is_stand_in(self) -> bool:
        return self.event in _STAND_INS

    def lines(self) -> str:
        return f"<!-- run {self.run} -->\n<!-- attempt {self.attempt}, event {self.event}, commit {self.commit} -->"

    def reason_to_stay(self, new: "_Stamp") -> str | None:
        is_same_change = self.commit == new.commit or "merge_group" in (self.event, new.event)
        if is_same_change and new.is_stand_in and not self.is_stand_in:
            return "it shows the pull request's own run"
        if is_same_change and self.is_stand_in and not new.is_stand_in:
            return None
        is_newer = (self.run, self.attempt) > (new.run, new.attempt)
        return "it shows a newer run" if is_newer else None


def comment_on_job(report: Report, api: Api) -> None:
    """The comment is the summary without its chart, which would crowd a conversation."""
    job = report.ci
    if job:
        name = markdown.escape(" / ".join(filter(None, (job.workflow, job.job))))
        title = f"[{name}]({job.url})" if job.url else name
        text = f"**{title}**\n\n{markdown.render(report.model_copy(update={'timeline': None}))}"
        _comment([job.workflow, job.job], text, run_context.own_run(), api)


def comment_on_pipeline(text: str, run: WorkflowRun, api: Api) -> None:
    """A workflow has one comment, whether it sums itself or another workflow does."""
    _comment(["pipeline", run.workflow_file, run.workflow or None], text, run, api)


def _comment(subject: list[str | None], text: str, shown: WorkflowRun, api: Api) -> None:
    if run_context.triggering_comment().startswith(_OPENING):
        # With a personal token, each edit would begin another run.
        workflow.annotate("notice", "no comment: cisizer's own comment began this run")
        return
    # A hash, because a name could end the HTML comment.
    marker = f"{_OPENING}{hashlib.sha256(json.dumps(subject).encode()).hexdigest()[:16]} -->"
    cause = run_context.triggering_run() or shown
    stamp = _Stamp(int(shown.id) if shown.id.isdecimal() else 0, shown.attempt, cause.event, cause.commit or "")
    try:
        for number in pull_requests_of(cause, api):
            _Sticky(api, number, marker, stamp, text).keep()
    except NoPullRequestError as reason:
        workflow.annotate("notice", f"no comment: {reason}")
    except ServiceError as error:
        if is_refusal(error):
            workflow.annotate("notice", f"no comment: {_missing_permission()}")
        else:
            workflow.annotate("warning", f"no comment: {error}")


def _missing_permission() -> str:
    if run_context.own_run().event == "pull_request":
        advice = "For forks, add a second workflow with mode: pipeline under workflow_run"
        return f"it needs pull-requests: write, which a fork's run never has. {advice}"
    return "it needs pull-requests: write"


class _Sticky:
    def __init__(self, api: Api, pull_request: int, marker: str, stamp: _Stamp, text: str) -> None:
        self._api = api
        self._thread = Thread(f"issues/{pull_request}/comments", {}, "PATCH", "issues/comments")
        self._marker = marker
        self._stamp = stamp
        self._body = f"{marker}\n{stamp.lines()}\n{text}"

    def keep(self) -> None:
        comment = find_comment(self._api, self._thread, self._marker)
        if comment:
            self._update(comment)
            return
        reply = self._api.write("POST", self._thread.path, {"body": self._body})
        try:
            self._undo_if_second(validate(Comment, decoded(reply)))
        except ServiceError as error:
            log.info(f"the comment is written, but another run may have written one too: {error}")

    def _undo_if_second(self, own: Comment) -> None:
        """Two runs that end together both find no comment, and both write one."""
        first = find_comment(self._api, self._thread, self._marker)
        if first and first.id < own.id:
            self._update(first)
            self._api.write("DELETE", f"{self._thread.edit_path}/{own.id}", {})

    def _update(self, comment: Comment) -> None:
        reason = _stamp_of(str(comment.body), self._marker).reason_to_stay(self._stamp)
        if reason:
            workflow.annotate("notice", f"the comment is left as it is, because {reason}")
        else:
            edit_comment(self._api, self._thread, comment, self._body)


def _stamp_of(body: str, marker: str) -> _Stamp:
    """Earlier releases wrote only the run's number, or nothing."""
    run = run_of(body, marker)
    origin = _ORIGIN.search(body)
    if not origin:
        return _Stamp(run)
    return _Stamp(run, int(origin["attempt"]), origin["event"], origin["commit"])
