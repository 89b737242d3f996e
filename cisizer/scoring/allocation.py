"""How much of the machine was the job's, and which hardware that is."""

from cisizer.hardware.resolve import JobHardware, resolve_hardware
from cisizer.options.settings import Settings
from cisizer.power.curve import LOADS
from cisizer.report.recording import Header, Recording, Slice, mean_load
from cisizer.scoring.aggregate import load_seconds
from cisizer.scoring.intervals import linear_draw

BYTES_PER_GB = 2**30  # As memory is sold.
_NO_MEMORY_LIMIT_BYTES = 2**60  # cgroup v1 writes "no limit" as nearly 2**63.


def job_vcpus(header: Header, settings: Settings) -> float:
    return settings.stated_vcpus() or header.vcpus


def job_hardware(header: Header, settings: Settings) -> JobHardware:
    vcpus = job_vcpus(header, settings)
    return resolve_hardware(
        facts=header.cpu,
        cpu=settings.cpu,
        profile=settings.hardware_profile,
        vcpus=vcpus,
        memory_gb=_memory_gb(header, settings, vcpus),
        whole_machine=header.cpu is not None and vcpus == header.host_cpus,
    )


def _memory_gb(header: Header, settings: Settings, vcpus: float) -> float | None:
    """The profile's figure, else the cgroup's limit, else the host's memory by the job's share of its CPUs."""
    if settings.hardware_profile and settings.hardware_profile.memory_gb:
        return settings.hardware_profile.memory_gb
    host_bytes = header.host_memory_bytes
    limit_bytes = header.memory_limit_bytes
    if limit_bytes and limit_bytes < (host_bytes or _NO_MEMORY_LIMIT_BYTES):
        return limit_bytes / BYTES_PER_GB
    if not host_bytes:
        return None
    return host_bytes * min(1.0, vcpus / header.host_cpus) / BYTES_PER_GB


def on_vcpus(recording: Recording, vcpus: float) -> Recording:
    """A stored recording as it would be for this many vCPUs: the same CPU time, as a share of them."""
    header = recording.header
    if not header.is_measured:  # Its load was given, and holds for any vCPUs.
        ratio = vcpus / recording.vcpus
        slices = [span.model_copy(update={"cpu_seconds": span.cpu_seconds * ratio}) for span in recording.slices]
        return recording.model_copy(update={"vcpus": vcpus, "slices": slices})
    cpus_at_full_load = header.host_cpus if recording.loads_are_the_hosts else recording.vcpus
    if vcpus == recording.vcpus == cpus_at_full_load:
        return recording
    p95_cpus = recording.p95_cpus
    if p95_cpus is None:
        p95_cpus = recording.p95_load * cpus_at_full_load
    point_cpus = recording.point_cpus or [load * cpus_at_full_load for load in recording.point_loads]
    changes = {
        "vcpus": vcpus,
        "p95_load": min(1.0, p95_cpus / vcpus),
        "point_loads": [min(1.0, cpus / vcpus) for cpus in point_cpus],
        "slices": [_slice_on_vcpus(span, recording, vcpus) for span in recording.slices],
    }
    return recording.model_copy(update=changes)


def _slice_on_vcpus(span: Slice, recording: Recording, vcpus: float) -> Slice:
    levels = span.levels()
    by_level = [load_seconds(min(1.0, cpus / vcpus), seconds) for seconds, cpus in levels]
    seconds_at_loads = tuple(sum(level[index] for level in by_level) for index in range(len(LOADS)))
    changes: dict[str, object] = {"load_seconds": seconds_at_loads}
    if span.metered_joules and levels:
        # The job's share of the host's meter goes by the linear model. A GPU is the job's, whatever its vCPUs.
        host_cpus = recording.header.host_cpus
        old = linear_draw(min(recording.vcpus, host_cpus), mean_load([span]) * recording.vcpus) * span.seconds
        new = sum(linear_draw(min(vcpus, host_cpus), cpus) * seconds for seconds, cpus in levels)
        package, dram, gpu = span.metered_joules
        changes["metered_joules"] = (package * new / old, dram * new / old, gpu)
    return span.model_copy(update=changes)
