"""The one client of the platforms' APIs. Its policy is a job's `Deadline` or a pull's `Patience`.

The Action imports this before any package is installed, so the packages are imported where they are used.
"""

from __future__ import annotations

import contextlib
import json
import math
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from cisizer_net.errors import ServiceError, StatusError
from cisizer_net.http import MAX_REPLY_BYTES, HttpReply, Retries, is_passing, send_once, with_retries

if TYPE_CHECKING:
    from pydantic import BaseModel

Row = TypeVar("Row", bound="BaseModel")
Attempt = Callable[[float], HttpReply]
"""Sends a request once. It takes a deadline on the monotonic clock."""
ErrorTest = Callable[[ServiceError], bool]

JOB_STATUSES = {
    "success": "success",
    "failure": "failure",
    "failed": "failure",
    "timed_out": "failure",
    "cancelled": "cancelled",
    "canceled": "cancelled",
    "canceling": "cancelled",
}
"""GitHub's and GitLab's words for how a job ended, and a report's word for each."""

PAGE_SIZE = 100
_SMALLER_PAGES = {100: 50, 50: 25, 25: 5, 5: 1}
"""Each size divides the one before it, so a smaller page can begin at the same item."""
_SMALL_PAGES_BEFORE_GROWING = 10
_NEXT_LINK = re.compile(r'<(?P<url>[^<>]*)>\s*;\s*rel="?next\b')
_SERVER_FAULTS = ("server-error", "dropped", "timeout")
_FAILURES_BEFORE_HURRYING = 3
_HURRIED_PAUSES = (0.0, 0.0, 0.0)
"""Pauses have not helped, and those of many bad items would keep the good ones waiting."""


class Deadline:
    """A job's policy. All requests share `seconds`, so a slow API cannot hold the job for long."""

    most_items: float = 3000
    _ATTEMPT_SECONDS = 15

    def __init__(self, seconds: float, *, share: float = 0.5, pauses: tuple[float, ...] = (0.25, 0.5, 1, 2, 4)) -> None:
        """One request may take `share` of what is left, so that one that hangs leaves time for the next."""
        self._seconds_left = seconds
        self._share = share
        self._pauses = pauses
        self._failures = 0
        self._under_way = 0
        self._counted_until = 0.0
        self._lock = threading.Lock()

    def send(self, attempt: Attempt, may_pass: ErrorTest) -> HttpReply:
        self._count_time(change_of_requests=1)
        deadline = time.monotonic() + self._share * self._seconds_left
        pauses = self._pauses if self._failures < _FAILURES_BEFORE_HURRYING else _HURRIED_PAUSES

        def is_worth_repeating(error: ServiceError) -> bool:
            return may_pass(error) or _is_rate_limit(error)

        def pause_seconds(error: ServiceError, failures: int) -> float:
            return max(_seconds_asked_for(error) or 0.0, _pause(pauses, failures))

        def attempt_in_time() -> HttpReply:
            return attempt(min(deadline, time.monotonic() + self._ATTEMPT_SECONDS))

        try:
            return with_retries(attempt_in_time, Retries(is_worth_repeating, pause_seconds, len(pauses) + 1, deadline))
        except ServiceError as error:
            if is_worth_repeating(error):
                self._failures += 1
            if error.outcome != "server-error" and _is_rate_limit(error):
                raise ServiceError("rate-limited", "The token has reached the API's limit on requests.") from None
            raise
        finally:
            self._count_time(change_of_requests=-1)

    def _count_time(self, change_of_requests: int) -> None:
        """Time counts only while a request is under way, and only once for several at a time."""
        with self._lock:
            now = time.monotonic()
            if self._under_way:
                self._seconds_left -= now - self._counted_until
            self._counted_until = now
            self._under_way += change_of_requests


