"""The one path to a report: from a journal, from an earlier report, or from a description of a job."""

import io
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping

import orjson

from cisizer import files, limits, units
from cisizer.errors import InputError
from cisizer.options.option import Group, parsed
from cisizer.options.settings import METHOD_GROUPS, Settings, options_in
from cisizer.options.values import job_seconds, moment, utilization_percent
from cisizer.record.ci import named
from cisizer.record.journal import JOURNAL_VERSION
from cisizer.record.system import TICKS_PER_SECOND
from cisizer.report.model import Comparison, GridReport, Intensity, Overhead, Report
from cisizer.report.recording import DESCRIBED, Header, Recording
from cisizer.report.store import SNIFFED_BYTES, is_journal, parse_report
from cisizer.scoring.aggregate import aggregate
from cisizer.scoring.allocation import job_hardware, job_vcpus
from cisizer.scoring.build_report import build_report
from cisizer.scoring.components import job_components
from cisizer.scoring.grid import LookUp, look_up, method_rank
from cisizer.scoring.readings import parse_header
from cisizer.scoring.slips import duration_slips, utilization_slips
from cisizer.scoring.zone import choose_zone, job_for_zone

# The failures of a service that waiting will not mend.
_TOKEN_OUTCOMES = ("no-token", "unauthorized", "forbidden", "not-in-plan", "sandbox")
_FIRST_FIGURES = "the comparison uses the figures from before the run was scored again"


def score_journal(
    lines: Iterable[bytes], settings: Settings, name: str = "the journal", find_grid: LookUp = look_up
) -> Report:
    """The settings win over those that the journal was recorded with."""
    lines = iter(lines)
    header = parse_header(next(lines, b""), name)
    return _score_readings(header, lines, settings, name, find_grid)


def _score_readings(
    header: Header, lines: Iterable[bytes], settings: Settings, name: str, find_grid: LookUp = look_up
) -> Report:
    settings = settings.at_score(Settings.restore(header.options, METHOD_GROUPS))
    header = header.model_copy(update={"budgets": header.budgets | settings.budgets()})
    recording = aggregate(header, lines, job_vcpus(header, settings), name)
    report = build_report(recording, settings, _look_up(recording, settings, find_grid))
    return with_overhead(report, recording.recorder_cpu_seconds)


def score_report(earlier: Report, settings: Settings, name: str = "the report") -> Report:
    """The settings win over those that the report was scored with."""
    if earlier.recording is None:
        raise InputError(f"{name} cannot be scored again, as its `recording` section is missing")
    recording = _whole_recording(earlier, earlier.recording)
    stored = Settings.restore(recording.header.options, METHOD_GROUPS)
    settings = _keeping_the_name(recording.header, settings).at_score(stored)
    grid = _look_up(recording, settings)
    if _asks_for_the_same_grid(settings, stored, grid, earlier) and _is_worse(grid, earlier):
        grid = _grid_of(earlier, grid)
    report = build_report(recording, settings, grid)

    power_options = [option.name for option in options_in([Group.POWER])]
    has_same_power_options = _agree(settings, stored, power_options)
    increase = [limit for limit in earlier.limits if limit.name == "increase_percent"]
    kept = {
        "overhead": earlier.overhead,
        "comparison": _kept_comparison(earlier, report),
        "limits": [*report.limits, *increase],
        "warnings": [*report.warnings, *_correction_warnings(earlier, report, has_same_power_options)],
    }
    return report.model_copy(update=kept)


def score_on_its_own_grid(earlier: Report, recording: Recording, settings: Settings) -> Report:
    """Like `score_report`, but with the grid figures that the report has, so that no service is asked."""
    recording = _whole_recording(earlier, recording)
    grid = GridReport.model_validate(earlier, from_attributes=True)
    intensities = earlier.intensity.slices_g_per_kwh
    if len(intensities) != len(recording.slices):
        intensities = [earlier.carbon_intensity_g_per_kwh] * len(recording.slices)
    stored = Settings.restore(recording.header.options, METHOD_GROUPS)
    hardware = job_hardware(recording.header, stored)
    of_the_model = job_components(recording, hardware, stored).credits
    power_credits = {(credit.name, credit.used_for) for credit in (*hardware.credits, *of_the_model)}
    changes = {
        "intensity": earlier.intensity.model_copy(update={"slices_g_per_kwh": intensities}),
        "credits": [each for each in earlier.credits if (each.name, each.used_for) not in power_credits],
        "warnings": earlier.intensity.warnings,
    }
    # The table of regions may have another PUE by now.
    settings = settings.at_score(stored.replace(pue=earlier.pue))
    return build_report(recording, settings, grid.model_copy(update=changes))


