"""The sentences and tables for a comparison with a baseline, and for limits. Names are not escaped in them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from cisizer import units
from cisizer.render.summary_text import Facts, short
from cisizer.report.model import Change, Changes, Comparison, Limit, Location, StepChanges

_MOVERS = 3
_MOST_STEPS = 40
_MARKS = {"baseline": " (gone)", "current": " (new)", None: ""}
_CAUSES = {"work": "The job's work", "hardware": "The hardware", "grid": "The grid"}

Unit = Callable[[float], str]


class Noisy(Protocol):
    @property
    def noise_percent(self) -> float: ...


class TextTable(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


def sentence(comparison: Comparison) -> str:
    """Work is energy on the baseline's hardware, so another chip or grid does not show in it."""
    runs = comparison.baseline_runs
    baseline = "the baseline" if runs == 1 else f"the baseline, the median of {runs} runs"
    if comparison.energy_kwh.change_percent is None:
        extra = signed(comparison.energy_causes_kwh.work, units.energy)
        return f"This run's work changed by {extra} from {baseline}, which did next to none."
    aside = noise_aside(comparison.increase_percent, comparison.noise_percent)
    found = f" Most of it is {where(comparison.location)}." if comparison.location else ""
    return f"This run did {more_or_less(comparison.increase_percent)} {baseline}{aside}.{found}"


def where(location: Location) -> str:
    """Words that can follow "The increase is"."""
    seconds = units.duration(abs(location.added_seconds))
    cpu_time = f"{units.duration(abs(location.added_cpu_seconds))} more CPU time"
    step = location.step and f"in the step “{short(location.step)}”"
    if location.is_waiting:
        return f"{step}, which waited {seconds} longer" if step else f"{seconds} more of waiting"
    if location.program:
        program = short(location.program)
        return f"{step}, where {program} used {cpu_time}" if step else f"in {program}, which used {cpu_time}"
    return f"{step}, which used {cpu_time}"


def noise_aside(change_percent: float, noise_percent: float) -> str:
    return ", which is within the usual noise" if 0.5 <= abs(change_percent) <= noise_percent else ""


def more_or_less(change_percent: float) -> str:
    if abs(change_percent) < 0.5:
        return "as much work as"
    return f"{units.percent(abs(change_percent))} {'more' if change_percent > 0 else 'less'} work than"


def totals(comparison: Comparison) -> TextTable:
    rows = [
        (name, unit(change.baseline), unit(change.current), _relative(change, unit))
        for name, change, unit in _figures(comparison)
        if change
    ]
    return TextTable(("", "Baseline", "Now", "Change"), rows)


def causes(comparison: Comparison) -> TextTable:
    grams = dict(comparison.carbon_causes_gco2eq)
    rows = [
        (_CAUSES[name], signed(kwh, units.energy), signed(grams[name], units.mass))
        for name, kwh in comparison.energy_causes_kwh
    ]
    return TextTable(("Cause", "Energy", "CO₂eq"), rows)


def steps(comparison: Comparison) -> TextTable:
    """The steps in the job's order. If there are too many, only those whose energy changed most."""
    by_change = _most_changed_first(comparison)
    shown = {step.name for step in by_change[:_MOST_STEPS]}
    rows = [
        (
            short(step.name) + _MARKS[step.only_in],
            signed(step.duration_seconds.change, units.duration),
            signed(step.energy_kwh.change, units.energy),
        )
        for step in comparison.steps
        if step.name in shown
    ]
    rest = len(by_change) - len(shown)
    if rest:
        rows.append((f"({rest} more in the JSON)", "", ""))
    return TextTable(("Step", "Time", "Energy"), rows if len(rows) > 1 else [])


def in_brief(comparison: Comparison) -> Facts:
    """The causes and the steps as two lines, for a log, where nothing can be folded away."""
    by_cause = ", ".join(f"{name} {signed(grams, units.mass)}" for name, grams in comparison.carbon_causes_gco2eq)
    movers = _most_changed_first(comparison)[:_MOVERS]
    moved = [
        f"{short(step.name)}{_MARKS[step.only_in]} {signed(step.energy_kwh.change, units.energy)}"
        for step in movers
        if abs(step.energy_kwh.change) > comparison.energy_kwh.baseline / 100
    ]
    return [
        ("Causes", f"{by_cause} (CO₂eq)" if comparison.carbon_gco2eq.change else None),
        ("Steps", ", ".join(moved) if len(comparison.steps) > 1 else None),
    ]


def _most_changed_first(comparison: Comparison) -> list[StepChanges]:
    return sorted(comparison.steps, key=lambda step: -abs(step.energy_kwh.change))


def notes(comparison: Comparison | None) -> Facts:
    return [("Note", note) for note in comparison.notes] if comparison else []


def limit_facts(limits: Sequence[Limit], change: Noisy | None) -> Facts:
    """Those that were exceeded come first. `change` is the comparison or the pipeline that they were held against."""
    ordered = sorted(limits, key=lambda limit: not limit.exceeded)
    return [("OVER LIMIT" if limit.exceeded else "Within limit", _limit(limit, change)) for limit in ordered]


def signed(value: float, unit: Unit) -> str:
    return f"{'+' if value > 0 else '−'}{unit(abs(value))}" if value else "0"


def percent(value: float) -> str:
    """With a decimal, so that 20.4 does not read as within a limit of 20."""
    shown = f"{abs(value):.{1 if abs(value) < 100 else 0}f}".removesuffix(".0")
    return "0 %" if shown == "0" else f"{'+' if value > 0 else '−'}{shown} %"


def _figures(changes: Changes) -> list[tuple[str, Change | None, Unit]]:
    return [
        ("Energy", changes.energy_kwh, units.energy),
        ("CO₂eq", changes.carbon_gco2eq, units.mass),
        ("Duration", changes.duration_seconds, units.duration),
        ("CPU time", changes.cpu_seconds, units.duration),
    ]


def _relative(change: Change, unit: Unit) -> str:
    return signed(change.change, unit) if change.change_percent is None else percent(change.change_percent)


def _limit(limit: Limit, change: Noisy | None) -> str:
    if limit.name == "energy_kwh":
        return f"energy {units.energy(limit.actual)}, against a budget of {units.energy(limit.limit)}"
    if limit.name == "carbon_gco2eq":
        return f"CO₂eq {units.mass(limit.actual)}, against a budget of {units.mass(limit.limit)}"
    if isinstance(change, Comparison) and change.energy_kwh.change_percent is None:
        return f"work {signed(change.energy_causes_kwh.work, units.energy)}, against a baseline that did next to none"
    widened = " (widened to the noise)" if change and limit.limit == change.noise_percent else ""
    return f"work {percent(limit.actual)}, against a limit of {percent(limit.limit)}{widened}"
