"""The little of a report that the history needs, and what the run's minutes cost."""

import functools
import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import orjson

from cisizer import limits
from cisizer.attempts import Attempt, Claim, is_partly_measured, server_of
from cisizer.gate.normalize import counted_cpus, curve_of, meters
from cisizer.power.curve import Curve
from cisizer.report.identity import assumes_its_zone, covers, is_measured, job_named_by
from cisizer.report.model import Report
from cisizer.report.recording import CiJob, Recording
from static_tables.runners import HostedRunner, hosted_runners
from static_tables.zones import parse_zone, regions_meant

SIZES = (1, 2, 3, 4, 5, 6, 8, 12, 16, 32, 48, 64, 96, 128)
"""The vCPUs that runners come with."""
_LEAST_SAMPLES = 20
_PULL_REQUEST_EVENTS = ("pull_request", "merge_request", "merge_group", "external_pull_request")
# GitHub bills neither of these on a standard runner. It does bill CodeQL, which it also starts by itself.
_FREE_WORKFLOW_FILES = ("dynamic/dependabot/", "dynamic/pages/")
_FREE_NAMES = ("Dependabot", "Dependabot Updates", "pages build and deployment", "pages-build-deployment")
_MOST_CURVES = 1000

_Text = TypeVar("_Text", str, str | None)


class Tariff(NamedTuple):
    platform: str
    usd_per_minute: float | None
    cost_factor: float = 1.0

    def minutes(self, seconds: float) -> float:
        """GitHub rounds each job up to a whole minute. GitLab bills the duration times the runner's cost factor."""
        if self.platform == "github":
            return math.ceil(round(seconds, 3) / 60)
        return seconds / 60 * self.cost_factor

    def usd(self, seconds: float) -> float | None:
        if self.usd_per_minute is None:
            return None
        return self.minutes(seconds) / self.cost_factor * self.usd_per_minute


