"""Says where an increase in work is: in which step, and in which program."""

import collections
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from cisizer.gate.normalize import work_of
from cisizer.report.model import Location, Report

_MOST_OF = 0.5
_LEAST_CPU_SHARE = 0.25
"""A job that takes longer is said to wait if it uses less CPU time than this for each further second."""


class Times(NamedTuple):
    seconds: float = 0.0
    cpu_seconds: float = 0.0


class Programs(NamedTuple):
    cpu_seconds: dict[str, float]
    unlisted_seconds: float
    """The most that a program which is not listed can have used."""
    by_step: dict[str, dict[str, float]]
    """The CPU seconds of each step's heaviest few."""


class Breakdown(NamedTuple):
    """Where one run's time went."""

    whole: Times
    steps: dict[str, Times]
    programs: Programs | None


def breakdown_of(report: Report) -> Breakdown:
    steps = [(step.name, step.duration_seconds, step.cpu_seconds) for step in report.steps]
    return Breakdown(Times(report.duration_seconds, report.cpu.cpu_seconds), times_by_step(steps), programs_of(report))


def times_by_step(steps: Sequence[tuple[str, float, float | None]]) -> dict[str, Times]:
    """Steps of one name are one. Empty unless each step's CPU time is known."""
    times: dict[str, Times] = collections.defaultdict(Times)
    for name, seconds, cpu_seconds in steps:
        if cpu_seconds is None:
            return {}
        times[name] = Times(times[name].seconds + seconds, times[name].cpu_seconds + cpu_seconds)
    return dict(times)


def programs_of(report: Report) -> Programs | None:
    if not report.programs:
        return None
    named = {row.name: row.cpu_seconds for row in report.programs if row.kind == "program"}
    lighter_seconds = sum(row.cpu_seconds for row in report.programs if row.kind == "rest")
    unnamed_seconds = sum(row.cpu_seconds for row in report.programs if row.kind in ("unnamed", "containers"))
    by_step: dict[str, dict[str, float]] = {}
    for step in report.steps:
        listed = by_step.setdefault(step.name, {})
        for row in step.programs:
            listed[row.name] = listed.get(row.name, 0.0) + row.cpu_seconds
    # A program that was too light to be listed used no more than all such together, or than any that is listed.
    most_of_a_light_one = min([lighter_seconds, *named.values()])
    return Programs(named, most_of_a_light_one + unnamed_seconds, by_step)


def locate(before: Sequence[Breakdown], after: Sequence[Breakdown], vcpus: float) -> Location | None:
    """None unless one step or one program has most of the increase."""
    step = _step_with_most(before, after, vcpus)
    added = _added(before, after, step)
    is_waiting = added.seconds > 0 and added.cpu_seconds < _LEAST_CPU_SHARE * added.seconds
    program, program_seconds = (None, 0.0) if is_waiting else _program_with_most(before, after, step)
    if program_seconds <= 0 or program_seconds < _MOST_OF * added.cpu_seconds:
        program = None
    if not (step or program or is_waiting):
        return None
    return Location(
        step=step,
        program=program,
        added_seconds=added.seconds,
        added_cpu_seconds=program_seconds if program else added.cpu_seconds,
        is_waiting=is_waiting,
    )


def _mean(runs: Sequence[Breakdown], step: str | None) -> Times:
    """Of a step, or of the whole job."""
    times = [run.whole if step is None else run.steps.get(step, Times()) for run in runs]
    return Times(fmean(each.seconds for each in times), fmean(each.cpu_seconds for each in times))


def _added(before: Sequence[Breakdown], after: Sequence[Breakdown], step: str | None) -> Times:
    old, new = _mean(before, step), _mean(after, step)
    return Times(new.seconds - old.seconds, new.cpu_seconds - old.cpu_seconds)


def _step_with_most(before: Sequence[Breakdown], after: Sequence[Breakdown], vcpus: float) -> str | None:
    old_names = {name for run in before for name in run.steps}
    new_names = {name for run in after for name in run.steps}
    if len(new_names) < 2 or not old_names & new_names:
        return None
    added = {name: work_of(*_added(before, after, name), vcpus) for name in sorted(old_names | new_names)}
    # A new step may be one that is gone, under another name.
    gone = -sum(added[name] for name in old_names - new_names)
    growth = {name: work if name in old_names else work - gone for name, work in added.items()}
    name = max(growth, key=growth.__getitem__)
    all_growth = sum(work for work in growth.values() if work > 0)
    increase = max(all_growth, sum(added.values()))
    return name if increase > 0 and growth[name] > _MOST_OF * increase else None


def _program_with_most(
    before: Sequence[Breakdown], after: Sequence[Breakdown], step: str | None
) -> tuple[str | None, float]:
    """The program, and the CPU seconds that it has surely added to the step, or else to the job."""
    old = [_listed(run, run.programs, step) for run in before if run.programs]
    new = [_listed(run, run.programs, step) for run in after if run.programs]
    names = {name for listed, _ in new for name in listed}
    if not (old and names):
        return None, 0.0

    def added(name: str) -> float:
        earlier = fmean(listed.get(name, unlisted_seconds) for listed, unlisted_seconds in old)
        return fmean(listed.get(name, 0.0) for listed, _ in new) - earlier

    name = max(sorted(names), key=added)
    return name, added(name)


def _listed(run: Breakdown, programs: Programs, step: str | None) -> tuple[dict[str, float], float]:
    """The CPU seconds of the programs that are listed for a step or the job, and the most of one that is not."""
    if step is None:
        return programs.cpu_seconds, programs.unlisted_seconds
    listed = programs.by_step.get(step, {})
    return listed, max(0.0, run.steps.get(step, Times()).cpu_seconds - sum(listed.values()))
