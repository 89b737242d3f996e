"""Totals, the trend and advice over any number of reports."""

import contextlib
import itertools
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from cisizer.errors import InputError
from cisizer.history.advice import MOST_RUNS, advise, job_changes, priorities, recent_runs, waste
from cisizer.history.changes import find_steps, on_default_branch
from cisizer.history.results import Basis, History, JobChange, JobSeries
from cisizer.history.run_store import RunStore
from cisizer.history.selection import TIME_KEYS, Selection
from cisizer.history.totals import (
    FIGURES,
    Group,
    Row,
    Window,
    fields_of,
    folded,
    months,
    names_of,
    others,
    row_of,
    summed,
    timeline,
    totals_of,
)
from cisizer.history.trend import find_trend
from cisizer.report.base import utc
from cisizer.report.identity import Job
from cisizer.report.reader import Reader
from providers.series import DAY
from static_tables.runners import PRICES_DATE

MOST_ROWS = 1000
MOST_GROUPS = 20_000
_RECENT_DAYS = 45
_EVERYTHING = Selection()
# SQLite's days are Julian ones, and a run's is its date's ordinal.
_DATE = "day + 1721424.5"
_SQL_OF_KEY = {
    "year": f"strftime('%Y', {_DATE})",
    "quarter": f"strftime('%Y-Q', {_DATE}) || ((strftime('%m', {_DATE}) + 2) / 3)",
    "month": f"strftime('%Y-%m', {_DATE})",
    "zone": "reported_zone",
}
_KIND_OF_RUNNER = "CASE WHEN hosted THEN 'hosted' WHEN is_in_a_cloud THEN 'cloud' ELSE 'other' END"
_HEAVY_JOBS = 6


def summarize(paths: Sequence[str], reader: Reader, selection: Selection = _EVERYTHING) -> History:
    try:
        with contextlib.closing(RunStore(selection)) as store:
            for path in paths:
                for record in reader.records(path):
                    store.add(record)
            return _history(store, reader, selection)
    except sqlite3.OperationalError as error:
        raise InputError(f"the history needs room in the temporary folder, which TMPDIR names: {error}") from None


def _history(store: RunStore, reader: Reader, selection: Selection) -> History:
    store.finish()
    span = store.span()
    if span is None:
        raise InputError(_why_there_is_no_run(store, reader))
    first, last = span
    days_covered = last // DAY - first // DAY + 1
    jobs = _rows(store.sums("repository, workflow, job"), _job_names)
    trend, jobs = find_trend(store, jobs, last, days_covered)
    days = {date.fromordinal(day): totals_of(figures) for day, *figures in store.sums("day")}
    # Recent means shortly before the newest report, not before today.
    window = Window(last - _RECENT_DAYS * DAY, min(_RECENT_DAYS, days_covered))
    jobs = [_with_reliability(row, store) if row.groups == 1 else row for row in jobs]
    listed = [row for row in jobs if row.groups == 1]
    advice = advise(store, listed, window)
    wasted = waste(store, window)
    changes, series = _changes_and_series(store, listed, window)
    costs = store.costs()
    first_things, further = priorities(store, window, advice, changes, wasted)
    return History(
        totals=totals_of(store.sum_of()),
        since=selection.since,
        until=selection.until,
        by=list(selection.by),
        groups=_groups(store, selection.by),
        teams=_groups(store, ["team"] if selection.teams else []),
        basis=_basis(store, selection),
        first_start_time=utc(first),
        last_start_time=utc(last),
        estimated_energy_kwh=store.costs(only="NOT measured").energy_kwh,
        default_zone_runs=store.count("zone_is_assumed"),
        runner_minutes=costs.runner_minutes,
        usd=costs.usd,
        priced_runner_minutes=store.costs(only="usd NOTNULL").runner_minutes,
        unpriced_runs=store.count("usd ISNULL"),
        attempts=store.attempts,
        prices_date=PRICES_DATE,
        recent_days=window.days,
        monthly=store.costs(window.start).times(window.months_factor),
        trend=trend,
        priorities=first_things,
        further=further,
        changes=changes,
        waste=wasted,
        series=series,
        workflows=_rows(store.sums("repository, workflow"), _workflow_names),
        repositories=_rows(store.sums("repository"), _repository_names),
        jobs=jobs,
        steps=_rows(store.sums("step, repository, workflow, job", table="steps")),
        months=months(days),
        methods=_rows(store.sums("method")),
        timeline=timeline(days),
        advice=advice,
        duplicates=store.duplicates,
        nested_runs=store.nested_runs,
        ambiguous_runs=store.tied_runs,
        guessed_runs=store.count("is_guess"),
        jobs_without_figures=store.attempts_without_figures,
        skipped_count=reader.skipped_count,
        skipped=reader.skipped,
    )


def _why_there_is_no_run(store: RunStore, reader: Reader) -> str:
    first, last = store.whole_span
    if first > last:
        return f"no report was found: {reader.first_skip() or 'there is no file to read'}"
    return f"no run began in that period: the reports are from {utc(first).date()} to {utc(last).date()}"


