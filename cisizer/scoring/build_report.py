"""Turns a recording into energy and carbon, given the settings and the grid's intensity."""

import dataclasses
import time
from collections.abc import Iterable, Sequence

from cisizer.errors import InputError
from cisizer.hardware.resolve import JobHardware
from cisizer.options.option import Group
from cisizer.options.settings import Settings
from cisizer.record.ci import NO_PLATFORM
from cisizer.report import model
from cisizer.report.base import utc
from cisizer.report.model import JOULES_PER_KWH, Equivalents, GridReport, Limit, Report
from cisizer.report.recording import BEFORE_FIRST_MARK, CiJob, Recording, Slice, mean_load
from cisizer.scoring.aggregate import load_seconds
from cisizer.scoring.allocation import BYTES_PER_GB, job_hardware, job_vcpus, on_vcpus
from cisizer.scoring.components import RAPL, Components, Joules, job_components, timeline
from cisizer.scoring.program_rows import io_of, program_rows
from cisizer.scoring.slips import plausibility_warnings
from cisizer.scoring.uncertainty import EXACT, Factors, combine
from cisizer.scoring.witnesses import scope_warnings
from cisizer.scoring.zone import choose_pue
from cisizer.version import __version__
from static_tables.credits import Credit

SlicesWithIntensity = Sequence[tuple[Slice, float]]
"""Slices, each with its grid intensity."""

_NEGLIGIBLE_JOULES = 1e-9

FACTORS = {
    "car_gco2eq_per_km": 175.0,  # Green Algorithms: an average European car.
    "tree_gco2eq_per_month": 917.0,  # Green Algorithms.
    "london_paris_flight_gco2eq": 50_000.0,  # Green Algorithms.
    "car_codecarbon_gco2eq_per_km": 120.0,  # CodeCarbon, from the European Environment Agency.
    "tv_watts": 21.2,  # CodeCarbon, from ADEME: 138 Wh over 6.5 hours.
    "us_citizen_gco2eq_per_week": 13.3e6 / 52,  # CodeCarbon, from the IEA.
}


def build_report(stored: Recording, settings: Settings, grid: GridReport) -> Report:
    """The report keeps the recording as it was first made, so that scoring it again and again loses nothing."""
    header = stored.header.model_copy(update={"options": settings.method_texts(), "ci": _job(stored, settings)})
    recording = on_vcpus(stored, job_vcpus(header, settings))
    hardware = job_hardware(header, settings)
    components = job_components(recording, hardware, settings)
    pue = choose_pue(settings)
    seconds = recording.duration_seconds
    slices = list(zip(recording.slices, grid.intensity.slices_g_per_kwh, strict=True))
    joules = sum(map(components.joules, recording.slices))
    energy_kwh, carbon_gco2eq = _cost(slices, components.joules, pue)
    actual = {"energy_kwh": energy_kwh, "carbon_gco2eq": carbon_gco2eq}
    mean_intensity = _mean_intensity(slices, energy_kwh, carbon_gco2eq)
    least_joules, most_joules = _likely_joules(recording, components, grid.intensity.error_factors or EXACT)
    if joules > _NEGLIGIBLE_JOULES:
        carbon_range = (carbon_gco2eq * (least_joules / joules), carbon_gco2eq * (most_joules / joules))
    else:  # One model charges nothing for an idle CPU, which draws power all the same.
        carbon_range = (0.0, max(carbon_gco2eq, most_joules / JOULES_PER_KWH * pue * mean_intensity))
    host_load = components.assumed_host_load
    embodied, embodied_credits = _embodied(hardware, seconds, settings)
    chart = timeline(recording, components, joules)
    programs, step_programs = program_rows(recording, grid.intensity.slices_g_per_kwh, components, pue)
    # A metered figure does not depend on the chip's TDP, so the chip's warnings and credits are left out.
    estimated = components.model != RAPL
    chip_credits = hardware.credits if estimated else ()
    chip_warnings = hardware.warnings if estimated else ()
    method = [components.model, grid.carbon_source, grid.carbon_zone, f"pue-{pue:.2f}", *components.additions]
    report = Report(
        schema_version=model.SCHEMA_VERSION,
        cisizer_version=__version__,
        run_id=header.run_id,
        enclosing_run_ids=header.enclosing_run_ids,
        measured=header.is_measured,
        scored_time=utc(time.time()),
        start_time=utc(header.start_unix_seconds),
        end_time=utc(header.start_unix_seconds + seconds),
        duration_seconds=seconds,
        sample_count=recording.sample_count,
        average_power_watts=joules / seconds if joules and seconds else chart.power_watts[0],
        energy_raw_kwh=joules / JOULES_PER_KWH,
        pue=pue,
        energy_kwh=energy_kwh,
        carbon_zone=grid.carbon_zone,
        carbon_zone_choice=grid.carbon_zone_choice,
        carbon_intensity_g_per_kwh=mean_intensity,
        carbon_gco2eq=carbon_gco2eq,
        carbon_gco2eq_range=carbon_range,
        carbon_source=grid.carbon_source,
        power_model=components.model,
        power_error_factors=_power_error(recording.slices, components),
        assumed_host_utilization_percent=None if host_load is None else 100 * host_load,
        methodology="+".join(method),
        confidence=hardware.confidence if estimated else "auto-detected",
        cpu=_cpu(recording),
        memory=_memory(recording, hardware),
        hardware=model.Hardware.model_validate(hardware, from_attributes=True),
        intensity=grid.intensity.model_copy(update={"warnings": grid.warnings}),
        steps=_steps(recording, slices, components, pue, step_programs),
        components=_components(slices, components, pue),
        programs=programs,
        io=io_of(recording.steps),
        embodied=embodied,
        sci_gco2eq=carbon_gco2eq + embodied.carbon_gco2eq if embodied else None,
        equivalents=equivalents(energy_kwh, carbon_gco2eq),
        limits=[Limit.of(name, limit, actual[name]) for name, limit in header.budgets.items()],
        ci=header.ci,
        price_per_minute=settings.price_per_minute,
        exit_status=recording.exit_status,
        credits=_credits(grid, [*chip_credits, *components.credits, *embodied_credits]),
        warnings=[
            *recording.warnings,
            *scope_warnings(recording, vcpus_were_given=bool(settings.stated_vcpus())),
            *chip_warnings,
            *components.warnings,
            *grid.warnings,
            *_embodied_warnings(settings),
        ],
        timeline=chart,
        recording=stored.model_copy(update={"header": header}),
    )
    return report.model_copy(update={"warnings": [*report.warnings, *plausibility_warnings(report, settings)]})


