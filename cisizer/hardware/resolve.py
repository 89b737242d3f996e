"""The hardware that a job is charged for: its profile first, then `--cpu`, then detection."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from cisizer.hardware import macs
from cisizer.hardware.facts import Machine, mistyped_facts
from cisizer.hardware.generations import Platform
from cisizer.hardware.identify import Identity, identify_machine, identify_name
from cisizer.hardware.profile import Profile
from static_tables.credits import Credit

# The CI Sizer method's constants: the ends of the Teads curve, and Cloud Carbon Footprint's AWS averages.
IDLE_SHARE_OF_TDP, FULL_SHARE_OF_TDP = 0.12, 1.02
GENERIC_MIN_WATTS, GENERIC_MAX_WATTS = 0.74, 3.5
GENERIC_CREDIT = Credit("Cloud Carbon Footprint", "average watts per vCPU", "Apache-2.0")

Match = Literal["profile", "model", "family", "none"]
Confidence = Literal["user-provided", "auto-detected", "generic-estimate"]


@dataclass(eq=False, repr=False)
class JobHardware:
    """It is never changed, but not frozen either: every job would pay for the methods that a dataclass generates."""

    cpu_model: str | None
    match: Match
    generation: str | None
    tdp_watts: float | None
    """Of one chip. None for a family, whose chip has no known TDP."""
    threads: int | None
    """The vCPUs that make up one chip: its cores, where SMT is off."""
    min_watts: float | None
    """Per vCPU. This and `max_watts` are None when the Teads curve is selected."""
    max_watts: float | None
    vcpus: float
    memory_gb: float | None
    confidence: Confidence
    reason: str
    source: str | None
    """Of the TDP, or of a Mac's watts."""
    warnings: tuple[str, ...]
    credits: tuple[Credit, ...]
    chips: float | None
    """How many chips the job is charged; for a family, typical ones."""
    tdp_share_watts: float | None
    """The TDP of those chips."""
    tdp_match: Match
    """Where that TDP came from. It differs from `match` when a profile gives only bounds."""
    platform: Platform | None
    is_arm: bool
    host_vcpus: int | None
    """All the CPUs of the physical machine, where the job can see them."""
    is_whole_host: bool
    """The job has a physical machine to itself."""
    mac: macs.Mac | None = None
    """Set if `min_watts` and `max_watts` are a share of this whole Mac's watts at the wall."""
    given_min_watts: float | None = None
    """This and `given_max_watts` are the profile's own. In `min_watts` and `max_watts`, a missing one is filled in."""
    given_max_watts: float | None = None


def resolve_hardware(
    *,
    facts: Mapping[str, str | int | bool] | None,
    cpu: str | None,
    profile: Profile | None,
    vcpus: float,
    memory_gb: float | None,
    whole_machine: bool,
) -> JobHardware:
    machine = Machine.from_facts(facts or {})
    profile = profile or Profile()
    identity = identify_name(cpu, machine, vcpus) if cpu else identify_machine(machine, vcpus)
    platform = identity.generation.platform if identity.generation else None
    host_vcpus = _host_vcpus(machine, vcpus if whole_machine else 0)
    hardware = JobHardware(
        cpu_model=identity.name,
        match=identity.match,
        generation=identity.generation.name if identity.generation else None,
        tdp_watts=None,
        threads=None,
        min_watts=GENERIC_MIN_WATTS,
        max_watts=GENERIC_MAX_WATTS,
        vcpus=vcpus,
        memory_gb=memory_gb,
        confidence="generic-estimate",
        reason=identity.reason,
        source=None,
        warnings=(),
        credits=(GENERIC_CREDIT,),
        chips=None,
        tdp_share_watts=None,
        tdp_match=identity.match,
        platform=platform,
        is_arm=platform == "arm" or machine.arm_implementer is not None or bool(macs.apple_chip(identity.name or "")),
        host_vcpus=host_vcpus,
        is_whole_host=whole_machine and host_vcpus is not None,
    )
    if profile.tdp_watts is not None:
        hardware = _with_profile_tdp(hardware, profile.tdp_watts, _profile_threads(profile, identity, cpu))
    else:
        hardware = _with_identity(hardware, identity, profile.threads, named=bool(cpu))
        hardware = _with_mac(hardware, identity, profile.threads)
    hardware = _with_profile_bounds(hardware, profile)
    return replace(hardware, warnings=tuple(_warnings(hardware, identity, profile, cpu, facts or {})))


def _host_vcpus(machine: Machine, vcpus_shown: float) -> int | None:
    cpus = max(machine.cpus or 0, int(vcpus_shown))
    # lxcfs lists only a container's CPUs, but leaves the host's count of threads a socket.
    return cpus if machine.is_physical and cpus >= (machine.threads_per_socket or 1) else None


