"""Which pull requests a run is for. Only GitHub's word counts, since a fork could name any in an artifact.

An event of a pull request, a comment on one or a merge queue names its own. A push, a dispatch or a deployment is for
the open ones from its branch whose newest commit it has. `workflow_run` is for that of the run that triggered it,
though GitHub names none if a comment began that run.
"""

import re

from cisizer.platforms.github import run_context
from cisizer.platforms.github.github_api import PullRequest
from cisizer.platforms.github.rest import Api
from cisizer.platforms.github.run_context import WorkflowRun
from cisizer.text import shortened

_MOST_PULL_REQUESTS = 5
_ON_THE_HEAD_BRANCH = (
    "push",
    "workflow_dispatch",
    "deployment",
    "deployment_status",
    "pull_request",
    "pull_request_target",
    "pull_request_review",
    "pull_request_review_comment",
)
"""Other events run on the default branch, whatever they are about."""
_QUEUE_BRANCH = re.compile(r"gh-readonly-queue/.+/pr-(?P<number>[0-9]{1,18})-[0-9a-f]+")


class NoPullRequestError(Exception):
    """Its text says why there is none."""


def pull_requests_of(run: WorkflowRun, api: Api) -> list[int]:
    """Never empty. One branch can have several, each into another base."""
    named = run_context.pull_request()
    if named is not None:
        return [named]
    queued = _QUEUE_BRANCH.fullmatch(run.branch or "")
    if run.event == "merge_group" and queued:
        return [int(queued["number"])]
    if run.event == "issue_comment" and run.id == run_context.run_id():
        raise NoPullRequestError("the comment that began this run is on an issue, and not on a pull request")
    if run.event not in _ON_THE_HEAD_BRANCH:
        raise NoPullRequestError(f"GitHub names no pull request for a run that {run.event or 'this event'} began")
    if not run.branch:
        raise NoPullRequestError("this run is not for a branch, so it has no pull request")
    if not run.head_repository:
        raise NoPullRequestError("the fork that the run came from has been deleted")
    return _with_head(run.head_repository, run.branch, run.commit, api)


def _with_head(repository: str, branch: str, commit: str | None, api: Api) -> list[int]:
    """By the branch, because GitHub's other two answers mislead.

    `workflow_run.pull_requests` is empty for a fork. And a commit's list of pull requests has merged ones, and those
    of every branch that was built on it.
    """
    owner, _, _ = repository.partition("/")
    listed = api.each_row("pulls", {"state": "open", "head": f"{owner}:{branch}"}, PullRequest)
    of_branch = [each for each in listed if _is_from(each, repository, branch)]
    if not of_branch:
        raise NoPullRequestError(f"the branch {shortened(branch, 120)} has no open pull request")
    current = sorted(each.number for each in of_branch if each.head.sha == commit)
    if not current:
        raise NoPullRequestError(f"pull request {of_branch[0].number} has moved on to another commit")
    return current[:_MOST_PULL_REQUESTS]


def _is_from(pull_request: PullRequest, repository: str, branch: str) -> bool:
    """A server ignores a filter that it does not understand, and one owner can have several forks."""
    head = pull_request.head
    name = head.repo.full_name if head.repo else None
    return head.ref == branch and (name or "").lower() == repository.lower()
