"""The whole machine's power, fitted to the meters of ordinary machines. tools/fitted_model.py makes the fit.

One chip, and the rest of the machine that goes with it, draw

    cpu  = TDP × size × (idle + (full − idle) × load^bend)
    rest = base × min(1, TDP / 100 W) + overhead × cpu

Small server chips stay well below their TDP, which is what `size` says. It is 1 for every other chip.

SPECpower's results are left out of the fit, because those servers are tuned to draw less. The memory's size plays no
part, because few readings give it.
"""

import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cisizer.hardware.identify import is_desktop_chip
from cisizer.hardware.resolve import FULL_SHARE_OF_TDP, GENERIC_MAX_WATTS, JobHardware
from cisizer.hardware.table import name_key
from cisizer.power.curve import LOADS, Curve, interpolate
from cisizer.power.formulas import ccf_linear_with_warning
from static_tables.credits import Credit

FIT_FILE = Path(__file__).with_name("fitted.json")
CREDIT = Credit("Meter readings by TU Dresden, RRZE, Teads, Grid'5000 and others", "power model", None)

HOST_LOAD = 0.5
"""How busy the neighbours are assumed to keep a shared host."""

# A server chip's `size` grows with its TDP between these two, and is level outside them.
_SMALL_SERVER_CHIP_WATTS = 85.0
_LARGE_SERVER_CHIP_WATTS = 250.0
# A chip of less TDP than this sits in a smaller machine, with less around it.
_FULL_SIZE_MACHINE_WATTS = 100.0
# For a chip whose name does not say what kind it is.
_LEAST_DESKTOP_CHIP_WATTS = 35.0
_LEAST_SERVER_CHIP_WATTS = 65.0
_LEAST_RECENT_SERVER_THREADS = 64
# An unknown chip gets the TDP that the default model's cloud average stands for.
_UNKNOWN_TDP_WATTS_PER_VCPU = GENERIC_MAX_WATTS / FULL_SHARE_OF_TDP
_UNKNOWN_CHIP_THREADS = 64
# Four times the most that a measured machine had.
_MOST_MEMORY_GB_PER_CHIP = 1536
_LAPTOP_ENDING = r"\d(u|y|v|p|h[kqsx]?|m[qx]?|g[147])$"
# Core chips since the 12th generation. Their TDP is a base power, and many boards let them pass it for good.
_RECENT_CORE_START = r"i[579]1[2-4]\d{3}|ultra"


class Parameters(NamedTuple):
    idle: float
    """A share of the TDP, as are the next two."""
    idle_of_recent_servers: float
    """Of EPYC, and of Xeon since Ice Lake."""
    full: float
    bend: float
    size_exponent: float
    base_watts: float
    overhead: float


class Fit(NamedTuple):
    parameters: Parameters
    least_tdp_watts: float
    """This and the next two are the limits of the machines in the fit."""
    most_tdp_watts: float
    most_sockets: int


class Place(NamedTuple):
    """The kind of host that a job runs on, and how much of it is the job's."""

    tdp_watts: float
    """Of one chip."""
    is_personal: bool
    """A desktop, a laptop or a small board."""
    is_laptop: bool
    """Or a small board."""
    is_recent_server: bool
    is_of_known_kind: bool
    job_chips: float
    host_chips: float

    @property
    def share(self) -> float:
        return min(1.0, self.job_chips / self.host_chips)


class Ends(NamedTuple):
    """Watts for the job's size, were the whole host idle or flat out."""

    idle: float
    full: float


@cache
def load_fit() -> Fit:
    fields = json.loads(FIT_FILE.read_bytes())
    return Fit(Parameters(**fields["parameters"]), **fields["limits"])


