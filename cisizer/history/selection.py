"""Which runs a history is of, how they are scored, and how they are grouped."""

import calendar
import re
import time
from datetime import date, timedelta
from typing import NamedTuple

from cisizer.history.teams import Teams
from cisizer.options.settings import Settings
from cisizer.options.values import moment, one_of, quantity
from cisizer.report.base import utc

TIME_KEYS = ("year", "quarter", "month")
KEYS = ("month", "quarter", "year", "team", "repository", "workflow", "job", "zone")
_OTHER_NAMES = {f"{key}s": key for key in KEYS} | dict.fromkeys(("repo", "repos", "repositories"), "repository")
_DAYS_IN = {"d": 1, "day": 1, "w": 7, "week": 7}
_EXPECTED_DAY = (
    "expected a day such as 2026-10-01, a month or quarter such as 2026-10 or 2026-Q4, or 30d for 30 days ago"
)


class Selection(NamedTuple):
    since: date | None = None
    until: date | None = None
    by: tuple[str, ...] = ()
    teams: Teams | None = None
    rescoring: Settings | None = None
    """The options to score every run with again."""
    litres_per_kwh: float | None = None
    usd_per_minute: float | None = None

    def has(self, unix_seconds: float) -> bool:
        day = utc(unix_seconds).date()
        return (self.since or day) <= day <= (self.until or day)


def days_of(text: str) -> tuple[date, date]:
    """The first and the last day, in UTC, of a period as people type it."""
    text = text.strip().lower().replace("/", "-")
    months = _months_of(text)
    if months:
        year, first, last = months
        if not (1970 <= year < 2200 and 1 <= first <= 12):
            raise ValueError(_EXPECTED_DAY)
        return date(year, first, 1), date(year, last, calendar.monthrange(year, last)[1])
    day = _day_of({"today": "0d", "yesterday": "1d"}.get(text, text))
    return day, day


def _months_of(text: str) -> tuple[int, int, int] | None:
    """The year, and the first and the last month."""
    if re.fullmatch(r"[0-9]{4}", text):
        return int(text), 1, 12
    month = re.fullmatch(r"(?P<year>[0-9]{4})-(?P<number>[0-9]{1,2})", text)
    if month:
        return int(month["year"]), int(month["number"]), int(month["number"])
    quarter = re.fullmatch(r"(?P<year>[0-9]{4})[- ]?q(?P<number>[1-4])", text)
    quarter = quarter or re.fullmatch(r"q(?P<number>[1-4])[- ]?(?P<year>[0-9]{4})", text)
    if quarter:
        last = 3 * int(quarter["number"])
        return int(quarter["year"]), last - 2, last
    return None


def _day_of(text: str) -> date:
    ago = re.fullmatch(r"(?P<count>[0-9]{1,4}) ?(?P<unit>d|day|w|week)s?(?: ago)?", text)
    if ago:
        days = int(ago["count"]) * _DAYS_IN[ago["unit"]]
        return max(utc(0).date(), utc(time.time()).date() - timedelta(days))
    try:
        day = utc(moment(text)).date()
    except ValueError:
        raise ValueError(_EXPECTED_DAY) from None
    if re.search(r"[0-9][t ][0-9]", text):
        raise ValueError("expected a day without a time, as runs are chosen by whole days in UTC")
    return day


def first_moment(text: str) -> float:
    """In Unix seconds: a time as it is, or else the start of the period."""
    try:
        return moment(text.strip())
    except ValueError:
        first_day, _ = days_of(text)
        return calendar.timegm(first_day.timetuple())


def keys_of(text: str) -> tuple[str, ...]:
    parse = one_of(KEYS, _OTHER_NAMES)
    return tuple(dict.fromkeys(map(parse, re.split(r"[,;\s]+", text.strip(", ")))))


litres_per_kwh = quantity(0, 100, {"": 1, "L/kWh": 1, "L": 1}, expected="expected litres for each kWh, from 0 to 100")
