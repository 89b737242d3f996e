"""The sentences that a history's text, statement and page share. A report's own text is not escaped in them."""

from collections.abc import Sequence

from cisizer import units
from cisizer.attempts import doubts_about_runs
from cisizer.history.results import History, JobChange, Priority
from cisizer.history.totals import Cost, Row, Totals, folded
from cisizer.render import summary_text, verdict_text
from cisizer.report.model import Location
from cisizer.report.recording import WHOLE_JOB
from cisizer.text import counted

_MOST_NOTICES = 50


def skip_notices(history: History) -> list[str]:
    notices = [f"skipped: {reason}" for reason in history.skipped[:_MOST_NOTICES]]
    more = history.skipped_count - len(notices)
    return notices + ([f"skipped: {more:,} more"] if more else [])


def doubts(history: History) -> list[str]:
    found = doubts_about_runs(history.ambiguous_runs, history.guessed_runs)
    if history.jobs_without_figures:
        found.append(
            f"the totals lack {counted(history.jobs_without_figures, 'job')} with neither a report nor an estimate: "
            "pull again, and describe their runners with --runner"
        )
    basis = history.basis
    runs = history.totals.runs
    if 0 < basis.runs_with_embodied < runs:
        found.append(
            f"only {basis.runs_with_embodied:,} of the {runs:,} runs give their embodied carbon: "
            "--embodied adds the others"
        )
    if basis.runs_not_rescored:
        found.append(
            f"{counted(basis.runs_not_rescored, 'run')} could not be scored again, and kept the stored figures"
        )
    found += [f"{text.removesuffix('.')} ({counted(count, 'run')})" for text, count in basis.rescoring_warnings.items()]
    for zone in folded(basis.unknown_zones, _MOST_NOTICES):
        found.append(
            f"the zone {zone.name} is not known, so a flat 380 g/kWh stands in for {counted(zone.runs, 'run')}, and "
            "that carbon may be far off"
        )
    if history.teams and not any(row.repository for row in history.repositories):
        found.append("these runs name no repository, so --teams gives them no team")
    elif history.teams and not any(row.team for row in history.teams):
        found.append("no row of --teams fits any of these repositories: write them as owner/name")
    if history.groups and history.groups[-1].groups > 1:
        found.append(
            f"the last {history.groups[-1].groups:,} groups are one row: choose fewer keys or a shorter period"
        )
    return found


def likely_range(totals: Totals) -> str | None:
    if totals.carbon_gco2eq_range is None:
        return None
    low, high = totals.carbon_gco2eq_range
    return f"{units.mass(low)} to {units.mass(high)}"


def modelled_share(history: History) -> str:
    if not history.basis.metered_energy_kwh:
        return "The watts are modelled from CPU use, and no meter gave them"
    share = units.percent(share_percent(Totals(energy_kwh=history.basis.metered_energy_kwh), history))
    return f"A meter gave {share} of the energy, and any other is modelled from CPU use"


def trend(history: History) -> str | None:
    if history.trend is None:
        return None
    found = history.trend
    changes = {
        "energy": found.energy_change_percent,
        "CO₂eq": found.carbon_change_percent,
        "work a run": found.work_per_run_change_percent,
    }
    return f"the last {found.period_days} days against the {found.period_days} before: " + summary_text.joined(
        *(f"{name} {verdict_text.percent(change)}" for name, change in changes.items() if change is not None),
        f"runs {found.earlier.runs:,} → {found.recent.runs:,}",
    )


def left_out(history: History) -> str:
    return summary_text.joined(
        counted(history.duplicates, "duplicate") if history.duplicates else None,
        f"{counted(history.nested_runs, 'run')} already counted in an enclosing run" if history.nested_runs else None,
        f"{history.skipped_count:,} damaged or foreign" if history.skipped_count else None,
    )


def dollars(usd: float) -> str:
    return f"${abs(usd):,.{0 if abs(usd) >= 100 else 2}f}"


def minutes(count: float) -> str:
    return counted(round(abs(count)), "runner minute")


