"""The job's cgroup, under v1, v2 or both: where its counters are, and what limits it."""

from __future__ import annotations

import functools
import os
import re
from typing import NamedTuple

from cisizer.record.linux.procfs import count_cpus, field, read_number, read_or_empty, read_text, whole_number

Path = tuple[str, ...]
"""A cgroup's place in its hierarchy, such as ("system.slice", "cron.service")."""

# A container's cgroup is named by its id, or lies at a known depth in its runtime's folder.
_CONTAINER = re.compile(r".*(?:[0-9a-f]{64}|/(?:docker|lxc|ecs/[^/]+)/|pod[0-9a-f_-]{36}[^/]*/|/lxc\.payload\.)[^/]*")
_UNIFIED = ""  # The v2 line of /proc/self/cgroup names no controller.
_CPU_COUNTERS = {"cpuacct": "cpuacct.usage", _UNIFIED: "cpu.stat"}
_MEMORY_COUNTERS = {"memory": "memory.usage_in_bytes", _UNIFIED: "memory.current"}
_MEMORY_LIMITS = {"memory": "memory.limit_in_bytes", _UNIFIED: "memory.max"}
_CPUSETS = (("cpuset", "cpuset.effective_cpus"), ("cpuset", "cpuset.cpus"), (_UNIFIED, "cpuset.cpus.effective"))


class CpuLimit(NamedTuple):
    cpus: float
    kind: str
    """`quota`, `cpuset` or `affinity`."""
    holder: Path | None = None
    """The cgroup on which it is set."""


class MemoryLimit(NamedTuple):
    bytes: int
    holder: Path


def usage_microseconds(path: str) -> int | None:
    return parse_usage(path, read_or_empty(path))


def parse_usage(path: str, text: bytes) -> int | None:
    """The microseconds in either version's counter of CPU time."""
    if path.endswith("cpu.stat"):
        return field(text, b"usage_usec ")
    nanoseconds = whole_number(text)
    return None if nanoseconds is None else nanoseconds // 1000


def working_set_bytes(usage: bytes, stat: bytes) -> int | None:
    """Memory in use, less the caches in memory.stat that the kernel would drop before it killed anything."""
    used = whole_number(usage)
    if used is None:
        return None
    # This finds inactive_file and active_file. v1 has them twice, and the last two include the cgroups below.
    _, *caches = stat.rsplit(b"active_file ", 2)
    _, _, directory_cache = stat.rpartition(b"slab_reclaimable ")
    for text in (*caches, directory_cache):
        number, _, _ = text.partition(b"\n")
        if number.isdigit():
            used -= int(number)
    return max(0, used)


def throttled_periods_microseconds(folder: str) -> int | None:
    """The length of the quota's periods in which it was used up.

    The kernel's own `throttled_usec` is summed over CPUs, so it says little of how much of a job was held back.
    """
    periods = field(read_or_empty(f"{folder}/cpu.stat"), b"nr_throttled ")
    _, _, period = read_or_empty(f"{folder}/cpu.max").partition(b" ")
    length = whole_number(period) if period else read_number(f"{folder}/cpu.cfs_period_us")
    if periods is None or length is None:
        return None
    return periods * length


def oom_kills(path: str) -> int | None:
    """From memory.events, memory.oom_control or /proc/vmstat."""
    return field(read_or_empty(path), b"oom_kill ")


