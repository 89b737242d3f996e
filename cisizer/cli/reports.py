"""The commands that make, print and compare reports after the fact."""

import os
from typing import Annotated, Any

import typer

from cisizer import log
from cisizer.cli.common import (
    OutputFile,
    ReportFormat,
    ReportPaths,
    at_option,
    format_option,
    keep_inputs,
    output_path,
    print_report,
    show,
    takes,
)
from cisizer.errors import InputError
from cisizer.finish import LIMIT_EXCEEDED
from cisizer.options.option import Group, parsed
from cisizer.options.settings import SCORING, Settings
from cisizer.render.formats import render


@takes(*SCORING, Group.JOB, Group.OUTPUT)
def score_command(
    settings: Settings,
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A report, or a journal that --journal kept. Use - for standard input."),
    ],
    output_format: ReportFormat = "text",
) -> None:
    """Calculate an earlier run's energy and carbon again.

    Give options to see what another place or other hardware would change. With no options, it only takes in the
    grid data that has been published since the run.
    """
    from cisizer.scoring.score import score_file

    print_report(score_file(file, settings), settings, output_format)


@takes(*SCORING, Group.JOB, Group.OUTPUT, common=("cpu", "vcpus"))
def estimate_command(
    settings: Settings,
    duration: Annotated[
        str,
        typer.Option("--duration", metavar="TIME", help="How long the job runs, such as 90s, 10m or 1h30m. Required."),
    ],
    utilization: Annotated[
        str,
        typer.Option(
            "--utilization", metavar="PERCENT", help="How busy the job's CPUs are on average, from 0 to 100. Required."
        ),
    ],
    at: Annotated[
        str | None,
        at_option("When the job starts: now, or a time such as 2026-05-20T09:00Z. Default: it has just ended."),
    ] = None,
    output_format: ReportFormat = "text",
) -> None:
    """Estimate a job's energy and carbon from your description of it.

    Nothing is run, and nothing is detected about this machine. The job has one CPU of an average server unless
    you give --vcpus and --cpu.
    """
    from cisizer.scoring.score import score_description

    report = score_description(duration, utilization, at or None, settings, prefix="--")
    print_report(report, settings, output_format)


@takes()
def render_command(
    settings: Settings,
    report: Annotated[str, typer.Argument(metavar="REPORT", help="A JSON report. Use - for standard input.")],
    output_format: ReportFormat = "text",
    output: OutputFile = None,
) -> None:
    """Print a report in another format."""
    from cisizer.report.store import load_report

    keep_inputs(output, [report])
    show(render(load_report(report), output_format), output_path(output))


@takes(Group.INCREASE)
def compare_command(
    settings: Settings,
    baseline: Annotated[
        str, typer.Argument(metavar="BASELINE", help="An earlier report, or a folder, zip or JSON Lines file of them.")
    ],
    current: Annotated[str, typer.Argument(metavar="CURRENT", help="The report to judge. Use - for standard input.")],
    output_format: Annotated[str, format_option(("text", "markdown", "json"))] = "text",
    output: OutputFile = None,
) -> None:
    """Show how a run differs from earlier runs, and why.

    The change is split into three causes: the job did more work, it ran on other hardware, or its electricity
    was dirtier. --max-increase looks only at the work. If BASELINE holds many reports, the run is compared with
    the median of the same job's recent runs.
    """
    from cisizer.gate.verdict import gate
    from cisizer.render.comparison_text import render
    from cisizer.report.store import load_report

    keep_inputs(output, [baseline, current])
    comparison, limits = gate(baseline, load_report(current), settings.max_increase)
    show(render(comparison, limits, output_format), output_path(output))
    raise typer.Exit(LIMIT_EXCEEDED if any(limit.exceeded for limit in limits) else 0)


def _text_option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


_SINCE = "The first day, by a run's start in UTC: such as 2026-10-01, 2026-10, 2026-Q4, or 30d for 30 days ago."
_BY = "Group the runs by month, quarter, year, team, repository, workflow, job or zone, or by several."
_TEAMS = "A CSV file with the columns repository and team. * stands for any text."
_POWER_MODEL = "Score every run again with this power model, such as fitted. No file is changed, and no service asked."
_EMBODIED = "Score every run again with its share of the carbon from manufacturing the server."
_WUE = "Also give the water used, at so many litres for each kWh before the data centre's overhead."


@takes(Group.PRICE, common=("price_per_minute",))
def history_command(
    settings: Settings,
    paths: ReportPaths,
    since: Annotated[str | None, _text_option("--since", "DATE", _SINCE)] = None,
    until: Annotated[str | None, _text_option("--until", "DATE", "The last day, which is included.")] = None,
    by: Annotated[list[str] | None, _text_option("--by", "KEY[,KEY]", _BY)] = None,
    teams: Annotated[str | None, _text_option("--teams", "FILE", _TEAMS)] = None,
    power_model: Annotated[str | None, _text_option("--power-model", "NAME", _POWER_MODEL)] = None,
    embodied: Annotated[bool | None, typer.Option("--embodied/--no-embodied", help=_EMBODIED)] = None,
    wue: Annotated[str | None, _text_option("--wue", "LITRES_PER_KWH", _WUE)] = None,
    html: Annotated[
        str | None, _text_option("--html", "FILE", "Also write an HTML page with charts to this file.")
    ] = None,
    output_format: Annotated[str, format_option(("text", "markdown", "json", "csv"))] = "text",
    output: OutputFile = None,
) -> None:
    """Show totals, changes, waste and advice over many reports.

    A run counts once, even if it is stored twice or ran inside another run. Files that are not reports are
    skipped, with a warning. --format markdown gives a statement for a sustainability report.
    """
    from cisizer.history import selection
    from cisizer.history.summarize import summarize
    from cisizer.history.teams import read_teams
    from cisizer.render import history_text, history_wording
    from cisizer.report.reader import Reader, progress

    rescoring = {"power_model": power_model or None, "embodied": None if embodied is None else str(embodied)}
    chosen = selection.Selection(
        since=parsed(selection.days_of, since, "--since")[0] if since else None,
        until=parsed(selection.days_of, until, "--until")[1] if until else None,
        by=parsed(selection.keys_of, ",".join(by), "--by") if by else (),
        teams=read_teams(os.path.expanduser(teams)) if teams else None,
        rescoring=Settings().replace(**rescoring) if any(rescoring.values()) else None,
        litres_per_kwh=parsed(selection.litres_per_kwh, wue, "--wue") if wue else None,
        usd_per_minute=settings.price_per_minute,
    )
    if chosen.since and chosen.until and chosen.since > chosen.until:
        raise InputError(f"--since {chosen.since} is after --until {chosen.until}")
    if "team" in chosen.by and not teams:
        raise InputError("--by team needs --teams, a CSV file with the columns repository and team")
    named_files = [os.path.realpath(output_path(path)) for path in (output, html, teams) if path and path != "-"]
    if len(set(named_files)) < len(named_files):
        raise InputError("--output, --html and --teams each need a file of their own")
    keep_inputs(output, paths)
    keep_inputs(html, paths)
    with progress(paths) as on_read:
        history = summarize(paths, Reader(on_read), chosen)
    for notice in [*history_wording.skip_notices(history), *history_wording.doubts(history)]:
        log.warning(notice)
    if html != output_path(output):  # With `--html -`, the page takes the place of the usual output.
        show(history_text.render(history, output_format), output_path(output))
    if html:
        from cisizer.render.history_page import page

        show(page(history), html)
