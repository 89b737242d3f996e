"""A history as a statement that can go into a sustainability report. The page shows the same sections."""

import time
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from cisizer import units
from cisizer.history.results import History
from cisizer.history.totals import Row
from cisizer.power.models import describe_coverage
from cisizer.render import history_tables, markdown, summary_text
from cisizer.render import history_wording as wording
from cisizer.render.history_tables import Column
from cisizer.report.base import utc
from cisizer.text import counted
from cisizer.version import __version__
from static_tables.zones import zone_label

_MOST_NAMES = 6
_POWER_MODELS = {
    "ccf-linear": "Cloud Carbon Footprint's straight line from idle to full load",
    "teads-curve": "the Teads curve",
    "green-algorithms": "Green Algorithms' formula",
    "specpower": "a fit to SPECpower's results",
    "fitted": "a fit to the meter readings of ordinary servers",
    "rapl": "the processor's own meter",
}
_GRID_SOURCES = {
    "energy-charts": "Energy Charts' generation by fuel at the time",
    "neso": "NESO's generation by fuel at the time",
    "electricity-maps": "Electricity Maps' figure at the time",
    "ffe-projection": "FfE's projection",
    "annual": "Ember's yearly mean",
    "static": "a table of typical values",
    "fallback": "a flat 380 g/kWh, as the zone is not known",
    "user-provided": "a figure that was set by hand",
}
_NOT_KNOWN_TO_BE_LIFE_CYCLE = ("ffe-projection", "fallback", "user-provided")


class Section(NamedTuple):
    title: str
    points: list[str]
    """Whole sentences. A report's own text is not escaped in them."""


def render(history: History) -> str:
    blocks = [
        f"# Energy and carbon of CI, {period(history)}",
        markdown.escape(opening(history)),
        markdown.table(("", "Amount", "Likely range"), results(history)),
    ]
    for title, columns in _breakdowns(history):
        blocks += [f"## {title}", _table(columns)]
    for section in sections(history):
        blocks += [f"## {section.title}", "\n".join(f"- {markdown.escape(point)}" for point in section.points)]
    return "\n\n".join(blocks) + "\n"


def period(history: History) -> str:
    """Such as "2026-Q4", or two days."""
    first, last = _days(history)
    if history.since and history.until and first.year == last.year and first.day == 1:
        is_month_end = date.fromordinal(last.toordinal() + 1).day == 1
        if is_month_end and (first.month, last.month) == (1, 12):
            return str(first.year)
        if is_month_end and last.month % 3 == 0 and first.month == last.month - 2:
            return f"{first.year}-Q{last.month // 3}"
    return str(first) if first == last else f"{first} to {last}"


def _days(history: History) -> tuple[date, date]:
    return history.since or history.first_start_time.date(), history.until or history.last_start_time.date()


def opening(history: History) -> str:
    first, last = _days(history)
    first_run, last_run = history.first_start_time.date(), history.last_start_time.date()
    runs = counted(history.totals.runs, "run")
    text = f"This is the footprint of {runs} of CI jobs that began from {first} to {last}, in UTC."
    if history.until and history.until >= utc(time.time()).date():
        text += " The period is not over yet."
    if (first_run - first).days > 7 or (last - last_run).days > 7:
        text += f" There are reports only from {first_run} to {last_run}."
    return text


def results(history: History) -> list[tuple[str, str, str]]:
    totals = history.totals
    rows = [
        ("Electricity", units.energy(totals.energy_kwh), ""),
        (
            "Its carbon" if _set_by_hand(history) else "Its carbon, location-based",
            f"{units.mass(totals.carbon_gco2eq)} CO₂eq",
            wording.likely_range(totals) or "",
        ),
    ]
    if totals.embodied_gco2eq is not None:
        rows.append(("Embodied carbon, not included above", f"{units.mass(totals.embodied_gco2eq)} CO₂eq", ""))
    if totals.water_litres is not None:
        rows.append(("Water", history_tables.water(totals.water_litres), ""))
    return rows


