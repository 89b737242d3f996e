"""What `cisizer history` prints: text, a statement in Markdown, JSON or CSV."""

from collections.abc import Sequence

from cisizer import units
from cisizer.history.results import History, JobChange, Priority
from cisizer.history.totals import FIGURES, Group, Row, Totals, folded
from cisizer.render import csv_table, history_tables, plain, statement, summary_text, verdict_text
from cisizer.render import history_wording as wording
from cisizer.report.store import to_json
from cisizer.text import counted, one_line, shortened_in_middle

_MOST_ROWS = 10
_MOST_MONTHS = 24
_COLUMNS = ("Runs", "Time", "Energy", "CO₂eq", "Share")


def render(history: History, output_format: str) -> str:
    if output_format == "json":
        return to_json(history).decode()
    if output_format == "markdown":
        return statement.render(history)
    return _csv(history) if output_format == "csv" else _text(history)


def _text(history: History) -> str:
    blocks = [
        _overview(history),
        _groups_table(history.groups, history.by),
        _groups_table(history.teams, ["team"]) if "team" not in history.by else [],
        *(_advice(f"{number}. ", each) for number, each in enumerate(history.priorities, 1)),
        _changes_table(history.changes),
        *_totals_tables(history),
        *(_advice("", each) for each in history.further[:_MOST_ROWS]),
    ]
    more = history.further[_MOST_ROWS:]
    if more:
        blocks.append([f"--format json has {counted(len(more), 'more piece')} of advice."])
    if history.priorities or history.usd is not None:
        blocks.append([wording.basis(history)])
    return "\n".join(plain.page(block) for block in blocks if block)


def _overview(history: History) -> list[str]:
    totals = history.totals
    cost = f"{units.energy(totals.energy_kwh)} and {units.mass(totals.carbon_gco2eq)} CO₂eq"
    cpu_time = units.duration(totals.cpu_seconds or 0)
    likely = wording.likely_range(totals)
    embodied = totals.embodied_gco2eq
    water = totals.water_litres
    facts = [
        ("Range", likely and f"{likely} CO₂eq"),
        ("Embodied", None if embodied is None else f"{units.mass(embodied)} CO₂eq more, from making the hardware"),
        ("Water", None if water is None else history_tables.water(water)),
        ("Covers", f"{'; '.join(row.name for row in history.basis.coverage)}. {wording.modelled_share(history)}"),
        ("Time", f"{units.duration(totals.duration_seconds)}, with {cpu_time} of CPU time"),
        ("Measured", wording.measured_share(history)),
        ("Note", wording.default_zone_note(history)),
        ("Cost", _price(history)),
        ("Wasted", wording.wasted(history)),
        ("Trend", wording.trend(history)),
        *(("Method", f"{row.name}: {counted(row.runs, 'run')}") for row in folded(history.methods, 3)),
        ("Data", summary_text.publishers(history.basis.credits)),
        ("Left out", wording.left_out(history)),
    ]
    return [f"{cost} in {counted(totals.runs, 'run')} {_dates(history)}", *plain.facts(facts)]


def _dates(history: History) -> str:
    first = history.first_start_time.date()
    last = history.last_start_time.date()
    return f"on {first}" if first == last else f"from {first} to {last}"


def _price(history: History) -> str | None:
    if history.usd is None:
        return None
    unpriced = f", leaving out {counted(history.unpriced_runs, 'run')} without a price" if history.unpriced_runs else ""
    return f"{wording.dollars(history.usd)} for {wording.minutes(history.priced_runner_minutes)}{unpriced}"


def _changes_table(changes: list[JobChange]) -> list[str]:
    if not changes:
        return []
    rows = [(_name(change.subject), *wording.change_cells(change), _place(change)) for change in changes[:_MOST_ROWS]]
    return plain.table(("Lasting change in", "Since", "Commit", "Work", "Duration", "Mostly in"), rows, text_columns=3)


def _totals_tables(history: History) -> list[list[str]]:
    def table(title: str, rows: Sequence[Row]) -> list[str]:
        return plain.table((title, *_COLUMNS), [(_name(row.name), *_cells(row, history)) for row in rows])

    repositories = folded(history.repositories, _MOST_ROWS)
    workflows = folded(history.workflows, _MOST_ROWS)
    jobs = [(_name(row.name), *_cells(row, history), _job_trend(row)) for row in folded(history.jobs, _MOST_ROWS)]
    steps = [
        (_name(row.name), _name(row.job_identity.label) if row.groups == 1 else "", *_cells(row, history))
        for row in folded(wording.marked_steps(history), _MOST_ROWS)
    ]
    return [
        table("Wasted in", history.waste.jobs[:5]) if history.waste.jobs else [],
        table("Month", history.months[-_MOST_MONTHS:]),
        table("Repository", repositories),
        table("Workflow", workflows) if len(workflows) > len(repositories) else [],
        plain.table(("Job", *_COLUMNS, "Work a run" if history.trend else ""), jobs),
        plain.table(("Heaviest steps", "Job", *_COLUMNS), steps, text_columns=2) if steps else [],
    ]


def _job_trend(row: Row) -> str:
    return "" if row.work_per_run_change_percent is None else verdict_text.percent(row.work_per_run_change_percent)


def _groups_table(groups: list[Group], keys: list[str]) -> list[str]:
    if not groups:
        return []
    columns = history_tables.of_groups(groups, keys)
    return plain.table([column.title for column in columns], history_tables.rows_of(columns), text_columns=len(keys))


def _place(change: JobChange) -> str:
    location = change.location
    if location is None:
        return ""
    return _name(summary_text.joined(location.step, location.program, "waiting" if location.is_waiting else None))


def _name(text: str) -> str:
    return shortened_in_middle(text, 24, 35)


def _cells(row: Totals, history: History) -> tuple[str, ...]:
    return (
        f"{row.runs:,}",
        units.duration(row.duration_seconds),
        units.energy(row.energy_kwh),
        units.mass(row.carbon_gco2eq),
        units.percent(wording.share_percent(row, history)),
    )


def _advice(prefix: str, thing: Priority) -> list[str]:
    facts: summary_text.Facts = []
    for each in (thing, *thing.alternatives):
        saves = f"about {wording.saving(each.monthly_saving)}" if each.monthly_saving else None
        facts += [("Do" if each is thing else "Or", wording.action(each, thing)), ("Why", wording.evidence(each))]
        facts += [("Saves", saves), ("See", each.url)]
    return [f"{prefix}Advice for {one_line(_name(thing.subject))}", *plain.facts(facts)]


def _csv(history: History) -> str:
    """With `--by`, the rows of the kind `group` have a column for each key."""
    kinds: dict[str, Sequence[Row | Group]] = {
        "total": [Row(name="", **history.totals.model_dump())],
        "group": history.groups,
        "team": history.teams,
        "month": history.months,
        "repository": history.repositories,
        "workflow": history.workflows,
        "job": history.jobs,
        "step": history.steps,
        "method": history.methods,
    }
    first_keys = ("repository", "workflow", "job")
    last_keys = [key for key in history.by if key not in first_keys]
    rows = []
    for kind, members in kinds.items():
        keys = history.by if kind == "group" else [kind]
        for row in members:
            name = row.name if isinstance(row, Row) else " / ".join(history_tables.key_text(row, key) for key in keys)
            first = [getattr(row, key) for key in first_keys]
            rows.append((kind, name, *first, *row.figures(), *(getattr(row, key, None) for key in last_keys)))
    return csv_table.table(("kind", "name", *first_keys, *FIGURES, *last_keys), rows)