def _groups(store: RunStore, keys: Sequence[str]) -> list[Group]:
    """In order of time, and then the heaviest first. Past a limit the rest are one row, so that they always add up."""
    if not keys:
        return []
    in_time = ", ".join(_SQL_OF_KEY[key] for key in TIME_KEYS if key in keys)
    sums = store.sums(", ".join(_SQL_OF_KEY.get(key, key) for key in keys), first_by=in_time)
    groups = []
    for row in itertools.islice(sums, MOST_GROUPS):
        names = {key: name or None for key, name in zip(keys, row, strict=False)}
        groups.append(Group.model_validate(fields_of(row[len(keys) :]) | names))
    count, rest = _count_and_sum(sums)
    if count:
        rest = summed([rest, groups.pop().figures()])
        groups.append(Group.model_validate(fields_of(rest) | dict.fromkeys(keys) | {"groups": count + 1}))
    return groups


def _basis(store: RunStore, selection: Selection) -> Basis:
    def rows_by(key: str, only: str = "1") -> list[Row]:
        return _rows(store.sums(key, only=only))

    query = "SELECT total(metered_kwh), min(pue), max(pue) FROM runs"
    metered_kwh, least_pue, most_pue = store.execute(query).fetchone()
    return Basis(
        metered_energy_kwh=metered_kwh,
        coverage=rows_by("covers"),
        power_models=rows_by("power_model"),
        grid_sources=rows_by("grid_source"),
        runners=rows_by(_KIND_OF_RUNNER),
        assumed_zones=rows_by("reported_zone", "zone_is_assumed"),
        unknown_zones=rows_by("reported_zone", "grid_source = 'fallback'"),
        usual_zones=rows_by("reported_zone", "zone_is_usual"),
        runs_with_an_unexplained_zone=store.count("zone_is_unexplained"),
        pue_range=(least_pue, most_pue),
        litres_per_kwh=selection.litres_per_kwh,
        runs_with_embodied=store.count("embodied_gco2eq NOTNULL"),
        runs_without_a_range=store.runs_without_a_range,
        runs_with_an_older_range=store.count("has_older_range"),
        runs_not_rescored=store.count("was_not_rescored"),
        rescoring_warnings=store.said_by_rescoring(),
        credits=store.credits(),
    )


def _with_reliability(row: Row, store: RunStore) -> Row:
    of_job = "FROM runs WHERE (repository, workflow, job) = (?, ?, ?)"
    query = f"SELECT 100 * avg(wasted IS 'failed') {of_job} AND has_result"
    [failure_percent] = store.execute(query, row.job_identity).fetchone()
    longer_runs = row.runs - math.ceil(row.runs * 95 / 100)
    query = f"SELECT duration_seconds {of_job} ORDER BY duration_seconds DESC LIMIT 1 OFFSET ?"
    [p95_seconds] = store.execute(query, (*row.job_identity, longer_runs)).fetchone()
    return row.model_copy(update={"failure_percent": failure_percent, "p95_duration_seconds": p95_seconds})


def _changes_and_series(
    store: RunStore, jobs: Sequence[Row], window: Window
) -> tuple[list[JobChange], list[JobSeries]]:
    """Every job's changes, the newest first, and the runs of the heaviest jobs and of those that changed."""
    changes: list[JobChange] = []
    series: list[JobSeries] = []
    for index, row in enumerate(jobs):
        job = row.job_identity
        runs = store.newest_runs(job, -math.inf, MOST_RUNS, only="NOT for_pull_request")[::-1]
        on_default = on_default_branch(runs)
        steps = find_steps(on_default) if job.name or len(jobs) == 1 else []
        found = list(job_changes(store, job, steps, recent_runs(store, job, window))) if steps else []
        changes += found
        if index < _HEAVY_JOBS or (found and len(series) < 2 * _HEAVY_JOBS):
            shown = on_default if len(on_default) > 1 else store.newest_runs(job, -math.inf, MOST_RUNS)[::-1]
            series.append(JobSeries(row, shown, found))
    return sorted(changes, key=lambda change: change.time, reverse=True), series


def _job_names(repository: str, workflow: str, job: str) -> dict[str, str | None]:
    return names_of(Job(repository, workflow, job).label, repository, workflow, job)


def _workflow_names(repository: str, workflow: str) -> dict[str, str | None]:
    label = " / ".join(filter(None, (repository, workflow))) or "(no workflow)"
    return names_of(label, repository, workflow)


def _repository_names(repository: str) -> dict[str, str | None]:
    return names_of(repository or "(no repository)", repository)


def _count_and_sum(rows: Iterable[tuple[Any, ...]]) -> tuple[int, list[float | None]]:
    """Of rows that end in FIGURES."""
    count = 0
    total = summed([])
    for row in rows:
        count += 1
        total = summed([total, row[-len(FIGURES) :]])
    return count, total


def _rows(sums: Iterator[tuple[Any, ...]], names: Callable[..., dict[str, str | None]] = names_of) -> list[Row]:
    """The heaviest groups, and the rest as one row, so that the rows always add up. `names` takes a group's keys."""
    rows = []
    for group in itertools.islice(sums, MOST_ROWS + 1):
        keys = group[: -len(FIGURES)]
        figures = group[-len(FIGURES) :]
        rows.append(row_of(figures, **names(*keys)))
    count, rest = _count_and_sum(sums)
    return folded([*rows, others(count, rest)], MOST_ROWS) if count else rows