class Run(NamedTuple):
    """One report that counts. `run_of` gives the fields without a default, and `runs_in` the rest."""

    start: float
    """In Unix seconds."""
    day: int
    """The ordinal of its date in UTC."""
    duration_seconds: float
    cpu_seconds: float
    energy_kwh: float
    carbon_gco2eq: float
    carbon_gco2eq_low: float | None
    carbon_gco2eq_high: float | None
    has_older_range: bool
    embodied_gco2eq: float | None
    energy_raw_kwh: float
    metered_kwh: float
    covers: str
    power_model: str
    grid_source: str
    method: str
    measured: bool

    chip: str | None
    is_arm: bool
    scope: str
    vcpus: float
    runner_vcpus: float
    """Those that the runner had, whatever `--vcpus` said."""
    in_container: bool
    load_profile: bytes | None
    """JSON: for each range between two of SIZES, the seconds with so many busy CPUs, and their CPU seconds."""
    curve: bytes
    """JSON: the power model's watts at each of its loads. Only their shape means anything."""
    memory_kwh: float
    gpu_kwh: float
    peak_bytes: int | None
    allocated_bytes: float | None
    has_memory_limit: bool
    throttled_percent: float | None
    oom_kills: int | None
    pue: float
    reported_zone: str | None
    """None if the user gave an intensity and no zone."""
    zone_is_assumed: bool
    zone_is_usual: bool
    """Whether it is only where the platform's hosted runners usually are."""
    zone_is_unexplained: bool
    zone: str | None
    """None unless the zone is known to be the job's, and its data gave the run's carbon."""
    cloud_region: str | None
    """None unless the user chose it, and it gave the zone."""
    is_in_a_cloud: bool

    was_not_rescored: bool = False
    credits_id: int = 0
    report_id: int = 0

    server: str = ""
    repository: str = ""
    workflow: str = ""
    job: str = ""
    team: str = ""
    wasted: str | None = None
    """`failed`, `cancelled` or `repeated`, if its result was of no use."""
    status: str | None = None
    has_result: bool = False
    """Whether it is known how its job, or at least its command, ended."""
    is_guess: bool = False
    ref: str | None = None
    default_branch: str | None = None
    commit_id: str | None = None
    url: str | None = None
    scheduled: bool = False
    for_pull_request: bool = False

    platform: str = ""
    hosted: bool = False
    runner: str | None = None
    """The name of the hosted runner."""
    private: bool | None = None
    usd_per_minute: float | None = None
    cost_factor: float = 1.0
    job_seconds: float = 0.0
    """Of the whole attempt, which is what the platform bills."""
    share: float = 1.0
    """Of the attempt's bill."""
    stands_for_its_job: bool = True
    """False if much of the job was not measured, or was measured under another name."""
    minutes: float = 0.0
    usd: float | None = None

    @property
    def tariff(self) -> Tariff:
        return Tariff(self.platform, self.usd_per_minute, self.cost_factor)

    def seconds_on(self, vcpus: float) -> float:
        """Its duration on fewer vCPUs: wherever it kept more CPUs busy than those, the work takes that much longer."""
        return sum(max(seconds, cpu_seconds / vcpus) for seconds, cpu_seconds in self._stretches())

    def energy_kwh_on(self, vcpus: float, memory_share: float) -> float:
        """Its energy on fewer vCPUs, by its own power model."""
        stretches = self._stretches()
        now = sum(self._modelled(*stretch, self.vcpus) for stretch in stretches)
        then = sum(self._modelled(*stretch, vcpus) for stretch in stretches)
        return self._scaled(then / now if now else 1.0, self.seconds_on(vcpus), memory_share)

    def energy_kwh_with(self, seconds: float, cpu_seconds: float) -> float:
        """Its energy had it taken these times, by its own power model."""
        now = self._modelled(self.duration_seconds, self.cpu_seconds, self.vcpus)
        then = self._modelled(seconds, cpu_seconds, self.vcpus)
        return self._scaled(then / now if now else 1.0, seconds)

    def bill_with(self, seconds: float, tariff: Tariff) -> tuple[float, float]:
        """Its minutes and dollars had it, and each other part of its job, taken this much longer or shorter."""
        job_seconds = self.job_seconds + (seconds - self.duration_seconds) / self.share if self.share else 0.0
        return self.share * tariff.minutes(job_seconds), self.share * (tariff.usd(job_seconds) or 0.0)

    def _stretches(self) -> list[tuple[float, float]]:
        """Seconds, each with their CPU seconds."""
        profile: list[tuple[float, float]] = orjson.loads(self.load_profile or b"[]")
        return profile or [(self.duration_seconds, self.cpu_seconds)]

    def _modelled(self, seconds: float, cpu_seconds: float, vcpus: float) -> float:
        """In no unit."""
        seconds = max(seconds, cpu_seconds / vcpus)
        return seconds * vcpus * _curve_from(self.curve).at(cpu_seconds / vcpus / seconds) if seconds else 0.0

    def _scaled(self, cpu_factor: float, seconds: float, memory_share: float = 1.0) -> float:
        cpu_kwh = max(0.0, self.energy_kwh - self.memory_kwh - self.gpu_kwh)
        time_factor = seconds / self.duration_seconds if self.duration_seconds else 1.0
        return cpu_kwh * cpu_factor + (self.memory_kwh * memory_share + self.gpu_kwh) * time_factor


def cut(text: _Text) -> _Text:
    return text[: limits.LABEL_CHARACTERS] if text else text


