"""Tells a run's work from its hardware: prices any run on the hardware, model and PUE of one reference run."""

from typing import NamedTuple

from cisizer.errors import InputError
from cisizer.hardware.resolve import FULL_SHARE_OF_TDP, IDLE_SHARE_OF_TDP
from cisizer.options.option import Group
from cisizer.options.settings import Settings, options_in
from cisizer.power.curve import Curve, between
from cisizer.power.formulas import TEADS_SHARES_OF_TDP
from cisizer.power.models import MODEL_NAMES, bare_curve
from cisizer.report.identity import component_names
from cisizer.report.model import JOULES_PER_KWH, Report
from cisizer.scoring.allocation import job_hardware
from cisizer.scoring.components import RAPL

NEGLIGIBLE = 1e-15
"""An amount below this, in any unit, counts as zero and is not divided by."""
_STEADY_PARTS = ("memory", "gpu")


class Normalizer:
    """Gives any run's energy on the reference run's hardware. The reference run itself keeps its reported energy."""

    def __init__(self, reference: Report) -> None:
        self._reference = reference
        self._cpus = counted_cpus(reference)
        self._curve = curve_of(reference)
        seconds = reference.duration_seconds
        self._steady_watts = {
            part.name: part.energy_kwh * JOULES_PER_KWH / seconds
            for part in reference.components
            if part.name in _STEADY_PARTS and seconds > NEGLIGIBLE
        }
        joules = self._curve_joules(seconds, reference.cpu.cpu_seconds)
        cpu_kwh = max(0.0, reference.energy_kwh - _memory_and_gpu_kwh(reference))
        self._kwh_a_joule = cpu_kwh / joules if joules > NEGLIGIBLE else reference.pue / JOULES_PER_KWH

    def energy_kwh_of(self, run: Report) -> float:
        pricing = _pricing(run)
        if pricing and pricing == _pricing(self._reference):
            return run.energy_kwh  # It was priced that way, sample by sample.
        return self.energy_kwh_by_times(run)

    def energy_kwh_by_times(self, run: Report) -> float:
        """What both runs metered on the same devices counts as it was read. The rest follows from the times."""
        metered = shared_meters(run, self._reference)
        cpus_factor = counted_cpus(run) / self._cpus
        seconds = comparable_seconds(run.duration_seconds, cpus_factor, self._reference.duration_seconds)
        metered_kwh = sum(meter.energy_raw_kwh for meter in metered.values()) * self._reference.pue
        cpu_kwh = 0.0 if "cpu" in metered else self._curve_joules(seconds, run.cpu.cpu_seconds) * self._kwh_a_joule
        steady_watts = sum(watts for name, watts in self._steady_watts.items() if name not in metered)
        return metered_kwh + cpu_kwh + seconds * steady_watts / JOULES_PER_KWH

    def extra_kwh(self, seconds: float, cpu_seconds: float) -> float:
        """What a little more wall time and CPU time would add, at the curve's mean slope."""
        idle, full = self._curve.at(0), self._curve.at(1)
        joules = idle * seconds + (full - idle) * cpu_seconds / self._cpus
        return joules * self._kwh_a_joule + seconds * sum(self._steady_watts.values()) / JOULES_PER_KWH

    def _curve_joules(self, seconds: float, cpu_seconds: float) -> float:
        seconds = max(seconds, cpu_seconds / self._cpus)  # Work that does not fit takes longer.
        return seconds * self._curve.at(cpu_seconds / self._cpus / seconds) if seconds else 0.0


def work_of(seconds: float, cpu_seconds: float, vcpus: float) -> float:
    """CPU time and wall time, weighed as the linear power model does. No chip's watts are in it."""
    busy_share = FULL_SHARE_OF_TDP - IDLE_SHARE_OF_TDP
    return IDLE_SHARE_OF_TDP * vcpus * seconds + busy_share * cpu_seconds


def comparable_seconds(seconds: float, cpus_factor: float, reference_seconds: float) -> float:
    """A run's duration on the reference's CPUs, of which the run had `cpus_factor` times as many.

    There a serial job takes as long as it did, and a parallel one scales with them. Nothing says which this is, so
    wall time counts only as far as neither explains it.
    """
    low, high = sorted((seconds, seconds * cpus_factor))
    return min(max(reference_seconds, low), high)


def counted_cpus(report: Report) -> float:
    """The CPUs that the load is a share of. Before reports had a `scored_time`, host scope kept the host's load."""
    if report.scored_time is None and report.recording and report.cpu.scope == "host":
        return report.recording.header.host_cpus
    return report.cpu.vcpus