def curve(hardware: JobHardware, fit: Fit | None = None) -> Curve:
    """`fit` replaces the shipped one, so that a validation can hold data out."""
    if hardware.mac:
        warning = "The fitted model knows no Mac, so ccf-linear was used with Apple's watts for the whole machine."
        return ccf_linear_with_warning(warning, hardware)
    fit = fit or load_fit()
    place = place_of(hardware)
    modelled = machine_ends(place, fit.parameters)
    ends = with_own_watts(modelled, hardware)
    watts = job_watts(ends, place, fit.parameters)
    # A profile's idle watts, and their rise, are each divided between the chips and the rest as the model's own are.
    rest_at_idle = ends.idle * (1 - chip_ends(place, fit.parameters).idle / modelled.idle)
    rests_share_of_rise = fit.parameters.overhead / (1 + fit.parameters.overhead)
    rest = [rest_at_idle + (total - ends.idle) * rests_share_of_rise for total in watts]
    warnings = [] if has_two_readings(hardware) else list(outside_the_data(hardware, place, fit))
    if _own_watts_look_like_the_chips(hardware, place, fit.parameters):
        warnings.append(
            "The fitted model takes the profile's watts as the whole machine's, but they are low for that. "
            "If they are the CPU's alone, as from RAPL, use the default model."
        )
    return Curve(
        "fitted",
        watts,
        rest_watts=tuple(rest),
        includes_memory=True,
        is_whole_machine=True,
        assumed_host_load=HOST_LOAD if place.share < 1 else None,
        warnings=tuple(warnings),
        credits=(CREDIT,),
    )


def place_of(hardware: JobHardware) -> Place:
    if hardware.tdp_share_watts and hardware.chips:
        job_chips = hardware.chips
        tdp_watts = hardware.tdp_share_watts / job_chips
    else:
        chip_threads = min(hardware.host_vcpus or _UNKNOWN_CHIP_THREADS, _UNKNOWN_CHIP_THREADS)
        job_chips = hardware.vcpus / chip_threads
        tdp_watts = chip_threads * _UNKNOWN_TDP_WATTS_PER_VCPU
    # An unseen host has one chip, or else just the job's size, so that one more vCPU brings no neighbours.
    host_chips = max(1.0, job_chips)
    if hardware.host_vcpus:
        host_chips = job_chips * hardware.host_vcpus / hardware.vcpus

    platform = hardware.platform or _platform_of_figures(hardware)
    is_personal = platform == "desktop" or is_desktop_chip(hardware.cpu_model or "")
    if platform is None and tdp_watts < _LEAST_SERVER_CHIP_WATTS:
        is_personal = True
    if platform is None:
        has_many_threads = round(hardware.vcpus / job_chips) >= _LEAST_RECENT_SERVER_THREADS
        is_recent_server = has_many_threads and not hardware.is_arm
    else:
        is_recent_server = platform in ("epyc", "xeon")
    is_laptop = is_personal and (tdp_watts < _LEAST_DESKTOP_CHIP_WATTS or _is_laptop_chip(hardware.cpu_model or ""))
    return Place(tdp_watts, is_personal, is_laptop, is_recent_server, platform is not None, job_chips, host_chips)


def _platform_of_figures(hardware: JobHardware) -> str | None:
    if hardware.tdp_match != "profile":
        return None
    from cisizer.power.specpower import platform_of_figures

    return platform_of_figures(hardware)


def chip_ends(place: Place, parameters: Parameters) -> Ends:
    size = 1.0
    if not place.is_personal:
        tdp_watts = min(max(place.tdp_watts, _SMALL_SERVER_CHIP_WATTS), _LARGE_SERVER_CHIP_WATTS)
        size = (tdp_watts / _LARGE_SERVER_CHIP_WATTS) ** parameters.size_exponent
        if not place.is_of_known_kind:  # It draws no less than the largest chip that would count as a desktop's.
            size = max(size, _LEAST_SERVER_CHIP_WATTS / place.tdp_watts)
    watts = place.job_chips * place.tdp_watts * size
    idle = parameters.idle_of_recent_servers if place.is_recent_server else parameters.idle
    return Ends(watts * idle, watts * parameters.full)


def machine_ends(place: Place, parameters: Parameters) -> Ends:
    chips = chip_ends(place, parameters)
    base = place.job_chips * parameters.base_watts * min(1.0, place.tdp_watts / _FULL_SIZE_MACHINE_WATTS)
    with_overhead = 1 + parameters.overhead
    return Ends(base + chips.idle * with_overhead, base + chips.full * with_overhead)