def _job(recording: Recording, settings: Settings) -> CiJob | None:
    job = recording.header.ci
    if settings.job_name:
        job = (job or CiJob(platform=NO_PLATFORM)).model_copy(update={"job": settings.job_name})
    # A job can fail or be cancelled after its measured command passed, so a stored status outranks the command's.
    if job and job.status is None and recording.exit_status is not None:
        job = job.model_copy(update={"status": _status(recording)})
    return job


def _status(recording: Recording) -> str:
    if recording.exit_status == 0:
        return "success"
    return "cancelled" if recording.cancelled else "failure"


def _cost(slices: SlicesWithIntensity, joules: Joules, pue: float) -> tuple[float, float]:
    """The kWh after PUE, and the grams."""
    energies = [(joules(span) / JOULES_PER_KWH * pue, g_per_kwh) for span, g_per_kwh in slices]
    return sum(kwh for kwh, _ in energies), sum(kwh * g_per_kwh for kwh, g_per_kwh in energies)


def _mean_intensity(slices: SlicesWithIntensity, energy_kwh: float, carbon_gco2eq: float) -> float:
    """Division would turn a constant 380 into 379.99999999999994."""
    intensities = [g_per_kwh for _, g_per_kwh in slices]
    if len(set(intensities)) == 1 or not energy_kwh:
        return intensities[0]
    return carbon_gco2eq / energy_kwh


def power_error_factors(report: Report) -> Factors | None:
    """The 80 % range of the true energy over the report's, from the power model alone. It need not include 1.

    A report from before this was stored gets today's range for its recording. Without a recording, or without any
    energy, there is none.
    """
    if report.power_error_factors or report.recording is None:
        return report.power_error_factors
    header = report.recording.header
    try:
        settings = Settings.restore(header.options, [Group.POWER])
    except InputError:  # Another release wrote an option that this one does not know.
        return None
    recording = on_vcpus(report.recording, job_vcpus(header, settings))
    components = job_components(recording, job_hardware(header, settings), settings)
    return _power_error(recording.slices, components)


def _power_error(slices: Sequence[Slice], components: Components) -> Factors | None:
    joules = sum(map(components.joules, slices))
    if joules <= _NEGLIGIBLE_JOULES:
        return None
    least, most = components.joules_range(slices)
    return EXACT if least == most else (least / joules, most / joules)


def _likely_joules(recording: Recording, components: Components, grid_error: Factors) -> tuple[float, float]:
    """The range of the carbon, as the joules that would cause it. If the load was guessed, it covers every guess."""
    seconds = recording.duration_seconds
    ways_to_run = [recording.slices]
    for load in recording.header.load_range or ():
        ways_to_run.append([Slice(step=0, seconds=seconds, cpu_seconds=0, load_seconds=load_seconds(load, seconds))])
    ends: list[float] = []
    for slices in ways_to_run:
        joules = sum(map(components.joules, slices))
        power_error = _power_error(slices, components)
        if power_error:
            ends += [joules * factor for factor in combine(power_error, grid_error)]
        else:
            _, most = components.joules_range(slices)
            ends += [joules, most * max(grid_error)]
    return min(ends), max(ends)


