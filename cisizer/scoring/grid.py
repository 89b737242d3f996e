"""Asks the providers for the grid's intensity. It is the only part of scoring that may use the network."""

import math
import os
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from pathlib import Path

from cisizer import log
from cisizer.options.settings import Settings
from cisizer.record import system
from cisizer.record.state import private_folder, temporary_folder
from cisizer.report.base import utc
from cisizer.report.model import Attempt, Credit, GridReport, Intensity
from cisizer.report.recording import CiJob
from cisizer.scoring.zone import Zone, choose_zone
from cisizer.text import unwrapped
from providers.chain import resolve
from providers.query import GridAnswer, GridQuery
from providers.registry import SOURCES, Source
from providers.series import DAY

LookUp = Callable[[Settings, CiJob | None, float, Sequence[float]], GridReport]

# How a figure for the grid was found, the best first. `latest` ranks with `nowcast`.
_METHODS = ("observed", "estimated", "nowcast", "projection", "table", "constant")
_WEEK = 7 * DAY
# No job waits for it, and this is long enough to sit out a service's rate limit.
_PERIOD_TIMEOUT_SECONDS = 60.0


def look_up(settings: Settings, job: CiJob | None, start: float, slice_seconds: Sequence[float]) -> GridReport:
    """The intensity of each of some consecutive slices of time, and where it came from."""
    zone = choose_zone(settings, job)
    edges = list(accumulate(slice_seconds, initial=start))
    return _grid_report(zone, _ask(_query(settings, zone, start, edges[-1])), edges)


def method_rank(method: str) -> int:
    """Lower is better."""
    return _METHODS.index("nowcast" if method == "latest" else method)


class PeriodLookUp:
    """A LookUp for many past jobs. The services allow few requests, so it asks once for each zone's whole period.

    If a long period's answer has gaps, it asks for the job's week, whose method then holds for all of that week.
    """

    def __init__(self) -> None:
        self._start = 0.0
        self._end = 0.0
        self._answers: dict[tuple[object, ...], GridAnswer] = {}
        self._has_timed_out = False

    def move_to(self, start: float, end: float) -> None:
        """The period in which the next jobs lie."""
        self._start = start
        self._end = end
        self._answers.clear()

    def __call__(
        self, settings: Settings, job: CiJob | None, start: float, slice_seconds: Sequence[float]
    ) -> GridReport:
        zone = choose_zone(settings, job)
        edges = list(accumulate(slice_seconds, initial=start))
        found = self._answer(settings, zone, self._start, self._end)
        is_patchy = found.method in ("estimated", "latest", "nowcast")
        failures = {attempt.outcome for attempt in found.attempts} - {"ok", "no-token"}
        if self._end - self._start > _WEEK and (is_patchy or failures & {"no-data", "stale"}):
            week = self._start + (start - self._start) // _WEEK * _WEEK
            # The extra day is for the jobs that run past the week's end, so that they share the answer.
            end = week + max(_WEEK + DAY, math.ceil((edges[-1] - week) / DAY) * DAY)
            found = self._answer(settings, zone, week, min(end, self._end))
        elif is_patchy and not failures and _same_day(start, edges[-1], self._start, self._end):
            found = resolve(_query(settings, zone, start, edges[-1]))  # The day's reply is in the cache by now.
        return _grid_report(zone, found, edges)

    def _answer(self, settings: Settings, zone: Zone, start: float, end: float) -> GridAnswer:
        key = (zone.code, zone.typed, settings.carbon_provider, settings.carbon_intensity, settings.nowcast, start, end)
        if key not in self._answers:
            query = _query(settings, zone, start, end)
            if "network_timeout" not in settings.texts and not self._has_timed_out:
                query = query._replace(timeout_seconds=_PERIOD_TIMEOUT_SECONDS)
            found = _ask(query)
            self._answers[key] = found
            if any(attempt.outcome == "timeout" for attempt in found.attempts):
                self._has_timed_out = True
        return self._answers[key]


def _same_day(*moments: float) -> bool:
    return len({moment // DAY for moment in moments}) == 1


def _ask(query: GridQuery) -> GridAnswer:
    found = resolve(query)
    for attempt in found.attempts:
        log.info(f"{attempt.provider}: {attempt.detail or attempt.outcome}")
    return found


def _grid_report(zone: Zone, found: GridAnswer, edges: Sequence[float]) -> GridReport:
    start = edges[0]
    # The newest row of a long period may be later than this job.
    observed_at = None if found.observed_at is None else min(found.observed_at, edges[-1])
    # The zone's warning says that the country stands in for the sub-zone.
    zone_warnings = [zone.warning] if zone.warning and not found.sub_zone else []
    return GridReport(
        carbon_zone=found.sub_zone or zone.code,
        carbon_zone_choice=zone.choice,
        carbon_intensity_g_per_kwh=found.mean(start, edges[-1]),
        carbon_source=found.source,
        intensity=Intensity(
            method=found.method,
            observed_at=None if observed_at is None else utc(observed_at),
            age_seconds=found.age_seconds,
            attempts=[Attempt(**attempt._asdict()) for attempt in found.attempts],
            error_factors=found.error,
            slices_g_per_kwh=[found.mean(low, high) for low, high in pairwise(edges)],
        ),
        credits=[Credit(**credit._asdict()) for credit in (*found.credits, *zone.credits)],
        warnings=[*zone_warnings, *found.warnings],
    )


def _query(settings: Settings, zone: Zone, start: float, end: float) -> GridQuery:
    urls = {source.name: settings.values.get(source.url_option) for source in SOURCES}
    return GridQuery(
        zone=zone.code,
        start=start,
        end=end,
        provider=settings.carbon_provider,
        sub_zone=zone.typed if zone.typed != zone.code else None,
        nowcast=settings.nowcast,
        fixed_g_per_kwh=settings.carbon_intensity,
        mirrors={name: url for name, url in urls.items() if url},
        tokens={source.name: _token(source) for source in SOURCES},
        timeout_seconds=settings.network_timeout,
        cache_dir=Path(settings.cache_dir or default_cache_dir()),
        private_folder=private_folder,
    )


def _token(source: Source) -> str:
    values = (unwrapped(os.environ.get(name, "")) for name in source.token_variables)
    return next(filter(None, values), "")


def default_cache_dir() -> str:
    """The user's cache folder; for a user without a home to write to, one in the temporary folder."""
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        base = os.environ.get(variable, "")
        if os.path.isabs(base):
            return os.path.join(base, "cisizer")
    home = os.path.expanduser("~")
    if os.path.isabs(home) and os.access(home, os.W_OK):
        return f"{home}/.cache/cisizer"
    return f"{temporary_folder()}/cisizer-cache-{system.background().user_id()}"