def run_of(report: Report) -> Run:
    cpu = report.cpu
    memory = report.memory
    header = report.recording.header if report.recording else None
    options = header.options if header else {}
    choice = report.carbon_zone_choice
    zone_chosen_by = choice.by if choice else None
    gave_intensity = report.carbon_source == "user-provided"
    zone_is_known = not gave_intensity and not assumes_its_zone(report)
    chose_region = zone_is_known and zone_chosen_by == "cloud-region"
    names_no_zone = gave_intensity and zone_chosen_by == "default"
    kwh = {part.name: part.energy_kwh for part in report.components}
    low, high = report.carbon_gco2eq_range or (None, None)
    return Run(
        start=report.start_time.timestamp(),
        day=report.start_time.toordinal(),
        duration_seconds=report.duration_seconds,
        cpu_seconds=cpu.cpu_seconds,
        energy_kwh=report.energy_kwh,
        carbon_gco2eq=report.carbon_gco2eq,
        carbon_gco2eq_low=low,
        carbon_gco2eq_high=high,
        has_older_range=low is not None and report.power_error_factors is None and report.energy_kwh > 0,
        embodied_gco2eq=report.embodied.carbon_gco2eq if report.embodied else None,
        energy_raw_kwh=report.energy_raw_kwh,
        metered_kwh=sum(meter.energy_raw_kwh for meter in meters(report).values()) * report.pue,
        covers=covers(report),
        power_model=cut(report.power_model),
        grid_source=cut(report.carbon_source),
        method=cut(f"{report.power_model}, {report.carbon_source}, {report.confidence}"),
        measured=is_measured(report),
        chip=cut(report.hardware.cpu_model),
        is_arm="Apple" in (report.hardware.cpu_model or "") or bool(header and "arm_part" in (header.cpu or {})),
        scope=cpu.scope,
        vcpus=cpu.vcpus,
        runner_vcpus=header.vcpus if header and header.is_measured else cpu.vcpus,
        in_container=bool(header and header.limited_by == "quota"),
        load_profile=_load_profile(report.recording) if report.recording and _shows_its_load(report) else None,
        curve=_curve_text(report),
        memory_kwh=kwh.get("memory", 0.0),
        gpu_kwh=kwh.get("gpu", 0.0),
        peak_bytes=memory.peak_bytes if memory else None,
        allocated_bytes=memory.allocated_bytes if memory else None,
        has_memory_limit=bool(header and header.memory_limit_bytes),
        throttled_percent=cpu.throttled_percent,
        oom_kills=memory.oom_kills if memory else None,
        pue=report.pue,
        reported_zone=None if names_no_zone else cut(report.carbon_zone),
        zone_is_assumed=assumes_its_zone(report),
        zone_is_usual=zone_is_known and zone_chosen_by == "hosted-runner",
        zone_is_unexplained=zone_is_known and choice is None,
        zone=cut(report.carbon_zone) if zone_is_known else None,
        cloud_region=cut(options.get("cloud_region")) if chose_region else None,
        is_in_a_cloud="cloud_region" in options or _names_a_region(options.get("carbon_zone", "")),
    )


@functools.lru_cache(maxsize=256)
def _names_a_region(zone_text: str) -> bool:
    try:
        return bool(regions_meant(zone_text, parse_zone(zone_text)))
    except ValueError:  # No zone was given, or another release took a text that this one does not.
        return False


def runs_in(attempt: Attempt, runs: list[Run], repository: str, usd_per_minute: float | None) -> Iterator[Run]:
    """`runs` are those of the attempt's claims. They get their job, their result, and their share of its bill.

    The price that is given here wins, then the one that was stored, then the list price.
    """
    ci = attempt.claims[0].ci
    status = attempt.status
    job_seconds = attempt.seconds
    runner = _hosted_runner(ci, runs[0])
    price = attempt.usd_per_minute if usd_per_minute is None else usd_per_minute
    if price is None and runner:
        price = 0.0 if _is_free(ci, runner) else runner.usd_per_minute
    tariff = Tariff(ci.platform, price, runner.cost_factor if runner else 1.0)
    minutes = tariff.minutes(job_seconds)
    usd = tariff.usd(job_seconds)
    is_private = ci.repository_private
    if runner and runner.repositories != "all":
        is_private = runner.repositories == "private"
    measured_seconds = sum(run.duration_seconds for run in runs)
    has_one_name = len({claim.ci.job for claim in attempt.claims}) == 1
    for claim, run in zip(attempt.claims, runs, strict=True):
        job = job_named_by(claim.ci)
        share = run.duration_seconds / measured_seconds if measured_seconds else 1 / len(runs)
        commit = None if claim.ci.commit == "HEAD" else claim.ci.commit  # Earlier releases stored Buildkite's HEAD.
        yield run._replace(
            server=cut(server_of(claim.ci)),
            repository=cut(repository),
            workflow=cut(job.workflow),
            job=cut(job.name),
            wasted=_wasted(attempt, claim),
            status=status,
            has_result=status is not None or claim.exit_status is not None,
            is_guess=attempt.is_guess,
            ref=cut(claim.ci.ref),
            default_branch=cut(claim.ci.default_branch),
            commit_id=cut(commit),
            url=cut(claim.ci.url),
            scheduled=claim.ci.event == "schedule",
            for_pull_request=(claim.ci.event or "").startswith(_PULL_REQUEST_EVENTS),
            cloud_region=None if ci.hosted else run.cloud_region,
            platform=cut(ci.platform),
            hosted=ci.hosted,
            runner=runner.name if runner else None,
            private=is_private,
            usd_per_minute=price,
            cost_factor=tariff.cost_factor,
            job_seconds=job_seconds,
            share=share,
            stands_for_its_job=has_one_name and not is_partly_measured(job_seconds, measured_seconds),
            minutes=share * minutes,
            usd=None if usd is None else share * usd,
        )