def _set_by_hand(history: History) -> bool:
    """Such an intensity may be a supplier's, which is market-based."""
    return any(row.name == "user-provided" for row in history.basis.grid_sources)


def _breakdowns(history: History) -> list[tuple[str, list[Column]]]:
    found = []
    if history.groups:
        found.append((history_tables.title_of(history.by), history_tables.of_groups(history.groups, history.by)))
    if history.teams and "team" not in history.by:
        found.append(("By team", history_tables.of_groups(history.teams, ["team"])))
    return found


def _table(columns: Sequence[Column]) -> str:
    text_columns = sum(column.values is None for column in columns)
    return markdown.table(
        [column.title for column in columns], history_tables.rows_of(columns), text_columns=text_columns
    )


def sections(history: History) -> list[Section]:
    found = [
        Section("How sure the figure is", _certainty(history)),
        Section("What it covers", _coverage(history)),
        Section("Where it belongs under the GHG Protocol", _protocol(history)),
        Section("Method", _method(history)),
        Section("Data", _credits(history)),
    ]
    return [section for section in found if section.points]


def _credits(history: History) -> list[str]:
    uses: dict[str, list[str]] = {}
    for credit in history.basis.credits:
        uses.setdefault(summary_text.publisher(credit), []).append(credit.used_for)
    return [f"{publisher}: {'; '.join(used_for)}." for publisher, used_for in uses.items()]


def _certainty(history: History) -> list[str]:
    basis = history.basis
    totals = history.totals
    measured = wording.measured_share(history) or f"The CPU use of all {counted(totals.runs, 'run')} was measured"
    points = [f"{measured}.", f"{wording.modelled_share(history)}."]
    if totals.carbon_gco2eq_range:
        points.append(
            "The likely range is the sum of the runs' own 80 % ranges. All runs share the power model's error, so it "
            "does not average away."
        )
    if totals.carbon_gco2eq_range and basis.runs_without_a_range:
        points.append(f"The others' mean range is given to {counted(basis.runs_without_a_range, 'run')} without one.")
    if basis.runs_with_an_older_range:
        points.append(
            f"An earlier release stored the range of {counted(basis.runs_with_an_older_range, 'run')}, and it may "
            "be too narrow. --power-model calculates it again."
        )
    for row in basis.assumed_zones:
        points.append(
            f"Nothing said where {_runs_and_share(row, history)} ran, so {zone_label(row.name)} was assumed. "
            "That carbon may be far off, and the range does not allow for it."
        )
    for row in basis.usual_zones:
        points.append(
            f"The platform's usual zone, {zone_label(row.name)}, was assumed for {_runs_and_share(row, history)} "
            "on its hosted runners."
        )
    if basis.runs_with_an_unexplained_zone:
        unexplained = counted(basis.runs_with_an_unexplained_zone, "run")
        points.append(f"The zone of {unexplained} may have been assumed: the reports do not say how it was chosen.")
    elif not (basis.assumed_zones or basis.usual_zones or basis.unknown_zones):
        points.append("No zone was assumed.")
    if history.skipped_count:
        points.append(f"Files or lines that could not be read as reports, and are left out: {history.skipped_count:,}.")
    return points + [f"{doubt[0].upper()}{doubt[1:]}." for doubt in wording.doubts(history)]


