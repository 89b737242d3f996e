"""Shares a job's energy and carbon between idle power and the programs that ran."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from cisizer.report.model import JOULES_PER_KWH, Io, Program
from cisizer.report.recording import RecordedStep, Recording, Slice, mean_load
from cisizer.scoring.activity import heaviest
from cisizer.scoring.components import Components
from cisizer.scoring.intervals import linear_draw

_MOST_ROWS = 20
_MOST_ROWS_A_STEP = 5
_LEAST_SHARE_OF_A_STEP = 0.01
_OTHER_KINDS = {
    "rest": "(other programs)",
    "containers": "(in containers)",
    "unnamed": "(unnamed)",
    "gpu": "(GPUs)",
    "idle": "(idle power)",
}


class _Cost(NamedTuple):
    cpu_seconds: float = 0.0
    energy_kwh: float = 0.0
    carbon_gco2eq: float = 0.0

    def plus(self, other: "_Cost") -> "_Cost":
        return _Cost(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def part(self, cpu_seconds: float) -> "_Cost":
        share = cpu_seconds / self.cpu_seconds if self.cpu_seconds else 0.0
        return _Cost(cpu_seconds, share * self.energy_kwh, share * self.carbon_gco2eq)


def program_rows(
    recording: Recording, intensities: Sequence[float], components: Components, pue: float
) -> tuple[list[Program], list[list[Program]]]:
    """The job's rows, and each step's. Within a step, every CPU second costs the same."""
    if all(step.programs is None for step in recording.steps):
        return [], [[] for _ in recording.steps]
    work = [_Cost() for _ in recording.steps]
    others = dict.fromkeys(_OTHER_KINDS, _Cost())
    for span, g_per_kwh in zip(recording.slices, intensities, strict=True):
        idle, working, gpu = (joules / JOULES_PER_KWH * pue for joules in _split(span, recording, components))
        work[span.step] = work[span.step].plus(_Cost(span.cpu_seconds, working, working * g_per_kwh))
        others["idle"] = others["idle"].plus(_Cost(0.0, idle, idle * g_per_kwh))
        others["gpu"] = others["gpu"].plus(_Cost(0.0, gpu, gpu * g_per_kwh))

    named: collections.defaultdict[str, _Cost] = collections.defaultdict(_Cost)
    step_rows = []
    for step, cost in zip(recording.steps, work, strict=True):
        programs = step.programs or {}
        by_kind = {"rest": step.lighter_cpu_seconds, "containers": step.containers_cpu_seconds}
        known_seconds = sum(programs.values()) + sum(by_kind.values())
        by_kind["unnamed"] = max(0.0, cost.cpu_seconds - known_seconds)
        cost = cost._replace(cpu_seconds=max(cost.cpu_seconds, known_seconds))
        for kind, seconds in by_kind.items():
            others[kind] = others[kind].plus(cost.part(seconds))
        for name, seconds in programs.items():
            named[name] = named[name].plus(cost.part(seconds))
        step_rows.append(_step_rows(programs, cost))
    return _job_rows(named, others), step_rows


def _step_rows(programs: Mapping[str, float], work: _Cost) -> list[Program]:
    least_seconds = _LEAST_SHARE_OF_A_STEP * work.cpu_seconds
    shown = [name for name in heaviest(programs, _MOST_ROWS_A_STEP) if programs[name] >= least_seconds]
    return [Program(name=name, **work.part(programs[name])._asdict()) for name in shown]


def _job_rows(named: Mapping[str, _Cost], others: Mapping[str, _Cost]) -> list[Program]:
    """The heaviest programs, and then the other kinds. The programs that get no row count as `rest`."""
    kept = heaviest({name: cost.cpu_seconds for name, cost in named.items()}, _MOST_ROWS)
    rows = [Program(name=name, **named[name]._asdict()) for name in kept]
    rows.sort(key=lambda row: -row.energy_kwh)
    by_kind = dict(others)
    for name, cost in named.items():
        if name not in kept:
            by_kind["rest"] = by_kind["rest"].plus(cost)
    for kind, name in _OTHER_KINDS.items():
        cost = by_kind[kind]
        is_more_than_rounding = cost.cpu_seconds > 1e-9 or cost.energy_kwh > 1e-18
        if kind == "idle" or is_more_than_rounding:
            rows.append(Program.model_validate({"name": name, "kind": kind, **cost._asdict()}))
    return rows


def _split(span: Slice, recording: Recording, components: Components) -> tuple[float, float, float]:
    """The joules of idle power, of work on the CPU, and of the GPUs. A meter's idle part goes by the linear model."""
    gpu = sum(part.joules(span) for part in components.parts if part.name == "gpu")
    total = max(0.0, components.joules(span) - gpu)
    if not span.cpu_seconds:
        return total, 0.0, gpu
    vcpus = recording.vcpus
    idle_share = linear_draw(vcpus, 0.0) / linear_draw(vcpus, vcpus * mean_load([span]))
    package, dram, _ = span.metered_joules or (0.0, 0.0, 0.0)
    at_rest = {"load_seconds": (span.seconds, 0, 0, 0), "metered_joules": (package * idle_share, dram * idle_share, 0)}
    idle = min(total, components.joules(span.model_copy(update=at_rest)))
    return idle, total - idle, gpu


def io_of(steps: Iterable[RecordedStep]) -> Io | None:
    rows = [step.io_bytes for step in steps if step.io_bytes]
    if not rows:
        return None
    sums = [None if None in counts else min(sum(counts), 2**63 - 1) for counts in zip(*rows, strict=True)]
    return Io(**dict(zip(Io.model_fields, sums, strict=True)))
