"""Judges a report against its budgets and its baseline, and splits a change into work, hardware and grid."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from statistics import fmean, median
from typing import TYPE_CHECKING, Literal, NamedTuple

from cisizer import files
from cisizer.errors import InputError
from cisizer.gate.location import breakdown_of, locate
from cisizer.gate.normalize import NEGLIGIBLE, Normalizer, shared_meters, unjudged_meters
from cisizer.record.system import TICKS_PER_SECOND
from cisizer.report.identity import is_measured
from cisizer.report.model import Causes, Change, Comparison, Limit, Report, StepChanges
from cisizer.text import well_formed

if TYPE_CHECKING:
    from cisizer.gate.baseline import Baseline
    from cisizer.options.settings import Settings

STEPS_IN_A_REPORT = 10
_SCOPES = {"process": "the command's own processes", "cgroup": "the job's cgroup", "host": "the whole host"}
"""From the narrowest to the widest."""
JITTER_SECONDS = 0.1
_SHORTEST_SECONDS = 1 / TICKS_PER_SECOND  # A percentage of anything shorter says nothing.
# Three standard deviations, estimated from the median absolute deviation, which one odd run cannot inflate.
_DEVIATIONS = 3 * 1.4826


class _Figures(NamedTuple):
    duration_seconds: float = 0.0
    cpu_seconds: float = 0.0
    """NaN if a report does not give it."""
    energy_kwh: float = 0.0
    carbon_gco2eq: float = 0.0


def judge(report: Report, settings: Settings) -> Report:
    """The report with its limits and comparison. A baseline that cannot be used is only a warning."""
    limits = [Limit.of(name, limit, getattr(report, name)) for name, limit in settings.budgets().items()]
    warnings = list(report.warnings)
    comparison = None
    if settings.baseline:
        try:
            comparison, increase = gate(_stored(settings.baseline), report, settings.max_increase)
        except InputError as error:
            warnings.append(f"there is no baseline to compare with: {well_formed(str(error))}")
        else:
            comparison = _with_few_steps(comparison)
            limits += increase
    elif settings.max_increase is not None:
        warnings.append("--max-increase is not checked, as no --baseline was given")
    return report.model_copy(update={"limits": limits, "comparison": comparison, "warnings": warnings})


def gate(baseline_path: str, current: Report, max_increase_percent: float | None) -> tuple[Comparison, list[Limit]]:
    from cisizer.gate.baseline import load_baseline

    return verdict(load_baseline(baseline_path, current), current, max_increase_percent)


def verdict(baseline: Baseline, current: Report, max_increase_percent: float | None) -> tuple[Comparison, list[Limit]]:
    """The comparison, and the limit on its increase. There is none if the scopes differ so that it says nothing."""
    comparison = compare(baseline, current)
    if max_increase_percent is None:
        return comparison, []
    allowed_percent = max(max_increase_percent, comparison.noise_percent)
    limit = Limit.of("increase_percent", allowed_percent, comparison.increase_percent)
    earlier = baseline.runs[0]
    if counts_the_same(earlier, current):
        return comparison, [limit]
    # An increase is real if it shows although this run counts less. Other differences prove nothing.
    before = earlier.cpu.scope
    now = current.cpu.scope
    narrowest_first = list(_SCOPES)
    is_real = limit.exceeded and narrowest_first.index(now) < narrowest_first.index(before)
    note = (
        f"the increase {'may be larger' if is_real else 'is not judged'}, "
        f"as this run counts {_SCOPES[now]} and the baseline {_SCOPES[before]}"
    )
    with_the_note = comparison.model_copy(update={"notes": [*comparison.notes, note]})
    limits = [limit] if is_real else []
    return with_the_note, limits


def counts_the_same(earlier: Report, current: Report) -> bool:
    """Whether both runs' CPU time is of the same things. An estimate counts the job."""
    if not (is_measured(earlier) and is_measured(current)):
        return True
    return earlier.cpu.scope == current.cpu.scope or _seen_from_the_host(current, earlier) is not None


