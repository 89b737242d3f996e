"""A whole pull: list the jobs, download their reports, and estimate the rest."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import urlsplit

from cisizer import units
from cisizer.errors import InputError, cause
from cisizer.options.option import parsed
from cisizer.options.settings import Settings
from cisizer.options.values import base_url
from cisizer.platforms.api_client import ApiClient, Patience, ends_everything, is_missing
from cisizer.pull.estimates import Estimator, Tally
from cisizer.pull.freeze import Freeze
from cisizer.pull.github_jobs import GitHubJobs
from cisizer.pull.gitlab_jobs import GitLabJobs
from cisizer.pull.past_jobs import Platform, Repository
from cisizer.pull.pull_progress import Progress
from cisizer.pull.pull_state import PullState, opened_state
from cisizer.pull.runner_labels import Description, Runners
from cisizer.pull.stored_reports import Downloader, Matcher, ReportFolder
from cisizer.text import counted, unwrapped
from cisizer_net.errors import ServiceError
from providers.series import DAY

DEFAULT_DAYS = 90
_LONG_WAIT_SECONDS = 120
_EXPECTED_SOURCE = "expected github:OWNER/REPO, github:OWNER, gitlab:PATH, or an address on github.com or gitlab.com"
_ADDRESS = re.compile(
    r"(?:(?:https?|ssh)://)?(?:git@)?(?:www\.)?(?P<host>[\w-]+(?:\.[\w-]+)+)(?::\d+)?[/:](?P<path>[^?#]+).*",
    re.IGNORECASE,
)


class _Service(NamedTuple):
    url: str
    url_variable: str
    """A job's own server, so that its token does not go to the public one."""
    api_path: str
    token_variables: tuple[str, ...]
    token_header: str
    token_prefix: str
    permission: str
    platform: Callable[[ApiClient, PullState, Progress], Platform]


_SERVICES = {
    "github": _Service(
        url="https://api.github.com",
        url_variable="GITHUB_API_URL",
        api_path="/api/v3",
        token_variables=("GITHUB_TOKEN", "GH_TOKEN"),
        token_header="Authorization",
        token_prefix="Bearer ",
        permission="read access to Actions",
        platform=GitHubJobs,
    ),
    "gitlab": _Service(
        url="https://gitlab.com/api/v4",
        url_variable="CI_API_V4_URL",
        api_path="/api/v4",
        token_variables=("GITLAB_TOKEN",),
        token_header="PRIVATE-TOKEN",
        token_prefix="",
        permission="the read_api scope",
        platform=GitLabJobs,
    ),
}


class PullSource(NamedTuple):
    platform: str
    path: str
    api_url: str | None = None
    """Known only if the source was a web address."""


class Outcome(NamedTuple):
    since: float | None
    """None if the tally also has the older jobs of earlier pulls."""
    repositories: int
    requests: int
    tally: Tally
    warnings: list[str]
    failures: list[str]
    """Why jobs are missing. A later pull tries them again."""


def parse_source(text: str) -> PullSource:
    platform, _, path = text.strip().partition(":")
    source = PullSource(platform.lower(), path) if platform.lower() in _SERVICES else _source_at(text.strip())
    path = source.path.strip().removesuffix("/").removesuffix(".git")
    parts = path.split("/")
    is_path = all(re.fullmatch(r"[\w.+-]{1,255}", part, re.ASCII) and part.strip(".") for part in parts)
    if not is_path or (source.platform == "github" and len(parts) > 2):
        raise ValueError(_EXPECTED_SOURCE)
    return source._replace(path=path)


def _source_at(address: str) -> PullSource:
    """From what a browser or `git remote` shows. The token goes to the host, so only a well-known one is believed."""
    found = _ADDRESS.fullmatch(address)
    if not found:
        raise ValueError(_EXPECTED_SOURCE)
    host = found["host"].lower()
    path = found["path"].strip("/")
    if host == "github.com":
        parts = path.split("/")
        owner_and_name = parts[1:2] if parts[0] == "orgs" else parts[:2]
        return PullSource("github", "/".join(owner_and_name), _SERVICES["github"].url)
    if host == "gitlab.com":
        return PullSource("gitlab", path.partition("/-/")[0].removeprefix("groups/"), _SERVICES["gitlab"].url)
    raise ValueError(f"for a server of your own, give github:PATH or gitlab:PATH, and --api-url https://{host}")


def parse_api_url(text: str) -> str:
    parts = urlsplit(base_url(text))
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("expected a URL without a password or a query")
    return text.rstrip("/")


