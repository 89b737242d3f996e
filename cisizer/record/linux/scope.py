"""Whose CPU time is the job's: the host's, a cgroup's, or some processes'."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from cisizer.errors import RecordingError
from cisizer.record.ci import agent_takes_several_jobs, narrows_on_its_own_machine
from cisizer.record.linux.cgroup import Cgroup, CpuLimit, is_root, usage_microseconds
from cisizer.record.linux.procfs import (
    ancestors,
    count_cpus,
    parse_stat,
    read_or_empty,
    read_text,
    status_text,
    visible_pids,
)
from cisizer.record.system import ASKED_FOR, OWN_MACHINE

if TYPE_CHECKING:
    from cisizer.record.system import EntryPoint

_INITIAL_PID_NAMESPACE = "pid:[4026531836]"  # The kernel's constant PROC_PID_INIT_INO.
_ENGINE_VARIABLES = ("DOCKER_HOST", "CONTAINER_HOST", "BUILDKIT_HOST")


class Choice(NamedTuple):
    scope: str
    reason: str
    by: Literal["option", "own-machine", "evidence"] = "evidence"


class ScopeEvidence:
    """The evidence on which a scope is chosen."""

    def __init__(self, entry_point: EntryPoint, proc_path: str, sys_path: str) -> None:
        self.entry_point = entry_point
        self.proc_path = proc_path
        self.stat = parse_stat(read_or_empty(f"{proc_path}/stat"))
        self.host_cpus = self.stat.get("cpus") or os.cpu_count() or 1
        self.cgroup = Cgroup(proc_path, sys_path, self.host_cpus)
        self.usage_file = self.cgroup.usage_file()
        self._has_own_cgroup = self._has_working_counter()
        self.limit = self._tightest_limit()
        self.runs_the_job = entry_point in ("run", "api")
        self.sees_the_job = self.runs_the_job and os.path.exists(f"{proc_path}/self/stat")

    def choose(
        self, wanted: str, *, hosted: bool, in_ci: bool = True, stated_vcpus: float | None = None
    ) -> tuple[Choice, list[str]]:
        """The scope to use, and any warnings. `hosted` says that the machine is known to run one job."""
        if wanted == "auto":
            return self._automatic(hosted, in_ci, stated_vcpus), []
        obstacle = self._obstacle(wanted)
        if not obstacle:
            return Choice(wanted, ASKED_FOR, "option"), self._doubts(wanted)
        choice = self._automatic(hosted, in_ci, stated_vcpus)
        return choice, [f"{wanted} scope is not possible, as {obstacle}; {choice.scope} scope is used"]

    def vcpus(self, scope: str) -> float:
        return self.limit.cpus if self.limit and self.shares_limits(scope) else self.host_cpus

    def cgroup_witness(self, scope: str) -> str | None:
        """The counter of a cgroup that holds the job, other than the one that the scope counts."""
        if self.entry_point == "sidecar" or not self._has_own_cgroup:
            return None
        return self.cgroup.inner_usage_file() if scope == "cgroup" else self.usage_file

    def shared_cgroup(self, scope: str, environ: Mapping[str, str]) -> str | None:
        """What the counted cgroup is, if it is of a kind that several jobs share."""
        if scope != "cgroup":
            return None
        if self.cgroup.counts_another_cgroup():
            return "service"
        if self.cgroup.is_container and (agent_takes_several_jobs(environ) or self.cgroup.is_in_system_container()):
            return "container"
        return None

    def outside_engine(self, environ: Mapping[str, str]) -> str | None:
        """What shows that the job can start containers through an engine that runs somewhere else."""
        run = f"{self.proc_path}/self/root/var/run"
        is_local = os.path.exists(f"{run}/docker.pid")
        for name in _ENGINE_VARIABLES:
            address = environ.get(name)
            if address and not (is_local and address.startswith("unix:")):
                return name
        return "the Docker socket" if os.access(f"{run}/docker.sock", os.W_OK) and not is_local else None

    def memory_limit_bytes(self, scope: str) -> int | None:
        return self.cgroup.memory_limit_bytes() if self.shares_limits(scope) else None

    def shares_limits(self, scope: str) -> bool:
        """Whether this process's limits are the job's. A sidecar has its own."""
        return scope == "cgroup" or (scope == "process" and self.entry_point != "sidecar")

    def _automatic(self, hosted: bool, in_ci: bool, stated_vcpus: float | None) -> Choice:
        if self.entry_point == "sidecar" and self._shares_pid_namespace():
            return Choice("process", "the sidecar shares a PID namespace with the job")
        if self.sees_the_job and not in_ci:
            return Choice("process", "outside CI, the machine has other work besides the command")
        narrower = self._narrower_scope()
        obstacle = self._obstacle("host")
        if obstacle and narrower:
            return Choice(narrower, obstacle)
        if obstacle:
            raise RecordingError(f"{obstacle}, and there is no other CPU counter")
        if self.entry_point == "sidecar":
            return Choice("host", "a sidecar sees no narrower counter of the job's, so any neighbours count too")
        if self.limit and narrower:
            return Choice(narrower, f"the job is limited to {self._part_of_host(self.limit.cpus)}")
        if hosted and not narrows_on_its_own_machine(os.environ):
            return Choice("host", OWN_MACHINE, "own-machine")
        if self._has_own_cgroup and self.cgroup.is_container:
            if hosted:
                return Choice("cgroup", f"{OWN_MACHINE}, and the job runs in a container on it", "own-machine")
            return Choice("cgroup", "the job runs in a container, on a host that may run others")
        if stated_vcpus and stated_vcpus < self.host_cpus and narrower:
            return Choice(narrower, f"the job was given {self._part_of_host(stated_vcpus)}")
        if hosted:
            return Choice("host", OWN_MACHINE, "own-machine")
        return Choice("host", "no narrower counter is evidently the job's")

    def _narrower_scope(self) -> str | None:
        if self.entry_point != "sidecar" and self._has_own_cgroup:
            return "process" if self.sees_the_job and self.cgroup.counts_another_cgroup() else "cgroup"
        follows_the_job = self.runs_the_job or self._obstacle("host")
        return "process" if follows_the_job and not self._obstacle("process") else None

    def _obstacle(self, scope: str) -> str | None:
        if scope == "host" and not self.stat:
            return f"{self.proc_path}/stat cannot be read"
        if scope == "host" and not self.stat["all_ticks"]:
            return f"{self.proc_path}/stat is all zeros"
        if scope == "cgroup" and not self.usage_file:
            return "no cgroup CPU counter can be read"
        if scope == "process" and not visible_pids(self.proc_path):
            # The kernel reports this process's own children with or without procfs.
            alone = self.stat and self.runs_the_job
            return None if alone else f"no process is visible in {self.proc_path}"
        return None

    def _doubts(self, scope: str) -> list[str]:
        if scope != "cgroup" or not self.usage_file:
            return []
        if is_root(self.usage_file):
            return ["the job is in the root cgroup, so cgroup scope counts the whole host"]
        members = read_text(f"{os.path.dirname(self.usage_file)}/cgroup.procs").split()
        if self.entry_point == "sidecar" and len(members) == 1:
            return ["the sidecar is alone in its cgroup, so cgroup scope measures it and not the job"]
        return []

    def _has_working_counter(self) -> bool:
        """Whether there is a counter that is not the host's and that works: this process has run, so it is above 0."""
        path = self.usage_file
        return path is not None and not is_root(path) and bool(usage_microseconds(path))

    def _tightest_limit(self) -> CpuLimit | None:
        """None unless it allows fewer CPUs than the host has."""
        affinity = count_cpus(status_text(f"{self.proc_path}/self/status", "Cpus_allowed_list:"))
        limit = self.cgroup.cpu_limit
        allowed_cpus = limit.cpus if limit else self.host_cpus
        if affinity and affinity < allowed_cpus:
            return CpuLimit(affinity, "affinity")
        return limit

    def _part_of_host(self, cpus: float) -> str:
        return f"{cpus:g} of the host's {self.host_cpus} CPUs"

    def _shares_pid_namespace(self) -> bool:
        if read_text(f"{self.proc_path}/1/comm") == "pause":  # Kubernetes' shareProcessNamespace.
            return True
        try:
            namespace = os.readlink(f"{self.proc_path}/self/ns/pid")
            own_pid = os.readlink(f"{self.proc_path}/self")
        except OSError:
            return False
        if namespace == _INITIAL_PID_NAMESPACE:
            return False
        return bool(set(visible_pids(self.proc_path)) - {own_pid, *ancestors(self.proc_path)})