class Patience:
    """A pull's policy. It takes as long as the API's rate limits ask, but ends soon if the server is down."""

    most_items = math.inf
    PAUSES: tuple[float, ...] = (0.25, 1.0, 3.0)
    _ATTEMPT_SECONDS = 60
    _MOST_WAITS = 6
    _LONGEST_WAIT_SECONDS = 2 * 3600
    _FAILURES_BETWEEN_CHECKS = 10

    def __init__(self, wait_for_limit: Callable[[float], None]) -> None:
        self._wait_for_limit = wait_for_limit
        self._resume_at = 0.0
        self._failures_in_a_row = 0
        self._first_answered: Attempt | None = None

    def send(self, attempt: Attempt, may_pass: ErrorTest) -> HttpReply:
        pauses = self.PAUSES if self._failures_in_a_row < _FAILURES_BEFORE_HURRYING else _HURRIED_PAUSES
        try:
            reply = self._within_limits(attempt, may_pass, pauses)
        except ServiceError as error:
            if error.outcome in _SERVER_FAULTS and self._failures_in_a_row % self._FAILURES_BETWEEN_CHECKS == 0:
                self._check_that_the_server_is_up()
            if error.outcome in _SERVER_FAULTS or may_pass(error):
                self._failures_in_a_row += 1
            raise
        self._failures_in_a_row = 0
        self._first_answered = self._first_answered or attempt
        return reply

    def _check_that_the_server_is_up(self) -> None:
        """No number of failures tells bad items from a dead server, but a request that once worked does."""
        if self._first_answered:
            try:
                self._within_limits(self._first_answered, lambda error: is_passing(error, "GET"), self.PAUSES)
            except ServiceError as error:
                if error.outcome in _SERVER_FAULTS:
                    raise ServiceError("down", str(error)) from None
                raise

    def _within_limits(self, attempt: Attempt, may_pass: ErrorTest, pauses: tuple[float, ...]) -> HttpReply:
        def is_fault(error: ServiceError) -> bool:
            return not _is_rate_limit(error) and (may_pass(error) or error.outcome == "timeout")

        def is_limit_that_lifts(error: ServiceError) -> bool:
            wait = _seconds_until_limit_lifts(error)
            return wait is not None and wait <= self._LONGEST_WAIT_SECONDS

        def past_faults() -> HttpReply:
            deadline = time.monotonic() + 2 * self._ATTEMPT_SECONDS
            retries = Retries(is_fault, lambda _, failures: _pause(pauses, failures), len(pauses) + 1, deadline)
            return with_retries(lambda: attempt(time.monotonic() + self._ATTEMPT_SECONDS), retries)

        seconds = self._resume_at - time.monotonic()
        self._resume_at = 0.0
        if seconds > 0:
            self._wait_for_limit(seconds)
        waits = Retries(
            applies_to=is_limit_that_lifts,
            pause_seconds=lambda error, failures: _seconds_until_limit_lifts(error, failures) or 0.0,
            most_attempts=self._MOST_WAITS + 1,
            sleep=self._wait_for_limit,
        )
        try:
            reply = with_retries(past_faults, waits)
        except ServiceError as error:
            if _is_rate_limit(error):
                raise ServiceError("rate-limited", "The API's rate limit does not lift.") from None
            raise
        self._resume_at = time.monotonic() + min(_seconds_to_reset(reply.headers) or 0.0, self._LONGEST_WAIT_SECONDS)
        return reply


class Page(NamedTuple):
    items: list[Any]
    total_count: int | None
    query: str
    """Asks for this page again."""


