"""Warnings about numbers that can hardly be right: one from the user in the wrong unit, or a result beyond belief.

The number is used all the same. Each bound lies beyond what real machines and grids have, so that a right number
gets no warning.
"""

import re
from collections.abc import Iterator

from cisizer.hardware.facts import Machine
from cisizer.hardware.identify import identify_machine
from cisizer.hardware.macs import apple_chip, listed_macs, nearest_mac
from cisizer.hardware.profile import Profile
from cisizer.options.settings import Settings
from cisizer.report.model import JOULES_PER_KWH, Hardware, Report
from cisizer.report.recording import Header
from cisizer.scoring.allocation import BYTES_PER_GB
from cisizer.scoring.components import RAPL
from cisizer.text import unwrapped
from providers.series import DAY, HOUR

DIRTIEST_G_PER_KWH = 1400
_CLEANEST_G_PER_KWH = 2
_KG_PER_POUND = 0.45359237
_WORST_PUE = 3

# For what the user gives.
_MOST_VCPUS = 1024
_LEAST_VCPU_IDLE_WATTS = 0.01
_MOST_VCPU_IDLE_WATTS = 10
_LEAST_VCPU_FULL_WATTS = 0.2
_MOST_VCPU_FULL_WATTS = 30
_LEAST_CHIP_WATTS = 2
_MOST_CHIP_WATTS = 700
_MOST_GB_PER_VCPU = 64

# For what a meter or a model gives.
_MOST_PACKAGE_WATTS = 1000
_MOST_DRAM_WATTS = 500
_MOST_GPU_WATTS = 2000
# A laptop's turbo limit may be four times its TDP, and a desktop's twice.
_MOST_TDPS = 3
_MOST_LAPTOP_WATTS = 200
_LEAST_VCPU_WATTS = 0.005
_MOST_VCPU_WATTS = 60


def plausibility_warnings(report: Report, settings: Settings) -> list[str]:
    if report.recording is None:
        return []
    header = report.recording.header
    slips_of_power = list(power_slips(settings, header, report.hardware, report.cpu.vcpus))
    warnings = [*grid_slips(settings), *slips_of_power, *budget_slips(settings)]
    if report.measured:
        warnings += _timing_slips(settings, report.duration_seconds)
    if settings.carbon_intensity is None and report.carbon_intensity_g_per_kwh > DIRTIEST_G_PER_KWH:
        grams = report.carbon_intensity_g_per_kwh
        warnings.append(f"{report.carbon_source} gave {grams:.0f} g/kWh, which is more than any real grid emits")
    if settings.embodied and settings.server_kgco2eq is None and _ran_on_a_mac(report, header):
        warnings.append("the embodied carbon is a rack server's, which is far more than a Mac's: give --server-kgco2eq")
    # A slip has explained the result already, and in less than a second a meter's steps are too coarse to judge.
    if not slips_of_power and report.duration_seconds >= 1:
        warnings += _impossible_power(report, header)
    return warnings


def grid_slips(settings: Settings) -> Iterator[str]:
    grams = settings.carbon_intensity or 0
    if 0 < grams < _CLEANEST_G_PER_KWH:
        yield _other_unit("--carbon-intensity", "g/kWh", grams, "kg/kWh", 1000)
    elif grams > DIRTIEST_G_PER_KWH:
        yield _other_unit("--carbon-intensity", "g/kWh", grams, "lb/MWh", _KG_PER_POUND)
    if "network_timeout" in settings.texts:
        yield from _milliseconds(settings, "network_timeout", settings.network_timeout)


def power_slips(settings: Settings, header: Header, hardware: Hardware, vcpus: float) -> Iterator[str]:
    if settings.pue and settings.pue > _WORST_PUE:
        yield (
            f"--pue is a ratio, usually from 1.1 to 2: {settings.pue:g} may be a percentage or lack its decimal point"
        )
    yield from _vcpu_slips(settings, header)
    profile = settings.hardware_profile
    if profile:
        yield from _bound_slips(profile, hardware)
        yield from _tdp_slips(profile, header, hardware, vcpus)
        yield from _memory_size_slips(profile, header, vcpus)
    yield from _memory_power_slips(settings, hardware, vcpus)
    if settings.embodied:
        yield from _server_slips(settings, vcpus)