def _seen_from_the_host(current: Report, earlier: Report) -> Report | None:
    """The run with its host's CPU time, if the earlier one counted the host only as that was the default then."""
    counted_the_host = earlier.scored_time is None and earlier.cpu.scope == "host" and is_measured(earlier)
    cpu_seconds = current.cpu.host_cpu_seconds
    if not counted_the_host or current.cpu.scope == "host" or cpu_seconds is None or current.recording is None:
        return None
    host = {"scope": "host", "cpu_seconds": cpu_seconds, "vcpus": current.recording.header.host_cpus}
    return current.model_copy(update={"cpu": current.cpu.model_copy(update=host)})


def _stored(path: str) -> str:
    """A pipe or a terminal could hold the job for ever, and standard input is the job's own."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    if path == files.STANDARD_STREAM or is_special:
        raise InputError(f"{path} is not a regular file or a folder")
    return path


def _with_few_steps(comparison: Comparison) -> Comparison:
    by_change = sorted(comparison.steps, key=lambda step: -abs(step.energy_kwh.change))
    kept = {step.name for step in by_change[:STEPS_IN_A_REPORT]}
    return comparison.model_copy(update={"steps": [step for step in comparison.steps if step.name in kept]})


def compare(baseline: Baseline, current: Report) -> Comparison:
    newest = baseline.runs[0]
    normalizer = Normalizer(newest)
    ranked = sorted(baseline.runs, key=normalizer.energy_kwh_of)
    prices = [normalizer.energy_kwh_of(run) for run in ranked]
    typical = ranked[(len(ranked) - 1) // 2 : len(ranked) // 2 + 1]  # The median run, or the two around it.
    typical_kwh = median(prices)
    notes = [*_differences(typical[0], current), *unjudged_meters(newest, current), *baseline.notes]

    on_the_host = _seen_from_the_host(current, newest)
    if on_the_host:
        current = on_the_host
        current_kwh = normalizer.energy_kwh_by_times(current)
        notes.append("the work is that of the whole host, as the baseline counted nothing less")
    else:
        current_kwh = normalizer.energy_kwh_of(current)
    rise_kwh = _rest(current_kwh, typical_kwh)
    jitter_kwh = normalizer.extra_kwh(JITTER_SECONDS, JITTER_SECONDS + _tick_seconds(current))
    spread_kwh = _DEVIATIONS * median(abs(price - typical_kwh) for price in prices)
    noise_kwh = max(jitter_kwh, spread_kwh)

    before = _mean([_whole(run) for run in typical])
    after = _whole(current)
    is_empty = before.duration_seconds < _SHORTEST_SECONDS or typical_kwh <= NEGLIGIBLE
    one_percent_kwh = max(jitter_kwh if is_empty else typical_kwh, NEGLIGIBLE) / 100
    # The median run need not have had the reference run's hardware.
    work_kwh = rise_kwh * (before.energy_kwh / typical_kwh if typical_kwh > NEGLIGIBLE else 1)
    energy = Causes(work=work_kwh, hardware=_rest(after.energy_kwh, before.energy_kwh, work_kwh), grid=0)
    location = None
    # The steps' and the programs' times say nothing of a meter's readings, or of work that another scope counted.
    is_only_metered = shared_meters(typical[0], current) and after.duration_seconds < 1.05 * before.duration_seconds
    counts_other_work = on_the_host or typical[0].cpu.scope != current.cpu.scope
    if rise_kwh > noise_kwh and not (is_only_metered or counts_other_work):
        location = locate(list(map(breakdown_of, typical)), [breakdown_of(current)], typical[0].cpu.vcpus)
    return Comparison(
        **_changes(before, after),
        baseline_runs=len(ranked),
        increase_percent=rise_kwh / one_percent_kwh,
        noise_percent=noise_kwh / one_percent_kwh,
        energy_causes_kwh=energy,
        carbon_causes_gco2eq=_carbon_causes(energy, before, after, typical[0]),
        steps=_steps(typical, current),
        location=location,
        notes=notes,
    )


def _tick_seconds(report: Report) -> float:
    """The host's counters move in whole ticks, on each CPU."""
    cpus = report.recording.header.host_cpus if report.recording else report.cpu.vcpus
    return cpus / TICKS_PER_SECOND if report.cpu.scope == "host" else 0.0


