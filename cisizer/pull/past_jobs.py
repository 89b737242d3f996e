"""What the platforms' APIs say about past jobs, in one form for all of them."""

from datetime import datetime, timezone
from typing import NamedTuple, Protocol

from pydantic import Field

from cisizer import limits
from cisizer.attempts import server_of
from cisizer.platforms.api_replies import Id
from cisizer.report.base import Model
from cisizer.report.identity import ListedJob
from cisizer.report.model import Report
from cisizer.report.recording import CiJob


class Repository(NamedTuple):
    platform: str
    id: int | None
    name: str
    url: str | None
    is_private: bool | None
    default_branch: str | None
    namesake_of: str | None = None
    """The key of another server's repository that has the same id, and was pulled into the folder first."""

    @property
    def server(self) -> str:
        return server_of(CiJob(platform=self.platform, repository_url=self.url))

    @property
    def key(self) -> str:
        """It stays the same when the repository is renamed."""
        key = f"{self.platform}:{self.id or self.name.lower()}"
        return f"{key}@{self.server}" if self.namesake_of else key

    def ci_fields(self) -> dict[str, object]:
        return {
            "platform": self.platform,
            "repository": self.name,
            "repository_url": self.url,
            "repository_private": self.is_private,
            "default_branch": self.default_branch,
        }


class PastJob(Model):
    """A job that had a runner, and has ended."""

    repository_key: str
    id: Id
    run_id: Id
    start: float = Field(ge=0, le=7e9)
    """In Unix seconds."""
    seconds: float = Field(gt=0, le=limits.JOB_SECONDS)
    labels: tuple[str, ...]
    """Everything that the user may call its runner by."""
    from_fork: bool = False
    ci: CiJob

    @property
    def end(self) -> float:
        return self.start + self.seconds

    @property
    def repository_name(self) -> str:
        """In lower case, as the pull's state keeps it."""
        return (self.ci.repository or "").lower()

    def listed(self) -> ListedJob:
        return ListedJob(ci=self.ci, start=self.start, seconds=self.seconds)


class Artifact(NamedTuple):
    """Something that a run stored, and that may hold reports."""

    id: int
    run_id: int
    job_id: int | None
    """The job that stored it, if the platform says."""
    name: str
    family: str | None
    """None if it is sure to be cisizer's. Otherwise it is a guess, and those of one family are probably alike."""


class Platform(Protocol):
    """Every failure of the API is a ServiceError."""

    misses_a_family: int
    """A family of artifacts is given up after this many in a row that hold no report."""
    advice_on_refused_artifacts: str | None
    """None if it is the token that lacks a permission."""

    def repositories(self, path: str) -> list[Repository]: ...

    def list_jobs(self, repository: Repository, since: float) -> None:
        """Add the jobs and the artifacts that are new to the pull's state."""

    def reports_in(self, repository: Repository, artifact: Artifact) -> list[Report]:
        """Raises InputError if the artifact is no report."""


def iso_time(unix_seconds: float) -> str:
    return datetime.fromtimestamp(unix_seconds, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


def iso_month(unix_seconds: float) -> str:
    return datetime.fromtimestamp(unix_seconds, timezone.utc).strftime("%Y-%m")
