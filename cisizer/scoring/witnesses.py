"""Holds the CPU time that a job is charged for against the other counters, and warns where they disagree.

A container counts as the job's own unless it may hold an agent that runs several jobs: under Jenkins and Buildkite
without a pod for each build, under GitLab's shell executor, or with systemd in it. The look at the CPUs after the job
misses another job that ended earlier, and takes a busy server that the job left running for other work.
"""

from collections.abc import Iterator

from cisizer import units
from cisizer.report.recording import Recording, mean_load

# Work matters if it is all of these: a daemon that ticks over, or a short job's rounding, is none of them.
_LEAST_CPU_SECONDS = 0.75
_LEAST_CPUS = 0.35
_LEAST_SHARE_OF_THE_REST = 0.3

_LARGE_HOST_CPUS = 16
_SMALL_HOST_CPUS = 4


def scope_warnings(recording: Recording, *, vcpus_were_given: bool) -> Iterator[str]:
    """A runner that is evidently the job's own gets none."""
    if not recording.header.is_measured:
        return
    unlimited = None if vcpus_were_given else _charged_for_the_whole_host(recording)
    shared = _shares_its_counter(recording)
    if shared:  # It explains too much CPU time better than the others could.
        yield shared
        return
    misses_work = _misses_work(recording, vcpus_were_given=vcpus_were_given)
    yield from filter(None, (_over_its_vcpus(recording), _counts_others(recording), misses_work, unlimited))


def _shares_its_counter(recording: Recording) -> str | None:
    """The job's CPUs are set apart, but the cgroup that counts their time holds more than the job."""
    header = recording.header
    if header.scope != "cgroup" or _scope_was_chosen(recording):
        return None
    most_cpu_seconds = header.vcpus * recording.duration_seconds
    is_confined = header.limited_by in ("cpuset", "affinity") and recording.command_cpu_seconds is None
    is_impossible = is_confined and _matters(recording.cpu_seconds - most_cpu_seconds, 0, recording)
    is_a_services = header.shared_cgroup == "service" and _matters(recording.cpu_seconds, 0, recording)
    if not (is_impossible or is_a_services):
        return None
    return (
        f"the job has {header.vcpus:g} CPUs of its own, but shares its counter with any other jobs of the same "
        f"service, and all {_seconds(recording.cpu_seconds)} of its CPU time is counted: "
        "`cisizer run --scope process` counts only its command"
    )


def _over_its_vcpus(recording: Recording) -> str | None:
    levels = (level for span in recording.slices for level in span.levels())
    excess = sum(seconds * max(0.0, cpus - recording.vcpus) for seconds, cpus in levels)
    if excess <= 0.1 + 0.05 * recording.cpu_seconds:
        return None
    counted = "the host" if recording.header.scope == "host" else "the job"
    return (
        f"{counted} used {_seconds(recording.cpu_seconds)} of CPU time, of which {_seconds(excess)} does not fit "
        f"in {units.vcpus(recording.vcpus)}, so the load is capped: check --vcpus"
    )


def _counts_others(recording: Recording) -> str | None:
    """The scope may be wider than the job."""
    header = recording.header
    has_the_host = header.scope == "host" and _hosted(recording)
    if header.scope == "process" or _scope_was_chosen(recording) or has_the_host:
        return None
    witness = _narrower_witness(recording)
    if witness is None:
        return _counts_the_whole_host(recording) or _outlasts_the_job(recording)
    scope, own = witness
    if not _matters(recording.cpu_seconds - own, own, recording):
        return _outlasts_the_job(recording)
    whose = "the command's own processes" if scope == "process" else "the job's own cgroup"
    remedy = "`cisizer run`" if scope == header.scope else f"--scope {scope}"
    return (
        f"the figure counts the {header.scope}'s {_seconds(recording.cpu_seconds)} of CPU time, of which {whose} used "
        f"only {_seconds(own)}: use {remedy} if the rest is other jobs' work, or --scope {header.scope} if it is not"
    )


def _counts_the_whole_host(recording: Recording) -> str | None:
    """With no narrower counter to go by, a job that has only a part of the host is the only sign of others."""
    header = recording.header
    if header.scope != "host" or recording.vcpus >= header.host_cpus:
        return None
    remedy = "`cisizer run` counts only its command" if _has_other_scopes(recording) else "run one job at a time"
    return (
        f"the job has {recording.vcpus:g} of the host's {header.host_cpus:g} CPUs, but all the host's "
        f"{_seconds(recording.cpu_seconds)} of CPU time is counted: {remedy}"
    )


def _outlasts_the_job(recording: Recording) -> str | None:
    """Work that went on after the job may have gone on all through it, wherever the load leaves room for that."""
    busy_cpus = recording.busy_cpus_afterwards
    if not busy_cpus:
        return None
    levels = (level for span in recording.slices for level in span.levels())
    others = sum(seconds * min(cpus, busy_cpus) for seconds, cpus in levels)
    if not _matters(others, recording.cpu_seconds - others, recording):
        return None
    remedy = "use `cisizer run --scope process`" if _has_other_scopes(recording) else "run one job at a time"
    return (
        f"{busy_cpus:.1f} CPUs stayed busy after the job had ended, so up to {_seconds(others)} of the "
        f"{_seconds(recording.cpu_seconds)} of CPU time that is counted may be other jobs' work: "
        f"{remedy} if it is, or give --scope {recording.header.scope} if it is not"
    )