def _whole_recording(earlier: Report, recording: Recording) -> Recording:
    """The report's recording, with what only the report itself may hold: its budgets, its job and its exit status."""
    from_the_report = {
        "budgets": {limit.name: limit.limit for limit in earlier.limits if limit.name != "increase_percent"},
        "ci": earlier.ci or recording.header.ci,
        "run_id": earlier.run_id or recording.header.run_id,
        "enclosing_run_ids": earlier.enclosing_run_ids or recording.header.enclosing_run_ids,
    }
    header = recording.header.model_copy(update=from_the_report)
    return recording.upgraded().model_copy(update={"header": header, "exit_status": earlier.exit_status})


def _keeping_the_name(stored: Header, settings: Settings) -> Settings:
    """The variable names the job that is running now, so only the flag renames a stored one."""
    has_a_name = stored.ci is not None and bool(stored.ci.job)
    return settings.without_variable("job_name") if has_a_name else settings


def _kept_comparison(earlier: Report, report: Report) -> Comparison | None:
    comparison = earlier.comparison
    # The last digit of a sum differs between versions of Python.
    same_energy = math.isclose(report.energy_kwh, earlier.energy_kwh)
    same_carbon = math.isclose(report.carbon_gco2eq, earlier.carbon_gco2eq)
    if comparison is None or (same_energy and same_carbon):
        return comparison
    notes = list(dict.fromkeys([*comparison.notes, _FIRST_FIGURES]))
    return comparison.model_copy(update={"notes": notes})


def _correction_warnings(earlier: Report, report: Report, has_same_power_options: bool) -> list[str]:
    """Says why the energy is not what an earlier release stored, where no new option explains it."""
    recording = earlier.recording
    if recording and recording.loads_are_the_hosts:
        host_cpus = recording.header.host_cpus
        if host_cpus not in (recording.vcpus, report.cpu.vcpus) and report.cpu.cpu_seconds:
            return [
                f"this run was first scored as if its CPU time were spread over all {host_cpus:g} of the host's CPUs; "
                f"it is now charged to the job's {units.vcpus(report.cpu.vcpus)}, which corrects the energy"
            ]
    if has_same_power_options and not math.isclose(report.energy_raw_kwh, earlier.energy_raw_kwh, rel_tol=0.001):
        return [
            f"the average power was {earlier.average_power_watts:.4g} W and is now {report.average_power_watts:.4g} W "
            "with the same options, because this cisizer has other figures for the hardware or its power model"
        ]
    return []


def _agree(settings: Settings, stored: Settings, names: Iterable[str]) -> bool:
    return all(getattr(settings, name) == getattr(stored, name) for name in names)


def with_overhead(report: Report, cpu_seconds: float | None) -> Report:
    """Add to what the report says that cisizer cost."""
    if cpu_seconds is None:
        return report
    before = report.overhead.cpu_seconds if report.overhead else 0.0
    return report.model_copy(update={"overhead": Overhead(cpu_seconds=before + cpu_seconds)})


def _look_up(recording: Recording, settings: Settings, find_grid: LookUp = look_up) -> GridReport:
    header = recording.header
    return find_grid(settings, header.ci, header.start_unix_seconds, [span.seconds for span in recording.slices])


def _asks_for_the_same_grid(settings: Settings, stored: Settings, grid: GridReport, earlier: Report) -> bool:
    """The zone may have been named in another way. Another provider or a fixed intensity asks for other data."""
    # A report names a sub-zone only if its service answered, and otherwise the country.
    sub_zone = choose_zone(settings, earlier.ci).typed
    same_sub_zone = sub_zone is not None and sub_zone == choose_zone(stored, earlier.ci).typed
    same_zone = same_sub_zone or grid.carbon_zone == earlier.carbon_zone
    same_data = _agree(settings, stored, ("carbon_provider", "carbon_intensity"))
    same_nowcast = settings.nowcast == stored.nowcast or earlier.intensity.method != "nowcast"
    return same_zone and same_data and same_nowcast