def utilization_slips(text: str, percent: float) -> Iterator[str]:
    """For `cisizer estimate`. A number that was typed with its unit is no slip."""
    if _is_bare(text) and 0 < percent <= 1:
        meant = 100 * percent
        yield f"--utilization is in percent: if {percent:g} means {meant:g} %, give {meant:g}, else {percent:g}%"


def duration_slips(text: str, seconds: float) -> Iterator[str]:
    if not _is_bare(text):
        return
    if 0 < seconds < 1:
        yield f"--duration is in seconds: if {seconds:g} is in hours, give {seconds:g}h"
    # A long job that is meant is given in whole days or hours.
    is_round = seconds % DAY == 0 or (seconds % HOUR == 0 and seconds % 1000 != 0)
    if seconds > DAY and not is_round:
        yield _other_unit("--duration", "seconds", seconds, "milliseconds", 0.001)


def _timing_slips(settings: Settings, job_seconds: float) -> Iterator[str]:
    yield from _milliseconds(settings, "interval", settings.interval)
    if _lacks_unit(settings, "duration") and (settings.duration or 0) > DAY:
        yield from _milliseconds(settings, "duration", settings.duration or 0)
    longest = settings.max_duration
    if _lacks_unit(settings, "max_duration") and longest < min(job_seconds, 600):
        yield f"--max-duration is in seconds: if {longest:g} is in minutes or hours, give {longest:g}m or {longest:g}h"


def budget_slips(settings: Settings) -> Iterator[str]:
    """A slip here makes a gate that never fails, or one that always does."""
    if re.search(r"M[Ww][Hh]$", settings.texts.get("max_energy", "")):
        yield "--max-energy is in megawatt-hours, which no job reaches: for milliwatt-hours, write mWh"
    grams = settings.max_carbon or 0
    if grams >= 100_000:
        yield f"--max-carbon is {grams / 1000:g} kg, which hardly any job reaches: for grams, give {grams / 1000:g}g"
    increase = settings.max_increase or 0
    if _lacks_unit(settings, "max_increase") and 0 < increase < 2 and increase != 1:
        meant = 100 * (increase % 1)
        yield f"--max-increase is in percent: if {increase:g} means {meant:g} %, give {meant:g}%, else {increase:g}%"


def _other_unit(name: str, unit: str, value: float, other_unit: str, factor: float) -> str:
    return f"{name} is in {unit}: if {value:.10g} is in {other_unit}, give {value * factor:.6g}"


def _lacks_unit(settings: Settings, option: str) -> bool:
    return _is_bare(settings.texts.get(option, ""))


def _is_bare(text: str) -> bool:
    return unwrapped(text).rstrip(".,")[-1:].isdigit()


def _milliseconds(settings: Settings, option: str, seconds: float) -> Iterator[str]:
    if _lacks_unit(settings, option) and seconds >= 100:
        flag = "--" + option.replace("_", "-")
        yield f"{flag} is in seconds: if {seconds:.10g} is in milliseconds, give {seconds:.10g}ms"


def _vcpu_slips(settings: Settings, header: Header) -> Iterator[str]:
    vcpus = settings.stated_vcpus()
    if vcpus is None:
        return
    name = "--vcpus" if settings.vcpus else "the profile's vcpus"
    was_measured = header.cpu is not None
    # Machines have 96, 128 or 192 CPUs. Limits in millicores are 100, 250 or 500.
    like_millicores = vcpus > _MOST_VCPUS or (vcpus >= 100 and vcpus % 50 == 0)
    if like_millicores and (not was_measured or vcpus > header.host_cpus):
        yield _other_unit(name, "CPUs", vcpus, "millicores", 0.001)
    elif was_measured and vcpus > 2 * header.host_cpus:
        yield f"{name} is {vcpus:g}, but the machine has {header.host_cpus:g} CPUs: give only the job's own"
    elif vcpus < 0.05:
        yield f"{name} is in CPUs, not a share of the machine, and {vcpus:g} is too little to run a job"