def _narrower_witness(recording: Recording) -> tuple[str, float] | None:
    """The narrowest scope whose CPU seconds are known. All the work in a job's own container is the job's."""
    header = recording.header
    command = recording.command_cpu_seconds
    cgroup = recording.cgroup_cpu_seconds
    counts_a_container = header.scope == "cgroup" and header.in_container and not header.shared_cgroup
    # Where the command's processes cannot be seen, only those that it waited for are known.
    is_best_known = header.sees_command or (header.scope == "host" and cgroup is None)
    if command is not None and is_best_known and not counts_a_container:
        return "process", command
    return None if cgroup is None else ("cgroup", cgroup)


def _misses_work(recording: Recording, *, vcpus_were_given: bool) -> str | None:
    """The job may have had work done outside its scope, by a container engine or by a daemon that was there before."""
    header = recording.header
    counted = recording.cpu_seconds
    if header.scope == "host" or _scope_was_chosen(recording):
        return None
    counter = "the job's cgroup" if header.scope == "cgroup" else "the job's processes"
    cgroup = recording.cgroup_cpu_seconds
    if header.scope == "process" and header.in_container and cgroup and _matters(cgroup - counted, counted, recording):
        return (
            f"{counter} used {_seconds(counted)} of CPU time and the rest of the container "
            f"{_seconds(cgroup - counted)}, which is not counted: "
            "use --scope cgroup if that was a daemon working for the job"
        )
    if not _has_neighbours(recording):
        return None
    outside = _seconds((recording.host_cpu_seconds or 0.0) - counted)
    figures = f"{counter} used {_seconds(counted)} of CPU time and the rest of the host {outside}, which is not counted"
    if header.outside_engine:
        return (
            f"{figures}, though it may be containers that the job started through {header.outside_engine}: "
            "use --scope host if the machine is the job's own"
        )
    # A container is made for sharing a host. So is any other limit, but a job that hardly uses it may work elsewhere.
    if header.in_container:
        return None
    allocation = _cpu_seconds_of_allocation(recording)
    if allocation is not None:
        if not _matters(allocation - counted, counted, recording):
            return None
        return (
            f"{counter} used {_seconds(counted)} of CPU time and the rest of the scheduler's job "
            f"{_seconds(allocation - counted)}, which is not counted: "
            "use --scope cgroup if the command had that work started, as `srun` does"
        )
    has_a_part = header.limited_by or (vcpus_were_given and recording.vcpus < header.host_cpus)
    if has_a_part and mean_load(recording.slices) >= 0.25:
        return None
    if has_a_part and header.in_batch_job:
        return f"{figures}: if the scheduler starts the job's work, as `srun` does, let it start `cisizer run` instead"
    return f"{figures}: use --scope host if that was Docker or a daemon working for the job"


def _cpu_seconds_of_allocation(recording: Recording) -> float | None:
    """Of all that a cluster's scheduler runs for the job. None unless a cgroup counts that and nothing else."""
    header = recording.header
    cpu_seconds = recording.cpu_seconds if header.scope == "cgroup" else recording.cgroup_cpu_seconds
    if not header.in_batch_job or header.limited_by not in ("cpuset", "quota") or cpu_seconds is None:
        return None
    holds_other_jobs = _matters(cpu_seconds - header.vcpus * recording.duration_seconds, 0, recording)
    return None if holds_other_jobs else cpu_seconds


def _charged_for_the_whole_host(recording: Recording) -> str | None:
    """Every vCPU is charged its idle power, which on a large shared host can outweigh the job's own work."""
    header = recording.header
    if header.vcpus < header.host_cpus or _hosted(recording):
        return None
    is_the_jobs_load = header.scope != "host" or _scope_was_chosen(recording) or _narrower_witness(recording)
    if is_the_jobs_load and recording.p95_load >= 0.5:
        return None
    seems_shared = header.host_cpus > _SMALL_HOST_CPUS or _has_neighbours(recording)
    may_hide_a_limit = header.in_container and header.scope != "host" and seems_shared
    if header.host_cpus <= _LARGE_HOST_CPUS and not may_hide_a_limit:
        return None
    return (
        f"no CPU limit was found, so the job is charged for all {header.host_cpus:g} CPUs, of which "
        f"{mean_load(recording.slices) * recording.vcpus:.1f} were busy on average: give --vcpus"
    )


def _has_neighbours(recording: Recording) -> bool:
    return _matters((recording.host_cpu_seconds or 0.0) - recording.cpu_seconds, recording.cpu_seconds, recording)


def _matters(cpu_seconds: float, the_rest: float, recording: Recording) -> bool:
    least = max(_LEAST_CPU_SECONDS, _LEAST_CPUS * recording.duration_seconds, _LEAST_SHARE_OF_THE_REST * the_rest)
    return cpu_seconds > least


def _seconds(value: float) -> str:
    if value >= 100:
        return f"{value:,.0f} s"
    return f"{value:.1f} s" if value >= 1 else f"{value:.2f} s"


def _scope_was_chosen(recording: Recording) -> bool:
    return recording.header.scope_by == "option"


def _hosted(recording: Recording) -> bool:
    header = recording.header
    return header.scope_by == "own-machine" or bool(header.ci and header.ci.hosted)


def _has_other_scopes(recording: Recording) -> bool:
    header = recording.header
    if header.ci and header.ci.os:
        return header.ci.os == "linux"
    return header.scope_by != "system"