def _wasted(attempt: Attempt, claim: Claim) -> str | None:
    """A run counts once, under the first of these that fits."""
    if attempt.status == "cancelled":
        return "cancelled"
    if attempt.status == "failure" or claim.exit_status:
        return "failed"
    return "repeated" if attempt.is_repeated else None


def _hosted_runner(ci: CiJob, run: Run) -> HostedRunner | None:
    if not ci.hosted:
        return None
    arch = "arm64" if run.is_arm else "x64"
    return _find_runner(ci.platform, ci.repository_private, ci.runner_label, ci.os or "linux", arch, run.runner_vcpus)


@functools.lru_cache(maxsize=256)
def _find_runner(
    platform: str, private: bool | None, label: str | None, system: str, arch: str, vcpus: float
) -> HostedRunner | None:
    """By its label, or else by its system and size. A standard runner is more likely than a larger one of that size."""
    runners = hosted_runners(platform, private=private)
    labelled = [runner for runner in runners if runner.name == (label or "").lower()]
    if labelled:
        return next((runner for runner in labelled if runner.vcpus == vcpus), labelled[0])
    alike = [each for each in runners if (each.os, each.arch, each.vcpus) == (system, arch, vcpus) and not each.has_gpu]
    standard = [runner for runner in alike if runner.is_label]
    larger = [runner for runner in alike if not runner.is_label]
    # A label that is not in the table was chosen by the owner of a larger runner.
    likeliest_first = larger + standard if label else standard + larger
    return likeliest_first[0] if likeliest_first else None


def _is_free(ci: CiJob, runner: HostedRunner) -> bool:
    is_standard = runner.is_label and runner.repositories != "all"
    if not (ci.platform == "github" and ci.event == "dynamic" and is_standard):
        return False
    if ci.workflow_file:
        return ci.workflow_file.startswith(_FREE_WORKFLOW_FILES)
    return ci.job in _FREE_NAMES or ci.workflow in _FREE_NAMES


def _shows_its_load(report: Report) -> bool:
    """An older report of a job on a part of a host has only the host's load. A GPU job's runner goes by its GPU."""
    has_gpu = any(part.name == "gpu" for part in report.components)
    is_own_load = counted_cpus(report) == report.cpu.vcpus
    return is_measured(report) and is_own_load and report.sample_count >= _LEAST_SAMPLES and not has_gpu


def _load_profile(recording: Recording) -> bytes:
    if recording.is_of_the_first_release:  # It has no levels of CPU use, so the chart's points are its finest.
        seconds = recording.duration_seconds / len(recording.point_loads)
        levels = [(seconds, load * recording.vcpus) for load in recording.point_loads]
    else:
        levels = [level for span in recording.slices for level in span.levels()]
    seconds_at: dict[int, float] = {}
    cpu_seconds_at: dict[int, float] = {}
    for seconds, cpus in levels:
        size = bisect_left(SIZES, cpus)
        seconds_at[size] = seconds_at.get(size, 0.0) + seconds
        cpu_seconds_at[size] = cpu_seconds_at.get(size, 0.0) + seconds * cpus
    return orjson.dumps([(seconds_at[size], cpu_seconds_at[size]) for size in seconds_at])


_curves: dict[object, bytes] = {}


def _curve_text(report: Report) -> bytes:
    """Many reports have the same hardware, and working out a curve costs as much as reading a report."""
    hardware = report.hardware
    key = (report.power_model, report.cpu.vcpus, hardware.cpu_model, hardware.min_watts, hardware.max_watts)
    if key not in _curves:
        if len(_curves) == _MOST_CURVES:
            _curves.clear()
        _curves[key] = orjson.dumps(curve_of(report).watts)
    return _curves[key]


@functools.lru_cache(maxsize=_MOST_CURVES)
def _curve_from(text: bytes) -> Curve:
    return Curve("", tuple(orjson.loads(text)))
