"""The history as one page, which loads nothing. Its one script only sorts the tables."""

import base64
import hashlib
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import jinja2

from cisizer import units
from cisizer.history.advice import MOST_PRIORITIES
from cisizer.history.results import History, JobChange, JobSeries, Priority
from cisizer.history.runs import Run
from cisizer.history.totals import Group, Row, folded
from cisizer.render import history_tables, statement
from cisizer.render import history_wording as wording
from cisizer.report.base import utc
from cisizer.text import counted, is_plain_link, one_line

_TEMPLATES = Path(__file__).with_name("templates")
_OPEN_ROWS = 8
_MOST_ROWS = 200
_MOST_CARDS = 12
_MOST_DOTS = 240
_LEAST_GRAMS = 0.5
_LEAST_USD = 1.0
_LEAST_SHARE = 0.005


class Bar(NamedTuple):
    title: str
    height_percent: float


class Chart(NamedTuple):
    title: str
    style: str
    top: str
    middle: str
    bars: list[Bar]


class Table(NamedTuple):
    anchor: str
    title: str
    columns: list[history_tables.Column]
    bar_percents: list[float]
    """Of each row's energy. Empty for a table without bars."""
    last_is_the_rest: bool = False


class Dot(NamedTuple):
    """A run. Places are in percent of the chart, from its top left."""

    x: float
    y: float
    style: str
    title: str
    url: str | None


class JobChart(NamedTuple):
    row: Row
    top: str
    middle: str
    first_date: str
    last_date: str
    dots: list[Dot]
    median_line: str
    marks: list[tuple[float, JobChange]]
    newest: Run
    heaviest: Run


def page(history: History) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["plain"] = one_line
    environment.filters["unbroken"] = lambda text: re.sub(r"(?<=\d) (?=%|[A-Za-z]{1,5}\b)", "\u00a0", text)
    environment.tests["link"] = is_plain_link
    period = history.timeline.period
    points = history.timeline.points
    script = (_TEMPLATES / "history.js").read_text(encoding="utf-8")
    cards = _worth_a_card([*history.priorities, *history.further], history)
    return environment.get_template("history.html").render(
        history=history,
        charts=[
            _chart(f"Energy by {period}", "energy", points, lambda row: row.energy_kwh, units.energy),
            _chart(f"CO₂eq by {period}", "carbon", points, lambda row: row.carbon_gco2eq, units.mass),
        ],
        job_charts=[_job_chart(series) for series in history.series if len(series.runs) > 1],
        tables={table.anchor: table for table in _tables(history) if table.bar_percents},
        first_cards=cards[:MOST_PRIORITIES],
        further_cards=cards[MOST_PRIORITIES:][:_MOST_CARDS],
        open_rows=_OPEN_ROWS,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        statement=statement,
        water=history_tables.water,
        units=units,
        wording=wording,
        counted=counted,
    )


def _worth_a_card(things: list[Priority], history: History) -> list[Priority]:
    """Leaves out what saves next to nothing: a trifle in itself, or beside what the history costs in a month."""
    a_month = history.monthly

    def matters(thing: Priority) -> bool:
        saved = thing.monthly_saving
        if saved is None:
            return True
        saves_carbon = saved.carbon_gco2eq >= max(_LEAST_GRAMS, _LEAST_SHARE * a_month.carbon_gco2eq)
        return saves_carbon or (saved.usd or 0) >= max(_LEAST_USD, _LEAST_SHARE * (a_month.usd or 0))

    return [
        thing.model_copy(update={"alternatives": list(filter(matters, thing.alternatives))})
        for thing in things
        if any(map(matters, (thing, *thing.alternatives)))
    ]


def _tables(history: History) -> list[Table]:
    jobs = folded(history.jobs, _MOST_ROWS)
    reliability = [
        history_tables.percents("Failed", [row.failure_percent for row in jobs]),
        history_tables.durations("95th percentile", [row.p95_duration_seconds for row in jobs]),
    ]
    if history.trend:
        reliability.append(
            history_tables.percents("Work a run", [row.work_per_run_change_percent for row in jobs], signed=True)
        )
    steps = folded(wording.marked_steps(history), _MOST_ROWS)
    step_names = [f"{row.name} in {row.job_identity.label}" if row.groups == 1 else row.name for row in steps]
    groups = [] if history.by == ["team"] else history.groups
    return [
        _table("teams", "Teams", history.teams, history_tables.keys_of(history.teams, ["team"]), whole=True),
        _table(
            "groups",
            history_tables.title_of(history.by),
            groups,
            history_tables.keys_of(groups, history.by),
            whole=True,
        ),
        _named_table("repositories", "Repositories", "Repository", history.repositories, whole=True),
        _named_table("months", "Months", "Month", history.months, whole=True),
        _table("jobs", "Jobs", jobs, [history_tables.names("Job", [row.name for row in jobs])], more=reliability),
        _named_table("waste", "What was wasted", "Failed, cancelled and repeated runs of", history.waste.jobs),
        _table("steps", "Heaviest steps", steps, [history_tables.names("Step", step_names)]),
        _named_table("workflows", "Workflows", "Workflow", history.workflows),
    ]