def saving(monthly: Cost) -> str:
    """Money first, where there is any."""
    gains = []
    losses = []
    usd = monthly.usd or 0
    if usd >= 0.005:
        gains.append(dollars(usd))
    elif usd <= -0.005:
        losses.append(dollars(usd))
    billed = round(monthly.runner_minutes)
    if billed > 0:
        gains.append(minutes(billed))
    elif billed < 0:
        losses.append(minutes(billed))
    gains.append(f"{units.mass(monthly.carbon_gco2eq)} CO₂eq")
    adds = f", and adds {with_and(losses)}" if losses else ""
    return f"{with_and(gains)} a month{adds}"


def with_and(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    if len(words) <= 1:
        return "".join(words)
    *others, last = words
    return f"{', '.join(others)} and {last}"


def measured_share(history: History) -> str | None:
    totals = history.totals
    if not totals.estimated_runs:
        return None
    share = units.percent(100 - share_percent(Totals(energy_kwh=history.estimated_energy_kwh), history))
    return (
        f"{totals.runs - totals.estimated_runs:,} of the {counted(totals.runs, 'run')} and {share} of the energy were "
        "measured. The rest is estimated from each job's times and runner"
    )


def default_zone_note(history: History) -> str | None:
    if not history.default_zone_runs:
        return None
    return (
        f"{history.default_zone_runs:,} of the {history.totals.runs:,} reports use the default zone, because nothing "
        "said where they ran, so the carbon may be far off: set --carbon-zone in those jobs"
    )


def basis(history: History) -> str:
    count = round(history.recent_days)
    days = "day" if count == 1 else counted(count, "day")
    scaled = f"Monthly figures are scaled from the last {days}."
    prices = f"Hosted runners have their list prices of {history.prices_date}, with no free minutes taken off."
    return summary_text.joined(
        scaled if history.priorities else None, prices if history.usd is not None else None, separator=" "
    )


def marked_steps(history: History) -> list[Row]:
    """Empty if no job has steps, as the table would only repeat the jobs."""
    return [] if all(row.name == WHOLE_JOB for row in history.steps) else history.steps


def wasted(history: History) -> str | None:
    waste = history.waste
    if not waste.runs:
        return None
    kinds = {
        "failed": waste.failed.runs,
        "cancelled": waste.cancelled.runs,
        "passed but ran again": waste.repeated.runs - waste.repeated_runs_without_status,
        "ran again after an unknown result": waste.repeated_runs_without_status,
    }
    counts = ", ".join(f"{runs:,} {words}" for words, runs in kinds.items() if runs)
    cost = f" ({'at least ' if history.unpriced_runs else ''}{dollars(waste.usd)})" if waste.usd else ""
    billed = f" and {minutes(waste.runner_minutes)}{cost}" if round(waste.runner_minutes) else ""
    share = units.percent(share_percent(waste, history))
    return f"{share} of the energy{billed} went to runs that were of no use: {counts}"


def change_cells(change: JobChange) -> tuple[str, str, str, str]:
    """Its date, its commit, its size and the job's duration."""
    durations = f"{units.duration(change.duration_before_seconds)} → {units.duration(change.duration_after_seconds)}"
    size = verdict_text.percent(round(change.change_percent))
    return str(change.time.date()), (change.commit or "")[:7], size, durations


def share_percent(part: Totals, history: History) -> float:
    whole_kwh = history.totals.energy_kwh
    return min(100.0, 100 * part.energy_kwh / whole_kwh) if whole_kwh else 0.0


def evidence(thing: Priority) -> str:
    return f"{thing.evidence}. {where(thing.location)}" if thing.location else thing.evidence


def where(location: Location | None) -> str:
    return f"Most of it is {verdict_text.where(location)}" if location else ""


def action(option: Priority, thing: Priority) -> str:
    """An alternative may be for one job of a region, or for the region of a job."""
    return option.action if option.subject == thing.subject else f"For {option.subject}: {option.action}"