def _cpu(recording: Recording) -> model.Cpu:
    return model.Cpu(
        scope=recording.header.scope,
        scope_reason=recording.header.scope_reason,
        vcpus=recording.vcpus,
        cpu_seconds=recording.cpu_seconds,
        utilization_percent=100 * mean_load(recording.slices),
        p95_utilization_percent=100 * recording.p95_load,
        throttled_percent=None if recording.throttled_share is None else 100 * recording.throttled_share,
        host_cpu_seconds=recording.host_cpu_seconds,
        command_cpu_seconds=recording.command_cpu_seconds,
    )


def _memory(recording: Recording, hardware: JobHardware) -> model.Memory | None:
    if recording.peak_memory_bytes is None or recording.mean_memory_bytes is None:
        return None
    return model.Memory(
        peak_bytes=recording.peak_memory_bytes,
        mean_bytes=recording.mean_memory_bytes,
        allocated_bytes=hardware.memory_gb and hardware.memory_gb * BYTES_PER_GB,
        oom_kills=recording.oom_kills,
    )


def _steps(
    recording: Recording,
    slices: SlicesWithIntensity,
    components: Components,
    pue: float,
    programs: Sequence[list[model.Program]],
) -> list[model.Step]:
    by_step: list[list[tuple[Slice, float]]] = [[] for _ in recording.steps]
    for span, g_per_kwh in slices:
        by_step[span.step].append((span, g_per_kwh))
    steps = []
    for step, own, its_programs in zip(recording.steps, by_step, programs, strict=True):
        spans = [span for span, _ in own]
        energy_kwh, carbon_gco2eq = _cost(own, components.joules, pue)
        steps.append(
            model.Step(
                name=step.name,
                duration_seconds=sum(span.seconds for span in spans),
                energy_kwh=energy_kwh,
                carbon_gco2eq=carbon_gco2eq,
                cpu_seconds=sum(span.cpu_seconds for span in spans),
                utilization_percent=100 * mean_load(spans),
                peak_memory_bytes=step.peak_memory_bytes,
                programs=its_programs,
                io=io_of([step]),
            )
        )
    first, *later = steps
    # A meter may move between two readings that a coarse clock gives the same time.
    is_empty_start = first.name == BEFORE_FIRST_MARK and not (first.duration_seconds or first.energy_kwh)
    return later if later and is_empty_start else steps


def _components(slices: SlicesWithIntensity, components: Components, pue: float) -> list[model.Component]:
    rows = []
    for part in components.parts:
        kwh, grams = _cost(slices, part.joules, pue)
        rows.append(
            model.Component(
                name=part.name, method=part.method, energy_kwh=kwh, carbon_gco2eq=grams, devices=list(part.devices)
            )
        )
    return rows


def _embodied(
    hardware: JobHardware, duration_seconds: float, settings: Settings
) -> tuple[model.Embodied | None, tuple[Credit, ...]]:
    if not settings.embodied:
        return None, ()
    from cisizer.power.embodied import embodied_carbon

    share = embodied_carbon(
        hardware,
        duration_seconds,
        server_kgco2eq=settings.server_kgco2eq,
        lifespan_years=settings.server_lifespan_years,
        server_vcpus=settings.server_vcpus,
    )
    return model.Embodied(**dataclasses.asdict(share)), share.credits


def _embodied_warnings(settings: Settings) -> list[str]:
    assumptions = (settings.server_kgco2eq, settings.server_lifespan_years, settings.server_vcpus)
    unused = not settings.embodied and any(value is not None for value in assumptions)
    return ["the --server-* options do nothing without --embodied"] if unused else []


def _credits(grid: GridReport, others: Iterable[Credit]) -> list[model.Credit]:
    """Each once, in the order given."""
    credits = grid.credits + [model.Credit(**credit._asdict()) for credit in others]
    return list(dict.fromkeys(credits))


def equivalents(energy_kwh: float, carbon_gco2eq: float) -> Equivalents:
    return Equivalents(
        car_km=carbon_gco2eq / FACTORS["car_gco2eq_per_km"],
        car_km_codecarbon=carbon_gco2eq / FACTORS["car_codecarbon_gco2eq_per_km"],
        tree_months=carbon_gco2eq / FACTORS["tree_gco2eq_per_month"],
        london_paris_flights=carbon_gco2eq / FACTORS["london_paris_flight_gco2eq"],
        tv_hours=energy_kwh * 1000 / FACTORS["tv_watts"],
        us_citizen_weeks=carbon_gco2eq / FACTORS["us_citizen_gco2eq_per_week"],
        factors=FACTORS,
    )