class ApiClient:
    """Every failure is a ServiceError. `headers` hold the token, and go only to the origin of `base_url`."""

    def __init__(self, base_url: str, headers: Mapping[str, str], policy: Deadline | Patience) -> None:
        self.base_url = base_url
        self.requests = 0
        self._headers = headers
        self._policy = policy
        self.rows_skipped = 0
        """Unlike `unreadable_rows`, it counts a row each time that it is met."""
        self.items_refused = 0
        """Of lists: those that the server failed to send, although it sent the items after them."""
        self._unreadable: set[int] = set()

    @property
    def unreadable_rows(self) -> int:
        return len(self._unreadable) + self.items_refused

    def warnings(self) -> list[str]:
        if not self.unreadable_rows:
            return []
        return [f"items of the API's lists that could not be read: {self.unreadable_rows:,}"]

    def get(self, path: str, model: type[Row]) -> Row:
        from cisizer_net.replies import validate

        return validate(model, decoded(self.download(path)))

    def download(self, path: str, most_bytes: int = MAX_REPLY_BYTES, may_pass: ErrorTest | None = None) -> bytes:
        """A redirect to another origin is followed without the token."""
        return self.request("GET", self.url_of(path), self._headers, None, may_pass, most_bytes)

    def write(self, method: str, path: str, document: object, may_pass: ErrorTest | None = None) -> bytes:
        headers = {**self._headers, "Content-Type": "application/json"}
        return self.request(method, self.url_of(path), headers, json.dumps(document).encode(), may_pass)

    def request(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        body: bytes | None,
        may_pass: ErrorTest | None = None,
        most_bytes: int = MAX_REPLY_BYTES,
    ) -> bytes:
        """To any address, with only these headers. `may_pass` says which failures are worth another try."""

        def attempt(deadline: float) -> HttpReply:
            self.requests += 1
            return send_once(method, url, headers, body, deadline, most_bytes)

        return self._policy.send(attempt, may_pass or (lambda error: is_passing(error, method))).body

    def url_of(self, path: str) -> str:
        return f"{self.base_url}/{path}".removesuffix("/")

    def pages(self, path: str, query: Mapping[str, object] | str, key: str | None = None) -> Iterator[Page]:
        """`key` names the list in a reply that is an object. A text as `query` is that of an earlier page."""
        if not isinstance(query, str):
            first_page = {} if "pagination" in query else {"page": 1}
            query = urlencode({**query, "per_page": PAGE_SIZE, **first_page})
        cursor = _Cursor(f"{self.url_of(path)}?{query}")
        seen: set[int] = set()
        while True:
            reply = self._fetch_past_a_bad_item(cursor)
            if hash(reply.body) in seen:
                if cursor.is_guess:
                    return
                raise ServiceError("bad-reply", "The list's pages repeat.")
            seen.add(hash(reply.body))
            page = _page(reply.body, key, urlsplit(cursor.url).query)
            yield page
            if not cursor.advance(page, reply.headers):
                return
            if cursor.items_read >= self._policy.most_items:
                raise ServiceError("too-large", f"The list is longer than {self._policy.most_items:,} items.")

    def rows(self, items: list[Any], model: type[Row]) -> list[Row]:
        """One odd item must not cost the others, so it is only counted."""
        rows = []
        for item in items:
            with self.skipping_if_unreadable(item):
                rows.append(model.model_validate(item))
        return rows

    def each_row(
        self, path: str, query: Mapping[str, object], model: type[Row], key: str | None = None
    ) -> Iterator[Row]:
        for page in self.pages(path, query, key):
            yield from self.rows(page.items, model)

    @contextlib.contextmanager
    def skipping_if_unreadable(self, item: object) -> Iterator[None]:
        try:
            yield
        except ValueError:  # pydantic's ValidationError is one.
            self.rows_skipped += 1
            self._unreadable.add(hash(repr(item)))

    def _fetch_past_a_bad_item(self, cursor: _Cursor) -> HttpReply:
        """One item may fail every page that holds it. It is left out, unless the one after it fails too."""
        has_skipped = False
        while True:
            url = cursor.url
            try:
                reply = self._fetch_page(cursor)
            except ServiceError as error:
                if error.outcome != "server-error" or has_skipped:
                    raise
                if cursor.url == url:  # The page is as small as it gets.
                    has_skipped = cursor.skip_its_only_item()
                    if not has_skipped:
                        raise
            else:
                if has_skipped:
                    self.rows_skipped += 1
                    self.items_refused += 1
                return reply

    def _fetch_page(self, cursor: _Cursor) -> HttpReply:
        """A server that cannot make a large page in time often can make a small one."""

        def attempt(deadline: float) -> HttpReply:
            self.requests += 1
            try:
                return send_once("GET", cursor.url, self._headers, None, deadline, MAX_REPLY_BYTES)
            except ServiceError as error:
                if error.outcome in _SERVER_FAULTS:
                    cursor.shrink()
                raise

        return self._policy.send(attempt, lambda error: is_passing(error, "GET"))