def _memory_and_gpu_kwh(report: Report) -> float:
    return sum(part.energy_kwh for part in report.components if part.name in _STEADY_PARTS)


def _idle_and_full(report: Report) -> tuple[float, float]:
    """The ends of the linear model. Only their ratio means anything: without bounds they are shares of a TDP."""
    low, high = report.hardware.min_watts, report.hardware.max_watts
    return (IDLE_SHARE_OF_TDP, FULL_SHARE_OF_TDP) if low is None or high is None else (low, high)


def _pricing(report: Report) -> object:
    """Everything that decides how readings become energy. None if the report does not give all of it."""
    if report.recording is None:
        tells_all = report.hardware.match == "model" and report.power_model in ("ccf-linear", "teads-curve")
        stated = (report.hardware, report.cpu.vcpus, report.power_model, report.pue)
        return stated if tells_all and not _has_memory_or_gpu(report) else None
    header = report.recording.header
    options = [header.options.get(option.name) for option in options_in([Group.POWER])]
    parts = [(part.name, part.method) for part in report.components]
    machine = (report.hardware, header.cpu, report.cpu.vcpus, counted_cpus(report), report.pue)
    return report.cisizer_version, header.interval_seconds, options, parts, machine


def curve_of(report: Report) -> Curve:
    """The run's power curve. Only its shape is used. A metered run has none, so it gets the default model's."""
    model = report.power_model if report.power_model in MODEL_NAMES else "auto"
    if report.recording is None:
        return _stated_curve(report)
    header = report.recording.header
    try:
        return bare_curve(model, job_hardware(header, Settings.restore(header.options, [Group.POWER])))
    except InputError:  # Another release wrote an option that this one does not know.
        return _stated_curve(report)


def _stated_curve(report: Report) -> Curve:
    if report.power_model == "teads-curve":
        return Curve(report.power_model, TEADS_SHARES_OF_TDP)
    low, high = _idle_and_full(report)
    return Curve(report.power_model, between(low * report.cpu.vcpus, high * report.cpu.vcpus))


class Meter(NamedTuple):
    """A part of a report's energy that was read, and not modelled: from RAPL, or from a GPU."""

    devices: tuple[object, ...] | None
    """What was metered. Only readings of the same devices can be compared. None if the report does not say."""
    energy_raw_kwh: float
    """Before PUE."""


def meters(report: Report) -> dict[str, Meter]:
    """By the component's name."""
    chip = (report.hardware.cpu_model, report.cpu.vcpus)
    found: dict[str, Meter] = {}
    for part in report.components:
        if part.name == "gpu":
            found[part.name] = Meter(tuple(sorted(part.gpus())), part.energy_kwh / report.pue)
        elif part.method == RAPL:
            found[part.name] = Meter(chip, part.energy_kwh / report.pue)
    if not report.components:
        if report.power_model == RAPL:
            found["cpu"] = Meter(None if _has_memory_or_gpu(report) else chip, report.energy_kwh / report.pue)
        if "gpu" in component_names(report):
            found["gpu"] = Meter(None, 0.0)
    return found


def _has_memory_or_gpu(report: Report) -> bool:
    return any(name in _STEADY_PARTS for name in component_names(report))


def shared_meters(one: Report, other: Report) -> dict[str, Meter]:
    """Those meters of `one` that `other` had on the same devices."""
    theirs = {name: meter.devices for name, meter in meters(other).items()}
    own = meters(one)
    return {name: meter for name, meter in own.items() if meter.devices and meter.devices == theirs.get(name)}


def unjudged_meters(baseline: Report, current: Report) -> list[str]:
    """A sentence for each meter whose readings cannot be compared."""
    before = meters(baseline)
    after = meters(current)
    shared = shared_meters(baseline, current)
    unshared = [name for name in ("cpu", "memory", "gpu") if name in before | after and name not in shared]
    if "cpu" in unshared and "memory" in unshared:
        unshared.remove("memory")
    subjects = {"cpu": "RAPL energy", "memory": "the memory's RAPL energy", "gpu": "GPU energy"}
    return [f"{subjects[name]} is not judged, as {_reason(name, before, after)}" for name in unshared]


def _reason(name: str, before: dict[str, Meter], after: dict[str, Meter]) -> str:
    if name not in before or name not in after:
        return f"only {'this run' if name in after else 'the baseline'} metered it"
    if not (before[name].devices and after[name].devices):
        return "a report lacks its `components` section"
    return f"the baseline had {'other GPUs' if name == 'gpu' else 'another CPU model or number of vCPUs'}"