def _rest(total: float, *parts: float) -> float:
    """The total less the parts. A remainder that is only floating-point rounding becomes 0."""
    return 0.0 if math.isclose(total, sum(parts), rel_tol=1e-12) else total - sum(parts)


def _carbon_causes(energy: Causes, before: _Figures, after: _Figures, typical: Report) -> Causes:
    """Work and hardware count at the baseline's intensity, and the grid's part is the rest."""
    has_energy = before.energy_kwh > NEGLIGIBLE
    g_per_kwh = before.carbon_gco2eq / before.energy_kwh if has_energy else typical.carbon_intensity_g_per_kwh
    work = energy.work * g_per_kwh
    hardware = energy.hardware * g_per_kwh
    return Causes(work=work, hardware=hardware, grid=_rest(after.carbon_gco2eq, before.carbon_gco2eq, work, hardware))


def _whole(report: Report) -> _Figures:
    return _Figures(report.duration_seconds, report.cpu.cpu_seconds, report.energy_kwh, report.carbon_gco2eq)


def _by_step(report: Report) -> dict[str, _Figures]:
    """Steps of one name are one."""
    steps: dict[str, _Figures] = {}
    for step in report.steps:
        cpu_seconds = math.nan if step.cpu_seconds is None else step.cpu_seconds
        figures = (step.duration_seconds, cpu_seconds, step.energy_kwh, step.carbon_gco2eq)
        so_far = steps.get(step.name, _Figures())
        steps[step.name] = _Figures(*map(sum, zip(so_far, figures, strict=True)))
    return steps


def _steps(typical: Sequence[Report], current: Report) -> list[StepChanges]:
    earlier = [_by_step(run) for run in typical]
    now = _by_step(current)
    earlier_names = dict.fromkeys(name for steps in earlier for name in steps)
    rows = []
    for name in dict.fromkeys([*now, *earlier_names]):
        before = _mean([steps.get(name, _Figures()) for steps in earlier])
        after = now.get(name, _Figures())
        only_in = _only_in(name in earlier_names, name in now)
        rows.append(StepChanges(**_changes(before, after), name=name, only_in=only_in))
    return rows


def _only_in(is_in_baseline: bool, is_in_current: bool) -> Literal["baseline", "current"] | None:
    if not is_in_current:
        return "baseline"
    return None if is_in_baseline else "current"


def _mean(figures: Sequence[_Figures]) -> _Figures:
    return _Figures(*map(fmean, zip(*figures, strict=True)))


def _changes(before: _Figures, after: _Figures) -> dict[str, Change]:
    has_length = before.duration_seconds >= _SHORTEST_SECONDS
    return {
        name: Change(
            baseline=old,
            current=new,
            change=new - old,
            change_percent=100 * (new - old) / old if has_length and old > NEGLIGIBLE else None,
        )
        for name, old, new in zip(_Figures._fields, before, after, strict=True)
        if not math.isnan(old + new)
    }


def _differences(before: Report, after: Report) -> Iterator[str]:
    old, new = _circumstances(before), _circumstances(after)
    changed = [f"{name} {old[name]} → {new[name]}" for name in old if old[name] != new[name]]
    if changed:
        yield f"the runs differ: {', '.join(changed)}"


def _circumstances(run: Report) -> dict[str, str]:
    return {
        "CPU": run.hardware.cpu_model or "unknown",
        "vCPUs": f"{run.cpu.vcpus:g}",
        "scope": run.cpu.scope,
        "model": run.power_model,
        "PUE": f"{run.pue:g}",
        "zone": run.carbon_zone,
    }