def job_watts(ends: Ends, place: Place, parameters: Parameters, host_load: float = HOST_LOAD) -> tuple[float, ...]:
    """The job's watts at each of `LOADS`, by the rule for a shared host.

    Idle power is shared by size, and the rest of the host's draw by use. The neighbours bring the host as near to
    `host_load` as their part of it allows. So a job of up to half a host gets a straight line, and one that has the
    whole host gets the whole curve.
    """
    rises = [load**parameters.bend for load in LOADS]
    watts = [ends.idle]
    for load in LOADS[1:]:
        with_idle_neighbours = place.share * load
        with_busy_neighbours = with_idle_neighbours + (1 - place.share)
        whole_load = min(max(host_load, with_idle_neighbours), with_busy_neighbours)
        rise_for_each_load = interpolate(rises, whole_load) / whole_load
        watts.append(ends.idle + (ends.full - ends.idle) * rise_for_each_load * load)
    return tuple(watts)


def with_own_watts(modelled: Ends, hardware: JobHardware) -> Ends:
    """The watts that a hardware profile gives replace the model's."""
    idle, full = _own_watts(hardware)
    if idle is None:
        idle = modelled.idle if full is None else min(modelled.idle, full)
    if full is None:
        full = max(modelled.full, idle)
    return Ends(idle, full)


def has_two_readings(hardware: JobHardware) -> bool:
    return None not in _own_watts(hardware)


def _own_watts(hardware: JobHardware) -> tuple[float | None, float | None]:
    """The job's idle and full watts, each only if the profile gave it."""
    idle = None if hardware.given_min_watts is None else hardware.vcpus * hardware.given_min_watts
    full = None if hardware.given_max_watts is None else hardware.vcpus * hardware.given_max_watts
    return idle, full


def _own_watts_look_like_the_chips(hardware: JobHardware, place: Place, parameters: Parameters) -> bool:
    """The two meters differ most at idle, so that reading decides if there is one."""
    if hardware.tdp_share_watts is None:  # An unknown chip gives nothing to judge by.
        return False
    idle, full = _own_watts(hardware)
    if idle is not None:
        return idle < 0.5 * machine_ends(place, parameters).idle
    return full is not None and full < chip_ends(place, parameters).full


def outside_the_data(hardware: JobHardware, place: Place, fit: Fit) -> Iterator[str]:
    """A warning for each way in which this machine is unlike those in the fit."""
    if hardware.tdp_share_watts is None:
        yield (
            f"No TDP is known, so the fitted model assumes a cloud chip's {_UNKNOWN_TDP_WATTS_PER_VCPU:.1f} W for "
            "each vCPU. Give --cpu, or tdp_watts and threads in --hardware-profile."
        )
        return
    gaps = []
    if not fit.least_tdp_watts <= round(place.tdp_watts) <= fit.most_tdp_watts:
        limits = f"{fit.least_tdp_watts:g} to {fit.most_tdp_watts:g} W"
        gaps.append(f"it has chips of {limits}, and this one has {place.tdp_watts:.4g} W")
    elif place.is_laptop:
        gaps.append("it has no laptop")
    elif hardware.tdp_match == "model" and re.match(_RECENT_CORE_START, name_key(hardware.cpu_model or "")):
        gaps.append("it has no recent Core chip, which can draw twice its TDP")
    # The number of chips is no count of sockets if the chip is only typical, or if its threads are unknown.
    if hardware.tdp_match != "family" and hardware.threads and round(place.host_chips) > fit.most_sockets:
        gaps.append(f"it has at most {fit.most_sockets} chips in a machine, and this one has {place.host_chips:.0f}")
    if hardware.is_arm:
        gaps.append("it has Arm machines only flat out and at the wall")
    has_much_memory = (hardware.memory_gb or 0) > _MOST_MEMORY_GB_PER_CHIP * place.job_chips
    if has_much_memory and place.share == 1:
        gaps.append("it has no machine with nearly so much memory")
    if gaps:
        yield (
            f"This machine is outside the fitted model's data: {'; '.join(gaps)}. "
            "For a surer figure, give its measured watts in --hardware-profile."
        )


def _is_laptop_chip(name: str) -> bool:
    key = name_key(name)
    if key.startswith(("xeon", "epyc")):  # Their letters mean other things.
        return False
    return is_desktop_chip(name) and bool(re.search(_LAPTOP_ENDING, key))