def _bound_slips(profile: Profile, hardware: Hardware) -> Iterator[str]:
    low = profile.min_watts or 0
    high = profile.max_watts or 0
    given = " and ".join(f"{key} {watts:g}" for key, watts in (("min_watts", low), ("max_watts", high)) if watts)
    # A laptop's whole chip draws no more than one thread of a desktop's.
    like_the_chip = hardware.tdp_watts and (hardware.threads or 0) >= 4 and high >= 0.8 * hardware.tdp_watts
    chip = apple_chip(hardware.cpu_model or "")
    if chip:  # So does a whole Mac.
        mac = nearest_mac(chip, listed_macs())
        like_the_chip = low >= mac.idle_watts / 2 or high >= mac.max_watts / 3
    if low > _MOST_VCPU_IDLE_WATTS or high > _MOST_VCPU_FULL_WATTS or like_the_chip:
        yield f"the profile's watts are for one vCPU: if {given} are a whole chip's or machine's, divide by its threads"
    elif 0 < low < _LEAST_VCPU_IDLE_WATTS or 0 < high < _LEAST_VCPU_FULL_WATTS:
        yield f"the profile's bounds are in watts: if {given} are in kilowatts, multiply by 1000"


def _tdp_slips(profile: Profile, header: Header, hardware: Hardware, vcpus: float) -> Iterator[str]:
    tdp, threads = hardware.tdp_watts, hardware.threads
    if tdp is None or not (profile.tdp_watts or profile.threads):
        return
    if profile.tdp_watts and tdp < _LEAST_CHIP_WATTS:
        yield f"the profile's tdp_watts is a whole chip's, in watts: {tdp:g} may be in kilowatts, or one vCPU's"
    elif profile.tdp_watts and tdp > _MOST_CHIP_WATTS:
        yield f"the profile's tdp_watts is one chip's, in watts: {tdp:g} may be in milliwatts, or a whole server's"
    elif threads is None:
        if hardware.max_watts is None and _is_part_of_a_chip(tdp, header, vcpus):
            yield (
                f"the profile has tdp_watts but no threads, so {vcpus:g} vCPUs are charged a whole {tdp:g} W chip: "
                "if the job has only part of it, add the chip's threads"
            )
    elif tdp / threads > _most_watts_a_thread(tdp):
        yield (
            f"no chip has {tdp:g} W for {threads:g} threads: "
            "the profile's threads are those of the whole chip, not the job's or one core's"
        )
    elif tdp / threads < 0.4:
        yield (
            f"no chip has only {tdp:g} W for {threads:g} threads: "
            "the profile's tdp_watts and threads are both those of one whole chip"
        )


def _most_watts_a_thread(tdp_watts: float) -> float:
    """A small desktop chip may have few threads for its TDP, and a large one does not."""
    return 17 if tdp_watts > 130 else 30


def _is_part_of_a_chip(tdp_watts: float, header: Header, vcpus: float) -> bool:
    if header.cpu is None:
        return tdp_watts / vcpus > 17
    machine = Machine.from_facts(header.cpu)
    if machine.is_physical and vcpus >= header.host_cpus:
        return tdp_watts / vcpus > _most_watts_a_thread(tdp_watts)
    detected = identify_machine(machine, vcpus)
    has_a_part = 2 * vcpus <= (detected.threads or 0) and 2 * tdp_watts >= (detected.tdp_watts or 0)
    return has_a_part or tdp_watts / vcpus > 8