class _Cursor:
    """The place in a list. It stays at the origin of its first address, whatever the server links to."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.items_read = 0
        self.is_guess = False
        """Whether the server did not say that there is such a page."""
        self._obeys_size = True
        """Whether the last page had as many items as were asked for."""
        self._small_pages = 0

    def shrink(self) -> None:
        self._small_pages = 0
        if self._number("per_page") in _SMALLER_PAGES:
            self._resize(_SMALLER_PAGES[self._number("per_page")])

    def skip_its_only_item(self) -> bool:
        """False unless the page has one item and a number."""
        if self._number("per_page") != 1 or not self._number("page"):
            return False
        self._change(page=self._number("page") + 1)
        self.items_read += 1
        return True

    def advance(self, page: Page, headers: Mapping[str, str]) -> bool:
        """False at the end of the list."""
        if not page.items:
            return False
        self.items_read += len(page.items)
        self._obeys_size = len(page.items) == self._number("per_page")
        self.is_guess = "link" not in headers and "x-next-page" not in headers
        link = _NEXT_LINK.search(headers.get("link", ""))
        if link:
            self._follow(link["url"])
        elif headers.get("x-next-page"):
            self._change(page=headers["x-next-page"])
        elif self.is_guess and self._obeys_size and self._number("page") and self.items_read != page.total_count:
            self._change(page=self._number("page") + 1)
        else:
            return False
        self._small_pages += 1
        if self._small_pages >= _SMALL_PAGES_BEFORE_GROWING and 0 < self._number("per_page") < PAGE_SIZE:
            self._resize(PAGE_SIZE)
        return True

    def _follow(self, link: str) -> None:
        """Behind a proxy, a server may link to another name for itself."""
        current = urlsplit(self.url)
        try:
            linked = urlsplit(urljoin(self.url, link))
        except ValueError:
            raise ServiceError("bad-reply", "The link to the next page is not a URL.") from None
        is_same_origin = (linked.scheme, linked.netloc) == (current.scheme, current.netloc)
        self.url = current._replace(path=linked.path if is_same_origin else current.path, query=linked.query).geturl()

    def _resize(self, size: int) -> None:
        """Only if a page of that size begins at the same item."""
        items_before = max(self._number("page") - 1, 0) * self._number("per_page")
        if not items_before:
            self._change(per_page=size)
        elif self._obeys_size and items_before % size == 0:
            self._change(per_page=size, page=items_before // size + 1)

    def _number(self, name: str) -> int:
        text = dict(parse_qsl(urlsplit(self.url).query)).get(name, "")
        return int(text[:18]) if text.isdecimal() else 0

    def _change(self, **changes: object) -> None:
        parts = urlsplit(self.url)
        self.url = parts._replace(query=urlencode({**dict(parse_qsl(parts.query)), **changes})).geturl()


def decoded(body: bytes) -> Any:
    """Not with orjson, which refuses a whole page for one name with half a character in it."""
    try:
        return json.loads(body.decode("utf-8-sig", "replace"))
    except (ValueError, RecursionError):
        raise ServiceError("bad-reply", "The reply is not JSON.") from None


def is_missing(error: ServiceError) -> bool:
    return isinstance(error, StatusError) and error.status in (404, 410)


@contextlib.contextmanager
def unless_missing() -> Iterator[None]:
    try:
        yield
    except ServiceError as error:
        if not is_missing(error):
            raise


def ends_everything(error: ServiceError) -> bool:
    """Whether every further request would fail too."""
    of_the_connection = ("down", "unreachable", "tls", "bad-proxy", "bad-ca", "bad-request")
    return error.outcome in ("unauthorized", "rate-limited", *of_the_connection)


class Setbacks:
    """Lets a piece of work go on past the items that fail, and keeps the first error for its end."""

    def __init__(self, outages_allowed: int = 0) -> None:
        """An outage is an error that `ends_everything`. A download's may be that of another host, and so its own."""
        self._outages_allowed = outages_allowed
        self._outages_in_a_row = 0
        self._first: ServiceError | None = None

    @contextlib.contextmanager
    def going_on(self) -> Iterator[None]:
        try:
            yield
        except ServiceError as error:
            if ends_everything(error):
                self._outages_in_a_row += 1
            else:
                self._outages_in_a_row = 0
            if self._outages_in_a_row > self._outages_allowed:
                raise
            self._first = self._first or error
        else:
            self._outages_in_a_row = 0

    def raise_first(self) -> None:
        if self._first:
            raise self._first


def _page(body: bytes, key: str | None, query: str) -> Page:
    reply = decoded(body)
    items = reply
    total = None
    if isinstance(reply, dict):
        items = reply.get(key)
        total = reply.get("total_count")
    if items is None and total == 0:  # Servers that are written in Go give null for an empty list.
        items = []
    if not isinstance(items, list):
        raise ServiceError("bad-reply", "The reply is not a list.")
    return Page(items, total if isinstance(total, int) else None, query)


def _pause(pauses: tuple[float, ...], failures: int) -> float:
    return pauses[min(failures, len(pauses)) - 1]


def _is_rate_limit(error: ServiceError) -> bool:
    return _seconds_until_limit_lifts(error) is not None


def _seconds_until_limit_lifts(error: ServiceError, failures: int = 1) -> float | None:
    """None unless the request met a rate limit. GitHub answers 403 for that, as it does for a missing permission."""
    if not isinstance(error, StatusError) or error.status not in (403, 429, 503):
        return None
    if error.retry_after_seconds is not None:
        return error.retry_after_seconds
    growing = 2.0 ** (failures - 1)
    seconds = _seconds_to_reset(error.headers)
    if seconds is not None:
        return max(seconds, growing)
    if error.status == 429 or b"rate limit" in error.body[:1000].lower():
        return 60 * growing
    return None


def _seconds_asked_for(error: ServiceError) -> float | None:
    """A 429 that names no time may pass within a job's seconds. GitHub's own limits do not."""
    if isinstance(error, StatusError) and error.status == 429 and _seconds_to_reset(error.headers) is None:
        return error.retry_after_seconds
    return _seconds_until_limit_lifts(error)


def _seconds_to_reset(headers: Mapping[str, str]) -> float | None:
    """None while requests remain. It goes by the server's clock, as this machine's may be wrong."""
    for prefix in ("x-ratelimit", "ratelimit"):  # GitHub's and GitLab's.
        if headers.get(f"{prefix}-remaining") == "0":
            from email.utils import mktime_tz, parsedate_tz

            try:
                date = parsedate_tz(headers.get("date", ""))
                now = mktime_tz(date) if date else time.time()
                return 1.0 + int(headers.get(f"{prefix}-reset", "")) - now
            except (ValueError, OverflowError):
                return 60.0
    return None
