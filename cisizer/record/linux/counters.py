"""The counters of each scope. Cgroups and processes are imported only where they are read, to keep `mark` cheap."""

from __future__ import annotations

import os

from cisizer.record.linux.procfs import OpenFiles, parse_stat, read_number, read_or_empty, read_text, used_bytes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cisizer.record.linux.procfs import Reader
    from cisizer.record.system import Plan, Source, Taken

_MEMBERS = {"run": "descendants", "api": "tree", "steps": "all", "sidecar": "others"}
"""Which processes are the job's, for each entry point. See ProcessSet."""


def boot_id() -> str:
    return read_text("/proc/sys/kernel/random/boot_id")


def sources(plan: Plan, *, continuous: bool) -> list[Source]:
    # The Python API runs in the user's process, where no descriptor may be left behind.
    keeps_files_open = continuous and plan["entry_point"] != "api"
    read = OpenFiles().read_or_empty if keeps_files_open else read_or_empty
    if plan["scope"] == "host":
        found = [_host_cpu(plan, read), _host_memory(plan, read)]
    elif plan["scope"] == "cgroup":
        found = [_cgroup_cpu(plan, read)]
        if plan.get("cgroup_memory"):
            found.append(_cgroup_memory(plan, read))
    else:
        found = [_processes(plan, read, continuous)]
    if plan["scope"] != "host" and _samples_host_cpu(plan):
        found.append(_host_cpu(plan, read))
    if "rapl" in plan:
        found.append(lambda: {"rapl_uj": [read_number(path) for path in plan["rapl"]]})
    return found


def witnesses(plan: Plan) -> list[Source]:
    from cisizer.record.linux.cgroup import oom_kills, throttled_periods_microseconds, usage_microseconds

    found = []
    if not _samples_host_cpu(plan):
        found.append(_host_cpu(plan, read_or_empty))
    if plan.get("cgroup_witness"):
        found.append(lambda: {"cgroup_us": usage_microseconds(plan["cgroup_witness"])})
    if plan.get("quota_folder"):
        found.append(lambda: {"throttled_periods_us": throttled_periods_microseconds(plan["quota_folder"])})
    if plan.get("oom_file"):
        found.append(lambda: {"oom_kills": oom_kills(plan["oom_file"])})
    if plan["scope"] != "process" and plan["entry_point"] in ("run", "api"):
        found.append(_command(plan))
    return found


def _samples_host_cpu(plan: Plan) -> bool:
    """A meter is shared out by the job's part of the host's load, so it needs that in every interval."""
    return plan["scope"] == "host" or "rapl" in plan


def _host_cpu(plan: Plan, read: Reader) -> Source:
    path = f"{plan['proc_path']}/stat"

    def source() -> Taken:
        text = read(path)
        return lambda: parse_stat(text)

    return source


def _host_memory(plan: Plan, read: Reader) -> Source:
    path = f"{plan['proc_path']}/meminfo"

    def source() -> Taken:
        text = read(path)
        return lambda: {"memory_bytes": used_bytes(text)}

    return source


def _cgroup_cpu(plan: Plan, read: Reader) -> Source:
    from cisizer.record.linux.cgroup import parse_usage

    path = plan["cgroup_cpu"]

    def source() -> Taken:
        text = read(path)
        return lambda: {"job_us": parse_usage(path, text)}

    return source


def _cgroup_memory(plan: Plan, read: Reader) -> Source:
    from cisizer.record.linux.cgroup import working_set_bytes

    usage_path = plan["cgroup_memory"]
    stat_path = f"{os.path.dirname(usage_path)}/memory.stat"

    def source() -> Taken:
        usage = read(usage_path)
        stat = read(stat_path)
        return lambda: {"memory_bytes": working_set_bytes(usage, stat)}

    return source


def _processes(plan: Plan, read: Reader, continuous: bool) -> Source:
    from cisizer.record.linux.processes import ProcessSet

    processes = ProcessSet(plan["proc_path"], _MEMBERS[plan["entry_point"]], read)

    def source() -> dict[str, int | None]:
        living_us, gone_us, resident_bytes = processes.read()
        # Only a recorder that has watched throughout knows of the processes that are gone.
        return {"job_us": living_us, "gone_us": gone_us if continuous else None, "memory_bytes": resident_bytes}

    return source


def _command(plan: Plan) -> Source:
    from cisizer.record.linux.processes import ProcessSet

    processes = ProcessSet(plan["proc_path"], _MEMBERS[plan["entry_point"]], is_read_often=False)

    def source() -> dict[str, int]:
        living_us, gone_us, _ = processes.read()
        return {"command_us": living_us + gone_us}

    return source