def _coverage(history: History) -> list[str]:
    basis = history.basis
    low, high = basis.pue_range
    pue = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    points = [
        f"The electricity is that of {_shares(basis.coverage, {}, history)}, for as long as each job was recorded. "
        f"It includes the data centre's overhead, at a PUE of {pue}."
    ]
    cpu_only = describe_coverage(["cpu"], from_own_watts=False)
    if any(row.name == cpu_only for row in basis.coverage):
        points.append(
            "Where it is the CPU only, memory, disks, fans and power supplies are left out of the figure and of any "
            "range. --power-model fitted estimates the whole machine."
        )
    points.append(
        "It leaves out jobs that have no report, runners that wait between jobs, the network, the storage of artifacts "
        "and caches, the CI platform's own servers, and any GPU that was not metered."
    )
    if history.totals.embodied_gco2eq is None:
        points.append("The carbon of making the hardware is left out. --embodied estimates it.")
    else:
        points.append(
            "Embodied carbon is the jobs' share, by their time and size, of making the servers. It is a rough figure, "
            "and has no range."
        )
    if basis.litres_per_kwh is not None:
        points.append(
            f"Water is {basis.litres_per_kwh:g} litres for each kWh before the overhead. It is that used in the data "
            "centre, and not in power stations."
        )
    return points


def _protocol(history: History) -> list[str]:
    """By the Scope 2 Guidance of 2015, and the Scope 3 Standard of 2011 with its calculation guidance."""
    carbon = {
        row.name: f"{units.energy(row.energy_kwh)}, {units.mass(row.carbon_gco2eq)} CO₂eq"
        for row in history.basis.runners
    }
    sources = history.basis.grid_sources
    unknown = [row for row in sources if row.name in _NOT_KNOWN_TO_BE_LIFE_CYCLE]
    points = []
    if unknown:
        points.append(
            "cisizer cannot say whether a grid factor is location-based or market-based, or whether it covers the "
            f"life cycle, where it comes from {_shares(unknown, _GRID_SOURCES, history)}."
        )
    if len(unknown) < len(sources):
        points += [
            f"The {'rest of the ' if unknown else ''}figure is location-based: it uses each grid's average, and no "
            "renewable contracts or certificates.",
            "Its grid factors are life-cycle ones, so they include fuel supply and building the power stations. "
            "Nothing is added for losses in the grid.",
        ]
    return [
        *points,
        f"Runners that the CI platform hosts ({carbon.get('hosted', 'none')}) and machines in a named cloud region "
        f"({carbon.get('cloud', 'none')}) are purchased services. They usually go into Scope 3, category 1, and so may "
        "their embodied carbon.",
        f"The other runners ({carbon.get('other', 'none')}) go there too if they are rented by use. The electricity of "
        "your own machines is Scope 2, and is probably in your report already, through its bills.",
        "Scope 2 counts only the power stations' own emissions, so it needs the kWh times a factor for generation "
        "alone, and in many countries a market-based figure too. Fuel supply and grid losses are Scope 3, category 3.",
        "Making your own machines is Scope 3, category 2, in full in the year of purchase. An embodied share, which is "
        "spread over their life, does not belong there.",
    ]


def _method(history: History) -> list[str]:
    basis = history.basis
    copies = f" Further copies that were left out: {history.duplicates:,}." if history.duplicates else ""
    return [
        "Carbon is each job's watts times its duration, the PUE, and the grid's intensity where and when it ran.",
        f"Watts come from {_shares(basis.power_models, _POWER_MODELS, history, with_name=True)}.",
        f"The grid's intensity comes from {_shares(basis.grid_sources, _GRID_SOURCES, history)}.",
        f"Each run counts once, in the period in which it began.{copies}",
        f"This statement was made with cisizer {__version__}.",
    ]


def _runs_and_share(row: Row, history: History) -> str:
    return f"{counted(row.runs, 'run')} ({units.percent(wording.share_percent(row, history))} of the energy)"


def _shares(rows: Sequence[Row], words: dict[str, str], history: History, *, with_name: bool = False) -> str:
    parts = []
    for row in rows[:_MOST_NAMES]:
        asides = [row.name] if with_name and row.name in words else []
        if len(rows) > 1 or row.runs < history.totals.runs:
            asides.append(f"{units.percent(wording.share_percent(row, history))} of the energy")
        parts.append(words.get(row.name, row.name) + (f" ({', '.join(asides)})" if asides else ""))
    if len(rows) > _MOST_NAMES:
        parts.append("others")
    *others, last = parts
    return f"{'; '.join(others)}; and {last}" if others else last
