"""Sums over runs: their figures and their cost, as rows of a table, and gathered from days into longer periods."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Literal, NamedTuple

from pydantic import Field, model_serializer

from cisizer.report.base import Model
from cisizer.report.identity import Job

FIGURES = (
    "runs", "duration_seconds", "cpu_seconds", "energy_kwh", "carbon_gco2eq", "estimated_runs",
    "carbon_gco2eq_low", "carbon_gco2eq_high", "embodied_gco2eq", "water_litres",
)  # fmt: skip
"""The columns of a sum, in SQL and in CSV."""

MONTH_DAYS = 365.25 / 12

Period = Literal["day", "week", "month", "year"]

_NAMES: dict[Period, Callable[[date], str]] = {
    "day": date.isoformat,
    "week": lambda day: (day - timedelta(day.weekday())).isoformat(),
    "month": lambda day: day.isoformat()[:7],
    "year": lambda day: day.isoformat()[:4],
}
_LONGEST_SPAN_DAYS: dict[Period, int] = {"day": 62, "week": 62 * 7, "month": 62 * 30}


class Totals(Model):
    runs: int = 0
    duration_seconds: float = 0.0
    cpu_seconds: float | None = Field(0.0, description="Null for a step if one of its reports does not give it.")
    energy_kwh: float = 0.0
    carbon_gco2eq: float = 0.0
    estimated_runs: int = Field(0, description="How many of the runs were not measured.")
    carbon_gco2eq_range: tuple[float, float] | None = Field(
        None, description="The sum of the runs' 80 % ranges, since all share the power model's error."
    )
    embodied_gco2eq: float | None = Field(None, description="Of the runs that give it. It is not in `carbon_gco2eq`.")
    water_litres: float | None = None

    def figures(self) -> tuple[float | None, ...]:
        """In the order of FIGURES."""
        low, high = self.carbon_gco2eq_range or (None, None)
        values = vars(self) | {"carbon_gco2eq_low": low, "carbon_gco2eq_high": high}
        return tuple(values[name] for name in FIGURES)


class Group(Totals):
    """It has only the keys that were asked for. A key is null for the runs that lack it."""

    year: str | None = None
    quarter: str | None = None
    month: str | None = None
    team: str | None = None
    repository: str | None = None
    workflow: str | None = None
    job: str | None = None
    zone: str | None = None
    groups: int = Field(1, description="More than 1 in a last row, which stands for all that were not listed.")

    @model_serializer(mode="wrap")
    def _with_its_keys_first(self, serialize: Callable[["Group"], dict[str, object]]) -> dict[str, object]:
        fields = serialize(self)
        keys = [name for name in fields if name in self.model_fields_set and name not in Totals.model_fields]
        return {name: fields[name] for name in (*keys, *Totals.model_fields)}


class Row(Totals):
    name: str
    repository: str | None = None
    workflow: str | None = None
    job: str | None = None
    groups: int = Field(1, description="More than 1 in a last row, which stands for all that were not listed.")
    energy_per_run_change_percent: float | None = Field(None, description="Of a job, between the trend's periods.")
    work_per_run_change_percent: float | None = Field(None, description="The same, whichever chips the runs had.")
    failure_percent: float | None = Field(None, description="Of a job's runs whose result is known.")
    p95_duration_seconds: float | None = Field(None, description="Of a job. 19 of 20 runs take no longer.")

    @property
    def job_identity(self) -> Job:
        return Job(self.repository or "", self.workflow or "", self.job or "")


class PeriodTotals(Model):
    period: Period
    points: list[Row] = Field(description="Without gaps. A week is named by its Monday.")


class Cost(Model):
    energy_kwh: float
    carbon_gco2eq: float
    runner_minutes: float = Field(description="As the platform bills them.")
    usd: float | None = Field(description="Of the runs that have a price. Null if none has.")

    def times(self, factor: float) -> "Cost":
        return Cost(
            energy_kwh=self.energy_kwh * factor,
            carbon_gco2eq=self.carbon_gco2eq * factor,
            runner_minutes=self.runner_minutes * factor,
            usd=None if self.usd is None else self.usd * factor,
        )


def sum_of_costs(costs: Sequence[Cost]) -> Cost:
    prices = [cost.usd for cost in costs if cost.usd is not None]
    return Cost(
        energy_kwh=sum(cost.energy_kwh for cost in costs),
        carbon_gco2eq=sum(cost.carbon_gco2eq for cost in costs),
        runner_minutes=sum(cost.runner_minutes for cost in costs),
        usd=sum(prices) if prices else None,
    )


class Window(NamedTuple):
    """The recent days that advice and monthly figures rest on."""

    start: float
    days: float

    @property
    def months_factor(self) -> float:
        """Turns a sum over these days into one over a month."""
        return MONTH_DAYS / self.days


def fields_of(figures: Sequence[float | None]) -> dict[str, object]:
    """`figures` are in the order of FIGURES, here and below."""
    fields: dict[str, object] = dict(zip(FIGURES, figures, strict=True))
    low, high = fields.pop("carbon_gco2eq_low"), fields.pop("carbon_gco2eq_high")
    return fields | {"carbon_gco2eq_range": None if low is None else (low, high)}


def totals_of(figures: Sequence[float | None]) -> Totals:
    return Totals.model_validate(fields_of(figures))


def row_of(figures: Sequence[float | None], **fields: object) -> Row:
    return Row.model_validate(fields_of(figures) | fields)


def names_of(name: str, repository: str = "", workflow: str = "", job: str = "") -> dict[str, str | None]:
    """The fields that name a Row."""
    return {"name": name, "repository": repository or None, "workflow": workflow or None, "job": job or None}


def others(groups: int, figures: Sequence[float | None]) -> Row:
    return row_of(figures, name=f"({groups:,} others)", groups=groups)


def summed(parts: Iterable[Sequence[float | None]]) -> list[float | None]:
    """CPU time is unknown if any part's is. Any other figure is unknown only if every part's is."""
    sums: list[float | None] = list(Totals().figures())
    for figures in parts:
        for place, (total, figure) in enumerate(zip(sums, figures, strict=True)):
            if total is not None and figure is not None:
                sums[place] = total + figure
            elif FIGURES[place] == "cpu_seconds":
                sums[place] = None
            elif total is None:
                sums[place] = figure
    return sums


def added(parts: Iterable[Totals]) -> list[float | None]:
    return summed(part.figures() for part in parts)


def folded(rows: list[Row], most: int) -> list[Row]:
    """The first rows, and the rest as one."""
    rest = rows[most:]
    if len(rest) <= 1:
        return rows
    return [*rows[:most], others(sum(row.groups for row in rest), added(rest))]


def months(days: Mapping[date, Totals]) -> list[Row]:
    """Those that have runs."""
    return _gathered(sorted(days), days, "month")


def timeline(days: Mapping[date, Totals]) -> PeriodTotals:
    """In the shortest period that still gives a chart wide bars."""
    first = min(days)
    span_days = (max(days) - first).days + 1
    period = _period_for(span_days)
    dates = (first + timedelta(count) for count in range(span_days))
    return PeriodTotals(period=period, points=_gathered(dates, days, period))


def _period_for(span_days: int) -> Period:
    for period, longest in _LONGEST_SPAN_DAYS.items():
        if span_days <= longest:
            return period
    return "year"


def _gathered(dates: Iterable[date], days: Mapping[date, Totals], period: Period) -> list[Row]:
    periods: dict[str, list[Totals]] = {}
    for day in dates:
        parts = periods.setdefault(_NAMES[period](day), [])
        if day in days:
            parts.append(days[day])
    return [row_of(added(parts), name=name) for name, parts in periods.items()]