class Cgroup:
    """The cgroup that stands for the job: the one with the tightest CPU limit, else its container, else its own.

    A container may keep cisizer in one leaf and build in another, so the process's own cgroup comes last.
    """

    def __init__(self, proc_path: str, sys_path: str, host_cpus: int) -> None:
        self._base = f"{sys_path}/fs/cgroup"
        self._memberships = _parse_memberships(read_text(f"{proc_path}/self/cgroup"))
        self._lineages: dict[str, dict[Path, str]] = {}
        self._container = self._find_container()
        self.is_container = self._container is not None
        limits = [limit for limit in (*self._quotas(), *self._cpusets()) if limit.cpus < host_cpus]
        # Of equal limits, the container's own wins, and then the innermost.
        self.cpu_limit = min(limits, key=lambda limit: (limit.cpus, limit.holder != self._container), default=None)
        self._path = self.cpu_limit.holder if self.cpu_limit else self._container

    def usage_file(self) -> str | None:
        return self._usage_file(self._path) or self._usage_file(None)

    def inner_usage_file(self) -> str | None:
        """The counter of the container or of the process's own cgroup, if the limit is set further out."""
        inner = self._usage_file(self._container)
        outer = self.usage_file()
        if not inner or not outer or inner == outer:
            return None
        return inner if inner.startswith(os.path.dirname(outer)) else None

    def counts_another_cgroup(self) -> bool:
        """Under v1, a scheduler can give a job CPUs of its own and leave it in the scheduler's cgroup for counting."""
        if not self._path or self._path == self._container:
            return False
        controller = _UNIFIED if (self.usage_file() or "").endswith("cpu.stat") else "cpuacct"
        return self._path not in self._lineage(controller)

    def is_in_system_container(self) -> bool:
        """Whether the container is like a whole machine, in which the job belongs to one of systemd's units."""
        if self._container is None or self._path != self._container:
            return False
        depth = len(self._container)
        inner_parts = [part for _, path in self._memberships for part in _parts(path)[depth:]]
        return "system.slice" in inner_parts or "user.slice" in inner_parts

    def memory_file(self) -> str | None:
        """Of the job's cgroup, unless the tightest limit is further in. Then that is where memory can run out."""
        holder = self._memory_limit.holder if self._memory_limit else ()
        is_further_in = self._path is not None and len(holder) > len(self._path)
        files = self._files(holder if is_further_in else self._path, _MEMORY_COUNTERS)
        return next((file for file in files if os.path.exists(file)), None)

    def quota_folder(self) -> str | None:
        if not self.cpu_limit or self.cpu_limit.kind != "quota":
            return None
        folders = self._from(self._path, "cpu") or self._from(self._path, _UNIFIED)
        return folders[0] if folders else None

    def oom_file(self) -> str | None:
        memory_file = self.memory_file()
        if memory_file is None:
            return None
        name = "memory.events" if memory_file.endswith("memory.current") else "memory.oom_control"
        return f"{os.path.dirname(memory_file)}/{name}"

    def memory_limit_bytes(self) -> int | None:
        return self._memory_limit.bytes if self._memory_limit else None

    @functools.cached_property
    def _memory_limit(self) -> MemoryLimit | None:
        """The tightest from the process's own cgroup upwards. Of equal limits, the outermost."""
        limits = []
        for controller, name in _MEMORY_LIMITS.items():
            for path, folder in self._lineage(controller).items():
                limits.append((read_number(f"{folder}/{name}"), path))
        # v1 also tells of a limit above what a container can see, such as that of an ECS task.
        visible = self._lineage("memory")
        if visible and self.is_container:
            top = visible[min(visible)]
            limits.append((field(read_or_empty(f"{top}/memory.stat"), b"hierarchical_memory_limit "), ()))
        return min((MemoryLimit(size, path) for size, path in limits if size), default=None)

    def _usage_file(self, path: Path | None) -> str | None:
        """Hybrid hosts have two counters, and one of them may be the whole host's."""
        readable = [file for file in self._files(path, _CPU_COUNTERS) if usage_microseconds(file) is not None]
        return min(readable, key=is_root, default=None)

    def _files(self, path: Path | None, names: dict[str, str]) -> list[str]:
        """A cgroup's file in each hierarchy that is mounted. `names` gives the file's name by the controller."""
        files = []
        for controller, name in names.items():
            folders = self._from(path, controller)
            if folders:
                files.append(f"{folders[0]}/{name}")
        return files

    def _find_container(self) -> Path | None:
        for controllers, text in self._memberships:
            counts_cpu = any(controller in _CPU_COUNTERS for controller in controllers.split(","))
            named = _CONTAINER.match(text)
            if counts_cpu and named:
                return _parts(named.group())
        # A container sees its own cgroup at the top of the mount, where a host sees the root.
        for controller, name in _CPU_COUNTERS.items():
            lineage = self._lineage(controller)
            if not lineage:
                continue
            top = min(lineage, key=len)
            counter = f"{lineage[top]}/{name}"
            if usage_microseconds(counter) is not None and not is_root(counter):
                return top
        return None

    def _quotas(self) -> list[CpuLimit]:
        quotas = []
        for path, folder in self._lineage("cpu").items():
            quotas.append((path, read_number(f"{folder}/cpu.cfs_quota_us"), read_number(f"{folder}/cpu.cfs_period_us")))
        for path, folder in self._lineage(_UNIFIED).items():
            quota, _, period = read_or_empty(f"{folder}/cpu.max").partition(b" ")
            quotas.append((path, whole_number(quota), whole_number(period)))
        return [CpuLimit(quota / period, "quota", path) for path, quota, period in quotas if quota and period]

    def _cpusets(self) -> list[CpuLimit]:
        """A cpuset shows in every cgroup below the one that sets it, so the outermost comes first."""
        limits = []
        for controller, name in _CPUSETS:
            for path, folder in reversed(self._lineage(controller).items()):
                cpus = count_cpus(read_text(f"{folder}/{name}"))
                if cpus:
                    limits.append(CpuLimit(cpus, "cpuset", self._within_container(path)))
        return limits

    def _within_container(self, path: Path) -> Path | None:
        """A cpuset above a container, such as that of all a node's pods, says nothing of whose work is whose."""
        is_above = not path or len(path) < len(self._container or ())
        return self._container if is_above else path

    def _from(self, path: Path | None, controller: str) -> list[str]:
        """The folders of `path` and its ancestors. In a hierarchy that lacks it, those of the process's cgroup."""
        lineage = self._lineage(controller)
        if path is None or path not in lineage:
            return list(lineage.values())
        return [folder for each, folder in lineage.items() if len(each) <= len(path)]

    def _lineage(self, controller: str) -> dict[Path, str]:
        """The folders of this process's cgroup and of its visible ancestors, its own first."""
        if controller not in self._lineages:
            self._lineages[controller] = self._find_lineage(controller)
        return self._lineages[controller]

    def _find_lineage(self, controller: str) -> dict[Path, str]:
        for controllers, path in self._memberships:
            if controller not in controllers.split(","):
                continue
            names = ("unified", "") if controller == _UNIFIED else (controllers, controller, "cpu,cpuacct")
            for name in names:
                mount = os.path.normpath(f"{self._base}/{name}")
                if os.path.isdir(mount):
                    return _folders(mount, path)
        return {}


