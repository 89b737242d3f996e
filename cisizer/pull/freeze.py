"""Which jobs `--freeze` keeps as they are: those that have a file, and those in time that a finished pull covered."""

from collections.abc import Iterable, Sequence

from cisizer.pull.past_jobs import PastJob, Repository
from cisizer.pull.pull_state import PullState

Span = tuple[float, float]


class Freeze:
    """Make it before this pull notes anything about the repositories: one without a bookmark is taken to be new."""

    def __init__(
        self, before: float, state: PullState, repositories: Sequence[Repository], stored: set[tuple[str, int]]
    ) -> None:
        """`stored` has the repository's key, and the id, of each job that has a file."""
        self._before = before
        self._stored = stored
        known = {each.key: _bookmarked_time(state, each) for each in repositories if state.bookmark(each)}
        # The figures that were published lack a repository that has turned up since.
        of_any = _joined(span for spans in known.values() for span in spans)
        self._covered = {repository.key: known.get(repository.key, of_any) for repository in repositories}

    def holds(self, job: PastJob) -> bool:
        if job.start >= self._before:
            return False
        spans = self._covered.get(job.repository_key, [])
        was_covered = any(since <= job.start and job.end < until for since, until in spans)
        return was_covered or (job.repository_key, job.id) in self._stored

    def covered_time(self, repository: Repository, *more: Span) -> list[Span]:
        """For its bookmark: what earlier pulls covered, joined with `more`."""
        return _joined([*self._covered[repository.key], *more])


def _bookmarked_time(state: PullState, repository: Repository) -> list[Span]:
    bookmark = state.bookmark(repository)
    if "covered" in bookmark:
        return [(since, until) for since, until in bookmark["covered"]]
    # An earlier release noted only when it had last read the lists.
    return [(0.0, bookmark["pulled_at"])] if "pulled_at" in bookmark else []


def _joined(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for since, until in sorted(spans):
        if joined and since <= joined[-1][1]:
            earlier_since, earlier_until = joined.pop()
            joined.append((earlier_since, max(until, earlier_until)))
        else:
            joined.append((since, until))
    return joined