def _warnings(
    hardware: JobHardware, identity: Identity, profile: Profile, cpu: str | None, facts: Mapping[str, object]
) -> Iterator[str]:
    has_both_bounds = profile.min_watts is not None and profile.max_watts is not None
    if has_both_bounds or (profile.tdp_watts and profile.threads):
        return  # The profile says everything.
    mistyped = mistyped_facts(facts)
    if mistyped and not cpu:
        fields = ", ".join(f"cpu.{key}" for key in mistyped)
        yield f"The recording's header has the wrong type in {fields}, so the CPU may be misjudged. Give --cpu."
    if identity.threads_are_guessed and not profile.threads and hardware.threads:
        yield (
            f"No source gives the threads of {identity.name}, so {hardware.threads} is a guess. "
            "Give threads in --hardware-profile."
        )
    if cpu and identity.match != "model":
        if hardware.mac:
            yield hardware.reason
        else:
            yield f"--cpu names no CPU whose TDP and threads are known. {hardware.reason}"
    if profile.threads and hardware.chips is None:
        yield "The hardware profile's threads have no effect, because no TDP is known. Give tdp_watts too."


def _with_chips(hardware: JobHardware, tdp_watts: float, threads: int | None) -> JobHardware:
    threads_charged = threads or hardware.vcpus
    chips = hardware.vcpus / threads_charged
    return replace(
        hardware,
        chips=chips,
        tdp_share_watts=tdp_watts * chips,
        min_watts=tdp_watts * IDLE_SHARE_OF_TDP / threads_charged,
        max_watts=tdp_watts * FULL_SHARE_OF_TDP / threads_charged,
    )


def _with_identity(hardware: JobHardware, identity: Identity, threads: int | None, *, named: bool) -> JobHardware:
    if identity.tdp_watts is None:
        return hardware
    hardware = replace(
        _with_chips(hardware, identity.tdp_watts, threads or identity.threads),
        threads=threads,
        reason=identity.reason + (f" The profile makes that {threads} threads a chip." if threads else ""),
        source=identity.source,
        credits=identity.credits,
    )
    if identity.match == "family":
        return hardware
    return replace(
        hardware,
        tdp_watts=identity.tdp_watts,
        threads=threads or identity.threads,
        confidence="user-provided" if named else "auto-detected",
    )


def _with_mac(hardware: JobHardware, identity: Identity, given_threads: int | None) -> JobHardware:
    """The confidence stays low even for a listed chip, as the figures are of one machine under another kind of load."""
    mac = identity.mac
    threads = given_threads or identity.threads
    if mac is None or threads is None:
        return hardware
    return replace(
        hardware,
        mac=mac,
        threads=threads,
        chips=hardware.vcpus / threads,
        min_watts=mac.idle_watts / threads,
        max_watts=mac.max_watts / threads,
        confidence="generic-estimate",
        reason=identity.reason + (f" The profile makes that {threads} a chip." if given_threads else ""),
        source=f"Apple ({mac.source})",
        credits=(macs.CREDIT, *identity.credits),
    )


def _profile_threads(profile: Profile, identity: Identity, cpu: str | None) -> int | None:
    """A profile with only a TDP may describe another chip, so the detected chip's threads are not used with it."""
    may_borrow = identity.match == "model" and (cpu or _has_bounds(profile))
    return profile.threads or (identity.threads if may_borrow else None)


def _has_bounds(profile: Profile) -> bool:
    return profile.min_watts is not None or profile.max_watts is not None


def _with_profile_tdp(hardware: JobHardware, tdp_watts: float, threads: int | None) -> JobHardware:
    charged = f" for {threads} threads" if threads else " and no threads, so the job is charged one whole chip"
    return replace(
        _with_chips(hardware, tdp_watts, threads),
        match="profile",
        tdp_match="profile",
        confidence="user-provided",
        tdp_watts=tdp_watts,
        threads=threads,
        reason=f"The hardware profile gives {tdp_watts:g} W{charged}.",
        source="the hardware profile",
        credits=(),
    )


def _with_profile_bounds(hardware: JobHardware, profile: Profile) -> JobHardware:
    low, high = profile.min_watts, profile.max_watts
    if low is not None and high is not None:
        reason = f"The hardware profile gives {low:g} to {high:g} W a vCPU."
        if hardware.mac:
            credits = tuple(credit for credit in hardware.credits if credit != macs.CREDIT)
            hardware = replace(hardware, mac=None, source=None, credits=credits)
    elif low is not None:
        high = max(low, hardware.max_watts or low)
        reason = f"The hardware profile gives {low:g} W a vCPU at idle. {hardware.reason}"
    elif high is not None:
        low = min(high, hardware.min_watts or high)
        reason = f"The hardware profile gives {high:g} W a vCPU flat out. {hardware.reason}"
    elif profile.tdp_watts is not None:
        return replace(hardware, min_watts=None, max_watts=None)
    else:
        return hardware
    return replace(
        hardware,
        match="profile",
        confidence="user-provided",
        min_watts=low,
        max_watts=high,
        given_min_watts=profile.min_watts,
        given_max_watts=profile.max_watts,
        reason=reason,
    )
