"""What a job does with its machine, as further fields of the journal's readings: its programs, and its bytes."""

from __future__ import annotations

import os
import time

from cisizer.record.linux import traffic
from cisizer.record.linux.procfs import OpenFiles, parse_loadavg, read_or_empty, read_text
from cisizer.record.system import TICKS_PER_SECOND, scope_microseconds

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping
    from typing import Any

    from cisizer.options.settings import Settings
    from cisizer.record.linux.procfs import Reader
    from cisizer.record.linux.programs import ProgramWatch
    from cisizer.record.system import Counters, DetailedPlan, Taken

_INITIAL_PID_NAMESPACE = "pid:[4026531836]"  # The kernel's constant PROC_PID_INIT_INO.
_INIT_SYSTEMS = ("systemd", "init")
_NEVER = float("inf")
_FIRST_LOOK_SECONDS = 0.03  # The command has started by then, so it waits for none of this.
_EARLY_SECONDS = 0.1  # A reading that comes this much too soon is not passed over.
_SECONDS_BETWEEN_NETWORK_BYTES = 2  # They show whether it is downloads that a job waits for.
_SECONDS_BETWEEN_DISK_BYTES = 60
_SECONDS_BETWEEN_DISK_BYTES_OF_TIMED_STEPS = 2  # The Action learns only afterwards when each step began.


def add_to_plan(plan: DetailedPlan, header: Mapping[str, Any], settings: Settings) -> None:
    from cisizer.record.ci import has_own_machine

    proc_path = plan["proc_path"]
    hosted = has_own_machine(header["ci"], os.environ)
    is_a_pod = plan["entry_point"] == "sidecar" and plan["scope"] == "process"
    has_own_container = header["in_container"] and not header["shared_cgroup"]
    plan["is_alone"] = hosted or ((has_own_container or is_a_pod) and _shows_one_container(proc_path))
    traffic.add_counters(plan, settings.sys_path, hosted=hosted)
    if settings.programs and os.path.islink(f"{proc_path}/self"):
        plan["programs"] = True
        plan["first_tick"] = int(time.clock_gettime(time.CLOCK_BOOTTIME) * TICKS_PER_SECOND)
        _, plan["first_pid"] = parse_loadavg(read_or_empty(f"{proc_path}/loadavg"))
        plan["session"] = os.getsid(0)


class Details:
    def __init__(self, plan: DetailedPlan, interval_seconds: float | None) -> None:
        """A process that takes just one reading has no interval."""
        continuous = interval_seconds is not None
        self._plan = plan
        self._interval_seconds = interval_seconds or 0.0
        self._entry_point = plan["entry_point"]
        self._read: Reader = read_or_empty
        self._read_list: Reader = read_or_empty
        # The Python API runs in the user's process, where no descriptor may be left behind.
        if continuous and self._entry_point != "api":
            files = OpenFiles()
            self._read = files.read_or_empty
            self._read_list = files.read_list_or_empty
        self._watches = continuous and "programs" in plan
        self._watch: ProgramWatch | None = None
        self.next_look_at = time.perf_counter() + _FIRST_LOOK_SECONDS if self._watches else _NEVER
        """While processes come and go, the programs are looked at between the readings too."""
        self._is_command_waiting = self._entry_point == "run"
        self._network_due_at = 0.0
        self._disks_due_at = 0.0
        self._tree = None
        if plan["scope"] == "process" and self._entry_point in ("run", "api"):
            from cisizer.record.linux.processes import ProcessSet

            members = "descendants" if self._entry_point == "run" else "tree"
            self._tree = ProcessSet(plan["proc_path"], members, is_read_often=False)

    def look(self) -> None:
        try:
            self._look(self._watch or self._begin_watching(), None)
        except Exception as error:  # noqa: BLE001
            self._give_up(error)

    def take(self, scope_counters: list[Taken], *, ends_step: bool) -> list[Taken]:
        """What is due for a reading that has these counters. A file that fails may not cost the reading."""
        taken: list[Taken] = []
        try:
            now = time.perf_counter()
            if ends_step or now >= self._disks_due_at:
                taken.append(self._network_and_disks(now))
            elif now >= self._network_due_at:
                taken.append(self._network_alone(now))
            if self._watches and not self._is_command_waiting:
                watch = self._watch or self._begin_watching()
                if ends_step or watch.is_worth_a_look():
                    scope_us = scope_microseconds(scope_counters, self._plan["scope"]) or 0
                    self._look(watch, scope_us, ends_step=ends_step)
                    taken.append(watch.take())
        except Exception as error:  # noqa: BLE001
            self._give_up(error)
        self._is_command_waiting = False
        return taken

    def _look(self, watch: ProgramWatch, scope_us: int | None, *, ends_step: bool = False) -> None:
        watch.look(scope_us, ends_step=ends_step)
        self.next_look_at = time.perf_counter() + watch.seconds_to_next_look(self._interval_seconds)

    def _give_up(self, error: Exception) -> None:
        """The rest of the job's CPU time then shows as unnamed."""
        from cisizer import log

        log.debug(f"the programs are no longer watched ({type(error).__name__}: {error})")
        self._watches = False
        self.next_look_at = _NEVER

    def _begin_watching(self) -> ProgramWatch:
        from cisizer.record.linux.programs import ProgramWatch

        self._watch = ProgramWatch(self._plan, self._read)
        return self._watch

    def _network_and_disks(self, now: float) -> Taken:
        is_timed = self._entry_point == "steps"
        gap = _SECONDS_BETWEEN_DISK_BYTES_OF_TIMED_STEPS if is_timed else _SECONDS_BETWEEN_DISK_BYTES
        self._disks_due_at = now + gap - _EARLY_SECONDS
        network = self._read_network(now)
        if self._tree:
            return self._io_counters(network, self._tree.disk_bytes())
        disks = traffic.read_disks(self._plan, self._read)
        return lambda: self._io_counters(network, traffic.disk_bytes(self._plan, disks))

    def _network_alone(self, now: float) -> Taken:
        network = self._read_network(now)
        return lambda: self._io_counters(network, traffic.UNKNOWN)

    def _read_network(self, now: float) -> bytes:
        is_counted = "network_file" in self._plan
        self._network_due_at = now + _SECONDS_BETWEEN_NETWORK_BYTES - _EARLY_SECONDS if is_counted else _NEVER
        return traffic.read_network(self._plan, self._read_list)

    def _io_counters(self, network: bytes, disk: traffic.Pair) -> Counters:
        return {"io_bytes": [*traffic.network_bytes(self._plan, network), *disk]}


def _shows_one_container(proc_path: str) -> bool:
    """Not the host's processes, and not those of a container that serves as a whole machine."""
    try:
        is_the_hosts = os.readlink(f"{proc_path}/self/ns/pid") == _INITIAL_PID_NAMESPACE
        is_its_own = os.readlink(f"{proc_path}/self") == str(os.getpid())
    except OSError:
        return False
    return is_its_own and not is_the_hosts and read_text(f"{proc_path}/1/comm") not in _INIT_SYSTEMS
