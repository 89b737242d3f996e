"""Describes the machine from /proc and /sys.

The CPU's facts identify a chip, and never a host. Journals and reports keep their keys for ever. Any may be missing.

    name, vendor, family, model, stepping    x86's identity; `name` may be masked or invented
    arm_implementer, arm_part                Arm's identity
    board                                    a single-board computer's product name
    hypervisor                               x86 only: whether the CPU's flags admit to one
    cpus, sockets                            how many the kernel shows
    cores_per_socket, threads_per_socket     a guest's topology is whatever its host made up
    dmi_vendor, dmi_product                  the machine's maker, or the cloud
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cisizer.errors import RecordingError
from cisizer.record.linux.procfs import ancestors, read_or_empty, total_bytes
from cisizer.record.linux.scope import ScopeEvidence
from cisizer.text import printable

if TYPE_CHECKING:
    from cisizer.options.settings import Settings
    from cisizer.record.system import EntryPoint, Plan

MAX_CPUINFO_CHARACTERS = 8 * 2**20  # About 4,000 CPUs.
MAX_TEXT_CHARACTERS = 128

# Case matters: x86 has a numeric "model", and a Raspberry Pi names its board in "Model".
TEXT_FIELDS = {"model name": "name", "cpu": "name", "vendor_id": "vendor", "Model": "board"}
NUMBER_FIELDS = {
    "cpu family": "family",
    "model": "model",
    "stepping": "stepping",
    "CPU implementer": "arm_implementer",
    "CPU part": "arm_part",
    "cpu cores": "cores_per_socket",
    "siblings": "threads_per_socket",
}
DMI_FILES = {"sys_vendor": "dmi_vendor", "product_name": "dmi_product"}
# Slurm, PBS, LSF, Grid Engine and HTCondor.
_BATCH_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID", "_CONDOR_JOB_AD")


def describe(settings: Settings, entry_point: EntryPoint, *, hosted: bool, in_ci: bool) -> tuple[dict[str, Any], Plan]:
    evidence = ScopeEvidence(entry_point, settings.proc_path, settings.sys_path)
    choice, warnings = evidence.choose(settings.scope, hosted=hosted, in_ci=in_ci, stated_vcpus=settings.stated_vcpus())
    scope = choice.scope
    header = {
        "scope": scope,
        "scope_reason": choice.reason,
        "scope_by": choice.by,
        "vcpus": evidence.vcpus(scope),
        "host_cpus": evidence.host_cpus,
        "limited_by": evidence.limit.kind if evidence.limit else None,
        "in_container": evidence.cgroup.is_container,
        "in_batch_job": any(name in os.environ for name in _BATCH_JOB_VARIABLES),
        "shared_cgroup": None if hosted else evidence.shared_cgroup(scope, os.environ),
        "sees_command": evidence.sees_the_job,
        "outside_engine": evidence.outside_engine(os.environ),
        "host_memory_bytes": total_bytes(read_or_empty(f"{settings.proc_path}/meminfo")),
        "memory_limit_bytes": evidence.memory_limit_bytes(scope),
        "warnings": warnings,
    }
    plan: Plan = {"proc_path": settings.proc_path, "scope": scope, "entry_point": entry_point}
    if scope == "cgroup":
        plan["cgroup_cpu"] = evidence.usage_file or ""
        plan["cgroup_memory"] = evidence.cgroup.memory_file() or ""
    witness = evidence.cgroup_witness(scope)
    if witness:
        plan["cgroup_witness"] = witness
    if scope == "host":
        plan["oom_file"] = f"{settings.proc_path}/vmstat"
    elif evidence.shares_limits(scope):
        plan["oom_file"] = evidence.cgroup.oom_file() or ""
        plan["quota_folder"] = evidence.cgroup.quota_folder() or ""
    if settings.power_model == "rapl":
        _add_rapl(header, plan, settings.sys_path)
    return header, plan


def cpu_facts(settings: Settings) -> dict[str, str | int | bool]:
    return describe_cpu(settings.proc_path, settings.sys_path)


def meter_names(settings: Settings) -> list[str]:
    from cisizer.record.linux.rapl import find_domains

    return [domain.name for domain in find_domains(settings.sys_path)]


def ancestor_programs(proc_path: str) -> Iterator[str]:
    for pid in ancestors(proc_path):
        with contextlib.suppress(OSError):
            yield os.readlink(f"{proc_path}/{pid}/exe")


def _add_rapl(header: dict[str, Any], plan: Plan, sys_path: str) -> None:
    from cisizer.record.linux.rapl import find_domains

    try:
        domains = find_domains(sys_path)
    except RecordingError as error:
        header["rapl_fault"] = str(error)
        return
    header["rapl"] = [{"name": each.name, "kind": each.kind, "range_uj": each.range_uj} for each in domains]
    plan["rapl"] = [each.counter_file for each in domains]


def describe_cpu(proc_path: str, sys_path: str) -> dict[str, str | int | bool]:
    facts = parse_cpuinfo(_read(f"{proc_path}/cpuinfo", MAX_CPUINFO_CHARACTERS))
    for file, key in DMI_FILES.items():
        value = _tidy(_read(f"{sys_path}/class/dmi/id/{file}", MAX_TEXT_CHARACTERS))
        if value:
            facts[key] = value
    return facts


def parse_cpuinfo(text: str) -> dict[str, str | int | bool]:
    """The facts are taken from the first processor."""
    first: dict[str, str] = {}
    sockets = set()
    cpus = 0
    for line in text.splitlines():
        field, _, value = line.partition(":")
        field = field.strip()
        first.setdefault(field, value)
        if field == "processor":
            cpus += 1
        elif field == "physical id":
            sockets.add(value.strip())

    facts: dict[str, str | int | bool] = {}
    for field, key in TEXT_FIELDS.items():
        value = _tidy(first.get(field, ""))
        if value:
            facts.setdefault(key, value)
    for field, key in NUMBER_FIELDS.items():
        number = _number(first.get(field, ""))
        if number is not None:
            facts[key] = number
    flags = first.get("flags", "").split()
    if flags:
        facts["hypervisor"] = "hypervisor" in flags
    if cpus:
        facts["cpus"] = cpus
    if sockets:
        facts["sockets"] = len(sockets)
    return facts


def _read(path: str, limit: int) -> str:
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            return file.read(limit)
    except (OSError, ValueError):
        return ""


def _tidy(text: str) -> str:
    return printable(text, MAX_TEXT_CHARACTERS)


def _number(text: str) -> int | None:
    try:
        number = int(text, 16 if "x" in text else 10)
    except ValueError:  # gVisor gives "unknown" for the stepping.
        return None
    return number if 0 <= number < 2**31 else None