def is_root(usage_file: str) -> bool:
    """Whether a counter is the host's root cgroup's, which is told by the files that only a root has or lacks."""
    folder = os.path.dirname(usage_file)
    if not usage_file.endswith("cpu.stat"):
        return os.path.exists(f"{folder}/release_agent")
    at_top = folder.endswith(("/fs/cgroup", "/fs/cgroup/unified"))
    return at_top and not any(os.path.exists(f"{folder}/{name}") for name in ("cgroup.type", "cpu.max"))


def _parts(path: str) -> Path:
    return tuple(part for part in path.split("/") if part not in ("", ".."))


def _parse_memberships(text: str) -> list[tuple[str, str]]:
    """From /proc/self/cgroup: each hierarchy's controllers, and the process's cgroup in it."""
    memberships = []
    for line in text.splitlines():
        if line.count(":") >= 2:
            _, controllers, path = line.split(":", 2)
            memberships.append((controllers, path))
    return memberships


def _folders(mount: str, path: str) -> dict[Path, str]:
    """A container mounts only its own subtree, so the leading parts of the path may have no folder."""
    parts = _parts(path)
    hidden = 0
    while hidden < len(parts) and not os.path.isdir(os.path.join(mount, *parts[hidden:])):
        hidden += 1
    if "/.." in path and hidden == len(parts):  # The process is outside the namespace that is mounted here.
        return {}
    depths = reversed(range(hidden, len(parts) + 1))
    return {parts[:depth]: os.path.join(mount, *parts[hidden:depth]) for depth in depths}