def _find_token(variables: Sequence[str], environ: Mapping[str, str]) -> tuple[str, str]:
    """The first variable that is set, and its token. Both are empty if there is none."""
    for variable in variables:
        token = unwrapped(environ.get(variable, ""))
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{variable} holds characters that no token has")
        if token:
            return variable, token
    return "", ""


def _note_start(state: PullState, repositories: Sequence[Repository], freeze: Freeze, since: float) -> float:
    """Notes the time that is covered and the time that is wanted, in one write for each repository.

    Returns the earliest time that any pull of these has asked for. The state may know older jobs, of runs that went on.
    """
    earliest = since
    for repository in repositories:
        bookmark = state.bookmark(repository)
        # An earlier release did not note it, and knew only jobs that were wanted.
        wanted_since = min(since, bookmark.get("wanted_since", 0.0)) if bookmark else since
        state.save_bookmark(
            repository, covered=freeze.covered_time(repository), wanted_since=wanted_since, server=repository.server
        )
        earliest = min(earliest, wanted_since)
    return earliest


class Pull:
    def __init__(
        self,
        source: PullSource,
        settings: Settings,
        descriptions: Sequence[Description],
        api_url: str | None,
        environ: Mapping[str, str],
    ) -> None:
        self._source = source
        self._service = _SERVICES[source.platform]
        self._runners = Runners(settings, descriptions)
        variable = self._service.url_variable
        url = api_url or source.api_url
        url = url or parsed(parse_api_url, environ.get(variable, "").strip() or self._service.url, variable)
        self._token_variable, token = _find_token(self._service.token_variables, environ)
        headers = {self._service.token_header: self._service.token_prefix + token} if token else {}
        self._api = ApiClient(url, headers, Patience(self._wait_for_limit))
        self._progress = Progress()
        self._use_long_wait: Callable[[], object] = lambda: None
        self._failures: list[str] = []
        self._warnings: list[str] = []

    def into(self, root: str, since: float | None, progress: Progress, frozen_before: float = 0.0) -> Outcome:
        self._progress = progress
        try:
            with opened_state(root) as state:
                return self._fill(ReportFolder(root, state), state, since, frozen_before)
        except OSError as error:
            raise InputError(f"cannot write to {root}: {cause(error)}") from None

    def _fill(self, folder: ReportFolder, state: PullState, since: float | None, frozen_before: float) -> Outcome:
        platform = self._service.platform(self._api, state, self._progress)
        repositories = list(map(state.recognised, self._repositories(platform)))
        downloader = Downloader(platform, state, self._progress)
        stored = folder.stored_jobs(repositories) if frozen_before else set()
        freeze = Freeze(frozen_before, state, repositories, stored)
        estimator = Estimator(state, folder, self._runners, self._progress, freeze)
        folder.follow_renames(repositories)
        folder.scan(self._progress)

        default_since = (time.time() // DAY - DEFAULT_DAYS) * DAY
        wanted_since = _note_start(state, repositories, freeze, default_since if since is None else since)
        stored_since = wanted_since if since is None else since
        matcher = Matcher(state, folder, self._runners, stored_since, freeze)

        def estimate() -> Tally:
            matcher.match(repositories)
            return estimator.estimate(repositories, stored_since)

        self._use_long_wait = estimate
        listed = []
        for repository in repositories:
            began = time.time()
            # Without --since, a pull reaches back to the last one, so that no time is missed between them.
            last_pull = state.bookmark(repository).get("pulled_at", default_since)
            first = min(default_since, last_pull) if since is None else since
            try:
                if self._list(platform, repository, first):
                    listed.append((repository, (first, began)))
                    if first <= max(last_pull, default_since):
                        state.save_bookmark(repository, pulled_at=began)
                self._download(platform, downloader, repository, wanted_since)
            except ServiceError as error:
                self._failures.append(f"the pull stopped at {repository.name}: {self._explained(error)}")
                break
        if self._api.items_refused:
            self._failures.append(f"the server failed to send {counted(self._api.items_refused, 'item')} of its lists")
        tally = estimate()
        # Only now are the jobs of this time in the folder. It counts as covered from the next pull on.
        for repository, span in listed:
            state.save_bookmark(repository, covered=freeze.covered_time(repository, span))
        self._warn_of_the_rest(downloader, matcher)
        self._warn_of_twins(state, repositories)
        shown_since = since
        if since is None:
            older = "SELECT 1 FROM jobs WHERE +repository IN pulled AND start >= ? AND start < ?"
            has_older_jobs = state.one(older, stored_since, default_since)
            shown_since = None if has_older_jobs else default_since
        return Outcome(shown_since, len(repositories), self._api.requests, tally, self._warnings, self._failures)

    def _repositories(self, platform: Platform) -> list[Repository]:
        """A server's address without the API's path is taken too."""
        self._progress.begin(f"Looking up {self._source.path}")
        given = self._api.base_url
        errors = []
        is_bare = not urlsplit(given).path and given != self._service.url
        urls = [given, given + self._service.api_path] if is_bare else [given]
        for url in urls:
            self._api.base_url = url
            try:
                return platform.repositories(self._source.path)
            except ServiceError as error:
                errors.append(error)
                if ends_everything(error):
                    break
        # A web page in place of the API's reply says the least.
        error_to_show = max(errors, key=lambda error: (ends_everything(error), error.outcome != "bad-reply"))
        if is_missing(error_to_show):
            raise InputError(f"{self._source.path} was not found at {given}, or is private. {self._token_advice()}")
        raise InputError(f"cannot read {self._source.path} from {given}: {self._explained(error_to_show)}")

    def _list(self, platform: Platform, repository: Repository, since: float) -> bool:
        """One repository that cannot be read does not stop the others."""
        try:
            platform.list_jobs(repository, since)
        except ServiceError as error:
            if ends_everything(error):
                raise
            self._failures.append(f"{repository.name} could not be read in full: {self._explained(error)}")
            return False
        return True

    def _download(self, platform: Platform, downloader: Downloader, repository: Repository, since: float) -> None:
        try:
            downloader.download(repository, since)
        except ServiceError as error:
            if error.outcome in ("rate-limited", "down"):
                raise
            reason = self._explained(error)
            if error.outcome == "forbidden" and platform.advice_on_refused_artifacts:
                reason = f"{error} {platform.advice_on_refused_artifacts}"
            self._warnings.append(
                f"some stored reports of {repository.name} could not be downloaded, so their jobs are estimated "
                f"until a later pull gets them: {reason}"
            )

    def _warn_of_twins(self, state: PullState, repositories: Sequence[Repository]) -> None:
        query = (
            "SELECT count(*) FROM jobs CROSS JOIN jobs AS twin USING (id, start, end, repository_name) "
            "WHERE jobs.repository = ? AND twin.repository = ?"
        )
        twins = sum(state.one(query, each.key, each.namesake_of) for each in repositories if each.namesake_of)
        if twins:
            self._warnings.append(
                f"jobs that the folder also has from a server with another name: {twins:,}. "
                "If that is this server, they count twice: pull into a new folder"
            )

    def _warn_of_the_rest(self, downloader: Downloader, matcher: Matcher) -> None:
        left_out = downloader.left_out.count + matcher.left_out.count
        if left_out:
            reason = downloader.left_out.first_reason or matcher.left_out.first_reason
            more = f" (and {left_out - 1:,} more)" if left_out > 1 else ""
            self._warnings.append(f"a download was not used: {reason}{more}")
        if matcher.unmatched:
            self._warnings.append(
                f"measured reports in the folder that fit no one job of their run: {matcher.unmatched:,}. "
                "Their jobs are estimated too, so they count twice"
            )
        self._warnings += self._api.warnings()
        self._warnings += [f"no job has the label of --runner {label}" for label in self._runners.unused_labels()]

    def _explained(self, error: ServiceError) -> str:
        if error.outcome == "unauthorized" and self._token_variable:
            return f"{error} The token in {self._token_variable} is wrong or has expired."
        return f"{error} {self._token_advice()}" if error.outcome in ("unauthorized", "forbidden") else str(error)

    def _token_advice(self) -> str:
        if self._token_variable:
            return f"The token in {self._token_variable} needs {self._service.permission}."
        return f"Set {self._service.token_variables[0]} to a token with {self._service.permission}."

    def _wait_for_limit(self, seconds: float) -> None:
        """A long wait is used to estimate the jobs that are known, so that the folder is of use meanwhile."""
        resume_at = time.monotonic() + seconds
        advice = "" if self._token_variable else f" A token in {self._service.token_variables[0]} raises the limit."
        self._progress.say(f"Waiting {units.duration(seconds)} for the API's rate limit.{advice}")
        if seconds >= _LONG_WAIT_SECONDS:
            with self._progress.interlude():
                self._use_long_wait()
        time.sleep(max(0.0, resume_at - time.monotonic()))