def _named_table(anchor: str, title: str, noun: str, rows: Sequence[Row], *, whole: bool = False) -> Table:
    shown = folded(list(rows), _MOST_ROWS)
    return _table(anchor, title, shown, [history_tables.names(noun, [row.name for row in shown])], whole=whole)


def _table(
    anchor: str,
    title: str,
    rows: Sequence[Row | Group],
    names: list[history_tables.Column],
    *,
    whole: bool = False,
    more: Sequence[history_tables.Column] = (),
) -> Table:
    heaviest_kwh = max((row.energy_kwh for row in rows), default=0.0)
    columns = [*names, *(history_tables.whole_footprint(rows) if whole else history_tables.footprint(rows)), *more]
    bar_percents = [100 * row.energy_kwh / heaviest_kwh if heaviest_kwh else 0.0 for row in rows]
    return Table(anchor, title, columns, bar_percents, last_is_the_rest=bool(rows) and rows[-1].groups > 1)


def _chart(
    title: str, style: str, points: list[Row], value: Callable[[Row], float], unit: Callable[[float], str]
) -> Chart:
    top = _round_above(max(map(value, points)))
    bars = [
        Bar(f"{row.name}: {unit(value(row))} in {counted(row.runs, 'run')}", 100 * value(row) / top) for row in points
    ]
    return Chart(title, style, unit(top), unit(top / 2), bars)


def _job_chart(series: JobSeries) -> JobChart:
    """Of very many runs, an even sample is drawn. A few odd runs sit on the top edge, and do not set the scale."""
    runs = series.runs
    durations = sorted(run.duration_seconds for run in runs)
    longest = min(durations[-1], 1.25 * durations[len(durations) * 97 // 100])
    unit = 60 if longest > 60 else 1
    top = unit * _round_above(max(longest / unit, 2))
    first = runs[0].start
    span = max(1.0, runs[-1].start - first)
    stride = math.ceil(len(runs) / _MOST_DOTS)

    def x_of(moment: float) -> float:
        return 1 + 98 * (moment - first) / span

    def y_of(seconds: float) -> float:
        return 100 * (1 - min(1.0, seconds / top))

    passed = [run for run in runs if not run.wasted]
    typical = []
    for index in range(0, len(passed), stride):
        nearby = passed[max(0, index - 4) : index + 5]
        typical.append((x_of(passed[index].start), y_of(median(run.duration_seconds for run in nearby))))
    dots = [
        Dot(
            x=x_of(run.start),
            y=y_of(run.duration_seconds),
            style=_dot_style(run),
            title=_run_title(run),
            url=run.url,
        )
        for run in runs[::-stride]
    ]
    return JobChart(
        row=series.row,
        top=units.duration(top),
        middle=units.duration(top / 2),
        first_date=str(utc(first).date()),
        last_date=str(utc(runs[-1].start).date()),
        dots=dots,
        median_line=" ".join(f"{x:.2f},{y:.1f}" for x, y in typical),
        marks=[(x_of(change.time.timestamp()), change) for change in series.changes],
        newest=runs[-1],
        heaviest=max(runs, key=lambda run: run.energy_kwh),
    )


def _dot_style(run: Run) -> str:
    if run.wasted:
        return "wasted"
    return "measured" if run.measured else "estimated"


def _run_title(run: Run) -> str:
    facts = (units.energy(run.energy_kwh), units.duration(run.duration_seconds), (run.commit_id or "")[:7], run.wasted)
    return f"{utc(run.start).date()}: {', '.join(filter(None, facts))}{'' if run.measured else ', estimated'}"


def _round_above(value: float) -> float:
    """A round top for an axis, whose half is round too."""
    digits, exponent = f"{max(value, 1e-9):e}".split("e")
    rounded = next(step for step in (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10) if step >= float(digits))
    return float(f"{rounded}e{exponent}")