def _memory_size_slips(profile: Profile, header: Header, vcpus: float) -> Iterator[str]:
    gb = profile.memory_gb
    if gb is None:
        return
    host_gb = (header.host_memory_bytes or 0) / BYTES_PER_GB
    most_gb = 2 * host_gb if host_gb else _MOST_GB_PER_VCPU * vcpus
    if gb >= 256 and gb > most_gb:
        yield _other_unit("the profile's memory_gb", "GB", gb, "MB", 1 / 1024)
    elif gb < 0.1:
        yield _other_unit("the profile's memory_gb", "GB", gb, "TB", 1024)


def _memory_power_slips(settings: Settings, hardware: Hardware, vcpus: float) -> Iterator[str]:
    watts = settings.memory_power
    if not watts or isinstance(watts, str):
        return
    gb = hardware.memory_gb or 4 * vcpus
    if watts < 0.5 and gb >= 4:
        yield f"--memory-power is the watts of all the job's memory: {watts:g} may be for one GB, or in kilowatts"
    elif watts > max(100, gb):
        yield f"--memory-power is the watts of the job's memory: {watts:g} may be in milliwatts, or the memory's size"


def _server_slips(settings: Settings, vcpus: float) -> Iterator[str]:
    kilograms = settings.server_kgco2eq
    if kilograms and kilograms < 10:
        yield _other_unit("--server-kgco2eq", "kg", kilograms, "tonnes", 1000)
    elif kilograms and kilograms > 50_000:
        yield _other_unit("--server-kgco2eq", "kg", kilograms, "grams", 0.001)
    years = settings.server_lifespan_years
    if years and years > 15:
        yield _other_unit("--server-lifespan-years", "years", years, "months", 1 / 12)
    elif years and years < 1:
        yield f"--server-lifespan-years is the server's whole time in use, usually 3 to 8, and {years:g} is very short"
    server_vcpus = settings.server_vcpus
    if server_vcpus and server_vcpus < vcpus:
        yield f"--server-vcpus is {server_vcpus:g}, fewer than the job's {vcpus:g}: count threads, not sockets or cores"
    elif server_vcpus and server_vcpus > _MOST_VCPUS:
        yield _other_unit("--server-vcpus", "CPUs", server_vcpus, "millicores", 0.001)


def _ran_on_a_mac(report: Report, header: Header) -> bool:
    return bool(apple_chip(report.hardware.cpu_model or "")) or Machine.from_facts(header.cpu or {}).is_mac


def _impossible_power(report: Report, header: Header) -> Iterator[str]:
    vcpus = report.cpu.vcpus
    for part in report.components:
        watts = part.energy_kwh * JOULES_PER_KWH / report.pue / report.duration_seconds
        if part.name == "gpu":
            if watts > _MOST_GPU_WATTS * (len(header.gpu_counters) + len(header.gpu_gauges)):
                yield f"the GPU meters gave {watts:.0f} W, which no real device draws: a counter may have leapt"
        elif part.method == RAPL:
            least = _LEAST_VCPU_WATTS * vcpus if part.name == "cpu" else 0
            if not least <= watts <= _most_rapl_watts(report, header, part.name):
                yield (
                    f"RAPL gave {watts:.4g} W for the {part.name}, which this machine cannot draw: "
                    "leave out --power-model rapl to use a model"
                )
        elif part.name == "cpu" and watts > _MOST_VCPU_WATTS * max(vcpus, 2):
            yield f"no real machine draws {watts:.0f} W for {vcpus:g} vCPUs: check --cpu and --hardware-profile"


def _most_rapl_watts(report: Report, header: Header, component: str) -> float:
    """Of the whole host, since a busy job on an idle one is given most of the meter's reading."""
    packages = len({domain.name.partition("-die-")[0] for domain in header.rapl if domain.kind == "package"})
    if component == "memory":
        return _MOST_DRAM_WATTS * packages
    tdp_watts = report.hardware.tdp_watts
    if not tdp_watts:
        return _MOST_PACKAGE_WATTS * packages
    return max(_MOST_TDPS * tdp_watts, _MOST_LAPTOP_WATTS) * packages
