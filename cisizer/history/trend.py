"""The newest weeks against the weeks before, for all runs and for each job."""

from collections.abc import Sequence
from typing import NamedTuple

from cisizer.gate.normalize import NEGLIGIBLE, comparable_seconds, work_of
from cisizer.history.results import Trend
from cisizer.history.run_store import RunStore
from cisizer.history.totals import Row, Totals, totals_of
from providers.series import DAY

_PERIOD_DAYS = (28, 14, 7)  # Whole weeks, so that both periods have as many weekends.
# The periods of a job that still runs end half way to its next run. A nightly job then has as many runs in one as in
# the other, though each night's start is a little early or late. The runs of one hour, as of a matrix, count as one.
_PERIODS = """
    CREATE TEMP TABLE periods AS
    WITH rhythms AS (
        SELECT repository, workflow, job, max(start) AS newest,
            min(86400, coalesce((max(start) - min(start)) / (count(DISTINCT round(start / 3600)) - 1), 0)) AS gap
        FROM runs GROUP BY repository, workflow, job
    ), ends AS (
        SELECT *, CASE WHEN :last - newest < 1.5 * gap THEN newest + gap / 2 ELSE :last END AS until FROM rhythms
    )
    SELECT id, repository, workflow, job, measured, wasted, vcpus,
        duration_seconds, cpu_seconds, energy_kwh, carbon_gco2eq, carbon_gco2eq_low, carbon_gco2eq_high,
        embodied_gco2eq, energy_raw_kwh, start > until - :seconds AS is_recent
    FROM ends CROSS JOIN runs USING (repository, workflow, job) WHERE start > until - 2 * :seconds
"""
_OF_JOB = "FROM periods WHERE (repository, workflow, job) = (?, ?, ?)"


class _MeanRun(NamedTuple):
    seconds: float
    cpu_seconds: float
    vcpus: float
    energy_kwh: float
    """Of all the runs together."""


def find_trend(store: RunStore, jobs: Sequence[Row], last: float, days: float) -> tuple[Trend | None, list[Row]]:
    """The trend of a history of so many days up to `last`, and the jobs with their own trends."""
    period_days = next((each for each in _PERIOD_DAYS if 2 * each <= days), None)
    if period_days is None:
        return None, list(jobs)
    store.execute(_PERIODS, {"last": last, "seconds": period_days * DAY})
    store.execute("CREATE INDEX periods_by_job ON periods (repository, workflow, job)")
    rows = []
    earlier_kwh = added_kwh = 0.0
    for row in jobs:
        if row.groups > 1:
            rows.append(row)
            continue
        work_percent, kwh = _work_change(store, row)
        earlier_kwh += kwh
        added_kwh += kwh * (work_percent or 0) / 100
        changes = {
            "energy_per_run_change_percent": _energy_change_percent(store, row),
            "work_per_run_change_percent": work_percent,
        }
        rows.append(row.model_copy(update=changes))
    earlier = totals_of(store.sum_of("NOT is_recent", "periods"))
    recent = totals_of(store.sum_of("is_recent", "periods"))
    trend = Trend(
        period_days=period_days,
        earlier=earlier,
        recent=recent,
        energy_change_percent=_change_percent(earlier.energy_kwh, recent.energy_kwh),
        carbon_change_percent=_change_percent(earlier.carbon_gco2eq, recent.carbon_gco2eq),
        energy_per_run_change_percent=_change_percent(_per_run(earlier), _per_run(recent)) if recent.runs else None,
        work_per_run_change_percent=_change_percent(earlier_kwh, earlier_kwh + added_kwh),
    )
    return trend, rows


def _energy_change_percent(store: RunStore, row: Row) -> float | None:
    query = f"SELECT avg(energy_kwh) {_OF_JOB} GROUP BY is_recent ORDER BY is_recent"
    means = [mean for (mean,) in store.execute(query, row.job_identity)]
    return _change_percent(*means) if len(means) == 2 else None


def _work_change(store: RunStore, row: Row) -> tuple[float | None, float]:
    """The change in percent, and the energy of the earlier runs that it is from.

    A run that failed did only part of the work. An estimate is compared only with estimates.
    """
    query = (
        "SELECT avg(duration_seconds), avg(cpu_seconds), avg(vcpus), total(energy_kwh) "
        f"{_OF_JOB} AND measured = ? AND coalesce(wasted, 'repeated') = 'repeated' "
        "GROUP BY is_recent ORDER BY is_recent"
    )
    for measured in (True, False):
        means = [_MeanRun(*mean) for mean in store.execute(query, (*row.job_identity, measured))]
        if len(means) == 2:
            earlier, recent = means
            seconds = comparable_seconds(recent.seconds, recent.vcpus / earlier.vcpus, earlier.seconds)
            before = work_of(earlier.seconds, earlier.cpu_seconds, earlier.vcpus)
            # An estimate's CPU time only follows from its duration and its runner.
            cpu_seconds = recent.cpu_seconds if measured else earlier.cpu_seconds * seconds / (earlier.seconds or 1)
            return _change_percent(before, work_of(seconds, cpu_seconds, earlier.vcpus)), earlier.energy_kwh
    return None, 0.0


def _per_run(totals: Totals) -> float:
    return totals.energy_kwh / totals.runs if totals.runs else 0.0


def _change_percent(before: float, after: float) -> float | None:
    return 100 * (after - before) / before if before > NEGLIGIBLE else None