def _is_worse(grid: GridReport, earlier: Report) -> bool:
    """A service that is down today, or has less to give, must not turn a good figure into a guess."""
    if len(earlier.intensity.slices_g_per_kwh) != len(grid.intensity.slices_g_per_kwh):
        return False
    now, before = _rank(grid.intensity), _rank(earlier.intensity)
    failed = [attempt.provider for attempt in grid.intensity.attempts if attempt.outcome != "ok"]
    # A sub-zone's figure is better than any for its country.
    is_no_better = now == before or grid.carbon_zone != earlier.carbon_zone
    return now > before or (is_no_better and earlier.carbon_source in failed)


def _rank(intensity: Intensity) -> tuple[int, float]:
    """Lower is better. Of two figures that were carried forward, the one from newer data is."""
    is_carried = intensity.method in ("latest", "nowcast")
    newest = intensity.observed_at.timestamp() if intensity.observed_at and is_carried else 0.0
    return method_rank(intensity.method), -newest


def _grid_of(earlier: Report, now: GridReport) -> GridReport:
    kept = f"{earlier.carbon_source} has nothing as good now, so the report's own grid figures are kept"
    causes = [tried.detail for tried in now.intensity.attempts if tried.outcome in _TOKEN_OUTCOMES and tried.detail]
    changes = {
        "carbon_zone_choice": now.carbon_zone_choice,
        "warnings": list(dict.fromkeys([*earlier.intensity.warnings, *causes, kept])),
    }
    return GridReport.model_validate(earlier, from_attributes=True).model_copy(update=changes)


def score_file(path: str, settings: Settings) -> Report:
    with files.opened(path) as file:
        start = file.peek(SNIFFED_BYTES)
        encoding = files.encoding_of(start)
        if not is_journal(start.decode(encoding, "ignore")):
            text = files.read_text(file, path, limits.REPORT_BYTES)
            return score_report(parse_report(text, path), settings, path)
        if settings.output and files.is_same(settings.output, path):
            raise InputError(f"--output would overwrite the journal {path}")
        if os.fstat(file.fileno()).st_size > limits.JOURNAL_BYTES:
            raise files.too_large(path, limits.JOURNAL_BYTES)
        lines = _lines(io.TextIOWrapper(file, encoding, errors="replace"), path)
        header = parse_header(next(lines, b""), path)
        return _score_readings(header, lines, _keeping_the_name(header, settings), path)


def _lines(text: io.TextIOBase, name: str) -> Iterator[bytes]:
    while line := text.readline(limits.JOURNAL_LINE_BYTES):  # With a limit, a file without line ends fills no memory.
        if len(line) == limits.JOURNAL_LINE_BYTES:
            raise files.too_large(f"a line of {name}", limits.JOURNAL_LINE_BYTES)
        content = line.strip("\ufeff \t\n")
        if content:
            yield content.encode()


def score_description(duration: str, utilization: str, at: str | None, settings: Settings, prefix: str = "") -> Report:
    """`score_estimate` for values as the user typed them. `prefix` goes before their names in a message."""
    seconds = parsed(job_seconds, duration, f"{prefix}duration")
    percent = parsed(utilization_percent, utilization, f"{prefix}utilization")
    start = None if at is None else parsed(moment, at, f"{prefix}at")
    warnings = [*utilization_slips(utilization, percent), *duration_slips(duration, seconds)]
    return score_estimate(seconds, percent, start, settings, warnings=warnings)


def score_estimate(
    duration_seconds: float,
    utilization_percent: float,
    at: float | None,
    settings: Settings,
    known: Mapping[str, object] | None = None,
    find_grid: LookUp = look_up,
    warnings: Iterable[str] = (),
) -> Report:
    """`at` is the start; without it the job has just ended. `known` has further fields of the journal's header."""
    vcpus = settings.stated_vcpus() or 1.0
    job = None if known else job_for_zone(settings)
    header = {
        "cisizer_journal": JOURNAL_VERSION,
        "start_unix_seconds": time.time() - duration_seconds if at is None else at,
        "interval_seconds": max(duration_seconds, 1.0),
        "scope": "host",
        "scope_reason": DESCRIBED,
        "scope_by": "description",
        "vcpus": vcpus,
        "host_cpus": vcpus,
        "ci": named(job.model_dump() if job else None, settings.job_name),
        "warnings": list(warnings),
        **(known or {}),
    }
    ticks = duration_seconds * vcpus * TICKS_PER_SECOND
    first = {"t": 0, "busy_ticks": 0, "all_ticks": 0}
    last = {"t": duration_seconds, "busy_ticks": ticks * (utilization_percent / 100), "all_ticks": ticks}
    return score_journal(map(orjson.dumps, (header, first, last)), settings, find_grid=find_grid)
