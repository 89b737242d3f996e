"""Which programs use the CPU, from looks at the processes.

A look finds the exact CPU time of each process that is alive. Most of a build's processes begin and end between two
looks, and their time shows only as a sum in their parent's counters. That sum is recorded as *unseen* time. Each look
also catches some of them at work, and each of those stands for the others of its program that were missed: when it
ends, its program gets a *claim* on the unseen time. Scoring shares that time out by the claims.

Looks are paid for from an allowance of CPU time, so the cost is bounded whatever the number of processes.
"""

from __future__ import annotations

import os
import time

from cisizer.record.linux.ownership import CONTAINER, DAEMON, JOB, OTHER_JOB, STRANGER, Owners, Parent
from cisizer.record.linux.procfs import (
    LatestPids,
    Process,
    Task,
    ancestors,
    parse_loadavg,
    parse_process,
    read_or_empty,
    visible_pids,
    was_issued,
)
from cisizer.record.linux.program_names import SHELLS, name_of
from cisizer.record.system import TICKS_PER_SECOND

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cisizer.record.linux.procfs import Reader
    from cisizer.record.system import Counters, DetailedPlan

_MOST_SAVED_SECONDS = 0.05
_EARNED_A_SECOND = 0.00006
_SPENDING_SECONDS = 40  # What is saved is spent at a rate that would use it up in this time.
_WAKING_SECONDS = 0.0001  # What it costs to wake for a look between two readings.
_LEAST_GAP_SECONDS = 0.05
_LONGEST_PLANNED_GAP_SECONDS = 1.0  # Only a lack of allowance makes one longer.
_MOST_OF_AN_INTERVAL = 0.7  # A look that is due later than this waits for the reading.
_CALM_GAP_SECONDS = 2.5  # While no process comes or goes, looking more often adds little.
_YOUNG_SECONDS = 0.04  # Start times are in ticks, so a younger process's age says little.
_AWAKE_US = 20_000
_UNEXPLAINED_US = 250_000
_UNEXPLAINED_US_OF_A_HOST = 1_000_000  # Its own services would soon add up to the smaller amount.
_SLEEPERS_CHECKED_A_SECOND = 10
_MOST_NAMES_A_READING = 16
_MOST_GENERATIONS = 100
_IDS_LOOKED_FOR_AGAIN = 8  # An id is taken a moment before its process shows.
_OWN_NAME = "python (cisizer)"


class _Watched:
    __slots__ = ("accounted_us", "cpu_us", "cpus", "name", "owner", "process", "reaps_strangers", "task")

    def __init__(self, process: Process, task: Task, owner: str) -> None:
        self.process = process
        self.task = task
        self.owner = owner
        self.name: str | None = None
        self.cpu_us = 0
        """Its own CPU time that has been charged."""
        self.accounted_us = 0
        """The time of its ended children that has been charged, as theirs or as unseen."""
        self.cpus = 0.0
        """How many it was keeping busy at the last look."""
        self.reaps_strangers = False


class ProgramWatch:
    def __init__(self, plan: DetailedPlan, read: Reader) -> None:
        self._proc_path = plan["proc_path"]
        self._entry_point = plan["entry_point"]
        self._first_tick = plan["first_tick"]
        self._own_pid = os.readlink(f"{self._proc_path}/self")
        self._has_clocks = self._own_pid == str(os.getpid()) and _cpu_clock_us(self._own_pid) is not None
        self._counts_itself = plan["scope"] != "process" or self._entry_point in ("api", "steps")
        self._cpus = os.cpu_count() or 1
        self._owners = Owners(plan)
        self._read = read
        self._loadavg_file = f"{self._proc_path}/loadavg"
        self._latest = LatestPids(self._proc_path)
        self._newest_id = plan["first_pid"]
        self._quiet_looks = 0
        """How many looks in a row have found that no id was issued."""
        self._running = 1
        """How many threads wanted a CPU at the last look."""
        self._watched: dict[str, _Watched] = {}  # A parent comes before its children.
        self._others: dict[str, str] = {}
        """The owners of the processes that are not watched."""
        self._sleepers: dict[str, int] = {}
        """The CPU time of each process that was there before the job, until it uses some more."""
        self._second_looks: list[str] = []
        self._runners: list[str] = []

        self._times: dict[str, list[int]] = {}
        self._unseen_us = 0
        self._containers_us = 0
        self._explained_us = 0
        self._most_unexplained_us = _UNEXPLAINED_US_OF_A_HOST if plan["scope"] == "host" else _UNEXPLAINED_US
        self._scope_us: int | None = None
        self._looked_at = self._swept_at = self._now = time.clock_gettime(time.CLOCK_BOOTTIME)
        self._gap = 0.0
        self._saved_seconds = _MOST_SAVED_SECONDS
        self._look_seconds = _WAKING_SECONDS
        """What recent looks have cost."""
        self._least_gap = _LEAST_GAP_SECONDS
        """The shortest that the allowance affords between two looks at readings."""
        self._lively_at = self._now
        """When a process was last found to have come or gone."""
        self._has_news = True
        self._has_busy_neighbours = False
        self._is_by_chance = True
        """A mark's own processes are caught because they ask for the look, so they stand for no others."""

        self._watch_itself()
        if self._counts_itself or self._entry_point == "sidecar":
            self._runners = [] if plan.get("is_alone") else ancestors(self._proc_path)
            self._list_sleepers()

    def seconds_to_next_look(self, interval_seconds: float) -> float:
        """For one between two readings. A long interval does not make the looks rarer."""
        calm_seconds = min(self._looked_at - self._lively_at, _LONGEST_PLANNED_GAP_SECONDS)
        gap = max(self._affordable_gap(self._look_seconds + _WAKING_SECONDS), calm_seconds)
        if gap > _MOST_OF_AN_INTERVAL * max(interval_seconds, _LONGEST_PLANNED_GAP_SECONDS):
            return float("inf")
        return self._looked_at + gap - time.clock_gettime(time.CLOCK_BOOTTIME)

    def is_worth_a_look(self) -> bool:
        """At a reading, for which the recorder is awake anyway."""
        if self._has_news:
            return True
        gap = time.clock_gettime(time.CLOCK_BOOTTIME) - self._looked_at
        if gap < self._least_gap:
            return False
        if self._lively_at == self._looked_at or gap > _CALM_GAP_SECONDS:
            return True
        if self._has_busy_neighbours:  # Then a new id is no sign that the job has a new process.
            return False
        _, newest_id = self._read_ids()
        return newest_id != self._newest_id

    def look(self, scope_us: int | None, *, ends_step: bool = False) -> None:
        """`scope_us` is the counter of the job's CPU time. It is None between readings."""
        began = time.thread_time()
        self._now = time.clock_gettime(time.CLOCK_BOOTTIME)
        self._gap = max(self._now - self._looked_at, 1e-6)
        self._follow_the_watched()
        self._is_by_chance = not ends_step
        self._meet_newcomers()
        self._look_seconds += (time.thread_time() - began - self._look_seconds) / 8
        if scope_us is not None and self._sleepers:
            self._check_sleepers(scope_us, ends_step=ends_step)
        self._looked_at = self._now
        self._has_news = True

        paid = time.thread_time() - began + (_WAKING_SECONDS if scope_us is None else 0.0)
        self._saved_seconds = min(self._saved_seconds + _EARNED_A_SECOND * self._gap - paid, _MOST_SAVED_SECONDS)
        self._least_gap = self._affordable_gap(self._look_seconds)

    def take(self) -> Counters:
        """What the looks have found since the last call, in microseconds.

        Each program has its seen time and its claim. They are in the order in which they began.
        """
        times = self._times
        if len(times) > _MOST_NAMES_A_READING:
            lightest_first = sorted(times, key=lambda name: sum(times[name]))
            for name in lightest_first[:-_MOST_NAMES_A_READING]:
                self._charge("", *times.pop(name))
        found: Counters = {
            "programs": times,
            "unseen_us": self._unseen_us or None,
            "containers_us": self._containers_us or None,
        }
        self._has_news = False
        self._times = {}
        self._unseen_us = 0
        self._containers_us = 0
        return found

    def _affordable_gap(self, cost_seconds: float) -> float:
        spending = max(self._saved_seconds / _SPENDING_SECONDS, _EARNED_A_SECOND / 2)
        return max(cost_seconds / spending, _LEAST_GAP_SECONDS)

    def _watch_itself(self) -> None:
        stat = read_or_empty(f"{self._proc_path}/self/stat")
        process = parse_process(stat)
        if process is None:
            return
        own = _Watched(process, Task(stat), JOB)
        self._watched[self._own_pid] = own
        is_the_users = self._entry_point == "api"
        own.name = name_of(f"{self._proc_path}/self", own.task.title, None) if is_the_users else _OWN_NAME
        own.cpu_us = self._cpu_us(self._own_pid) or 0
        # The command of `run` may have ended already.
        own.accounted_us = 0 if self._entry_point == "run" else process.children_us

    def _list_sleepers(self) -> None:
        for pid in visible_pids(self._proc_path):
            cpu_us = self._cpu_us(pid)
            if cpu_us is not None and pid != self._own_pid:
                self._sleepers[pid] = cpu_us
        self._others = dict.fromkeys(self._sleepers, STRANGER)

    def _read_ids(self) -> tuple[int, int]:
        return parse_loadavg(self._read(self._loadavg_file))

    def _cpu_us(self, pid: str) -> int | None:
        if self._has_clocks:
            return _cpu_clock_us(pid)
        process = parse_process(read_or_empty(f"{self._proc_path}/{pid}/stat"))
        return process.own_us if process else None

    def _follow_the_watched(self) -> None:
        ended = []
        active = []
        for pid, watched in self._watched.items():
            cpu_us = self._cpu_us(pid)
            if cpu_us == watched.cpu_us and self._has_clocks:  # It has not run, so it has not waited for a child.
                watched.cpus = 0.0
            elif cpu_us is not None and self._read_again(pid, watched):
                active.append((pid, watched, cpu_us))
            else:
                ended.append(pid)

        for pid in ended:
            self._settle(self._watched[pid], ended)
        for pid in ended:
            del self._watched[pid]
        for pid, watched, cpu_us in active:
            watched.cpus = (cpu_us - watched.cpu_us) / 1e6 / self._gap
            self._charge_new_time(pid, watched, cpu_us)

    def _read_again(self, pid: str, watched: _Watched) -> bool:
        """False if the process has ended."""
        if pid == self._own_pid and self._has_clocks:  # Often only this one has run, and /proc would cost far more.
            times = os.times()
            watched.process.children_us = round(1e6 * (times.children_user + times.children_system))
            return True
        stat = read_or_empty(f"{self._proc_path}/{pid}/stat")
        process = parse_process(stat) if stat else None
        if process is None or process.started != watched.process.started:
            return False
        image = watched.task.image
        watched.process = process
        watched.task = Task(stat)
        if watched.task.image != image:
            self._name(pid, watched)
        return True

    def _settle(self, watched: _Watched, ended: list[str]) -> None:
        """A process has ended. What it used after the last look goes to the ancestor that waited for it.

        A process that lives for a fraction of the gap between looks is caught with that chance, so one that was caught
        stands for a whole gap, less the age that it was seen to reach. An older one ran on for half a gap on average.
        """
        self._lively_at = self._now
        age = _age(watched.process, self._looked_at)
        claim_us = round(1e6 * watched.cpus * max(self._gap - age, self._gap / 2))
        if watched.name == _OWN_NAME:  # `cisizer mark` is caught because it asks for a look, and not by chance.
            claim_us = 0
        if watched.name and claim_us:
            self._charge(watched.name, 0, claim_us)
        heir_pid = watched.process.parent
        for _ in range(_MOST_GENERATIONS):
            if heir_pid not in ended:
                break
            heir_pid = self._watched[heir_pid].process.parent
        heir = self._watched.get(heir_pid)
        if heir and not heir.reaps_strangers:
            heir.accounted_us += watched.cpu_us + watched.accounted_us
        else:  # No counter will say what it used, so the claim stands in for that.
            self._add_unseen(watched, claim_us)

    def _charge_new_time(self, pid: str, watched: _Watched, cpu_us: int) -> None:
        used_us = max(0, cpu_us - watched.cpu_us)
        watched.cpu_us = cpu_us
        if watched.name is None:
            self._add_unseen(watched, used_us)
        elif used_us and (self._counts_itself or pid != self._own_pid):
            self._charge(watched.name, used_us, 0)

        unseen_us = watched.process.children_us - watched.accounted_us
        if unseen_us > 0 and not watched.reaps_strangers:
            watched.accounted_us += unseen_us
            self._lively_at = self._now
            if watched.process.started < self._first_tick:  # The child too may be older than the job.
                unseen_us = min(unseen_us, round(1e6 * self._cpus * max(self._gap, _LEAST_GAP_SECONDS)))
            self._add_unseen(watched, unseen_us)

    def _name(self, pid: str, watched: _Watched) -> None:
        """An interpreter that writes a title over its arguments keeps the tool that they named."""
        if watched.owner == CONTAINER or pid == self._own_pid:
            return
        parent = self._watched.get(watched.process.parent)
        name = name_of(f"{self._proc_path}/{pid}", watched.task.title, parent.name if parent else None)
        if name and not (watched.name or "").startswith(f"{name} ("):
            watched.name = name

    def _meet_newcomers(self) -> None:
        before = self._newest_id
        self._running, self._newest_id = self._read_ids()
        self._has_busy_neighbours = self._newest_id != before and self._lively_at != self._now
        self._quiet_looks = self._quiet_looks + 1 if self._newest_id and self._newest_id == before else 0
        if self._quiet_looks > 1 and not self._second_looks:  # The first still seeks a process that was slow to show.
            return
        has_wrapped = self._newest_id < before
        listed = self._latest.after(0 if has_wrapped else max(0, before - _IDS_LOOKED_FOR_AGAIN))
        # An id that was just issued may have been another process's before.
        for pid in (*self._second_looks, *(pid for pid in listed if was_issued(int(pid), before, self._newest_id))):
            self._others.pop(pid, None)
            self._sleepers.pop(pid, None)
        candidates = (*self._second_looks, *listed)
        self._second_looks = []
        for pid in candidates:
            if pid not in self._others:
                self._meet(pid)
        if len(self._others) > 2 * len(self._sleepers) + 10_000:
            alive = set(visible_pids(self._proc_path))
            self._others = {pid: owner for pid, owner in self._others.items() if pid in alive}

    def _meet(self, pid: str, generations: int = _MOST_GENERATIONS) -> None:
        """Find out whose a process is, and watch it if it may be the job's."""
        if pid == "0" or pid in self._watched or (pid in self._others and pid not in self._sleepers):
            return
        slept_at_us = self._sleepers.pop(pid, None)
        cpu_us = self._cpu_us(pid)
        stat = read_or_empty(f"{self._proc_path}/{pid}/stat")
        process = parse_process(stat)
        if process is None or cpu_us is None:
            return
        self._others[pid] = STRANGER
        if generations:
            self._meet(process.parent, generations - 1)
        parent = self._watched.get(process.parent)
        if parent:
            known_parent = Parent(process.parent, parent.owner, parent.task.session)
        else:
            known_parent = Parent(process.parent, self._others.get(process.parent, STRANGER), None)
        task = Task(stat)
        is_new = process.started >= self._first_tick
        owner = STRANGER if pid in self._runners else self._owners.of(pid, task, known_parent, is_new=is_new)
        age = _age(process, self._now)
        watched = _Watched(process, task, owner)
        if owner in (JOB, DAEMON):
            self._name(pid, watched)
        if owner in (STRANGER, OTHER_JOB) or (owner == DAEMON and self._may_run_other_jobs(watched)):
            self._others[pid] = OTHER_JOB if owner == OTHER_JOB else STRANGER
            if parent:
                parent.reaps_strangers = True
            if owner == STRANGER and self._entry_point == "steps" and age < _YOUNG_SECONDS:
                self._second_looks.append(pid)  # It may be about to become a step of the job.
            return

        del self._others[pid]
        self._watched[pid] = watched
        self._lively_at = self._now
        if not is_new:
            watched.cpu_us = cpu_us if slept_at_us is None else slept_at_us
            watched.accounted_us = process.children_us
        elif task.is_at_work and self._is_by_chance:
            is_young = age < _YOUNG_SECONDS
            watched.cpus = min(1.0, self._cpus / max(self._running, 1)) if is_young else cpu_us / 1e6 / age
        self._charge_new_time(pid, watched, cpu_us)

    def _may_run_other_jobs(self, watched: _Watched) -> bool:
        """A shell that is not this job's is no daemon, and neither is another cisizer."""
        program, _, _ = (watched.name or "").partition(" ")
        return not self._owners.is_alone and (program in ("", *SHELLS) or watched.name == _OWN_NAME)

    def _check_sleepers(self, scope_us: int, *, ends_step: bool) -> None:
        """Only when the job has used CPU time that no watched process accounts for."""
        is_explained = False
        if self._scope_us is not None:
            is_explained = scope_us - self._scope_us - self._explained_us < self._most_unexplained_us
        has_waited = self._now - self._swept_at > len(self._sleepers) / _SLEEPERS_CHECKED_A_SECOND
        is_affordable = has_waited or self._saved_seconds > _MOST_SAVED_SECONDS / 2
        if not ends_step and (is_explained or not is_affordable):
            return
        for pid, slept_at_us in list(self._sleepers.items()):
            cpu_us = self._cpu_us(pid)
            if cpu_us is None:
                self._sleepers.pop(pid, None)
            elif cpu_us - slept_at_us > _AWAKE_US:
                self._meet(pid)
        self._swept_at = self._now
        self._scope_us = scope_us
        self._explained_us = 0

    def _charge(self, name: str, seen_us: int, claim_us: int) -> None:
        times = self._times.setdefault(name, [0, 0])
        times[0] += seen_us
        times[1] += claim_us
        self._explained_us += seen_us

    def _add_unseen(self, watched: _Watched, microseconds: int) -> None:
        self._explained_us += microseconds
        if watched.owner == CONTAINER:
            self._containers_us += microseconds
        else:
            self._unseen_us += microseconds


def _age(process: Process, now: float) -> float:
    return max(0.0, now - (process.started + 0.5) / TICKS_PER_SECOND)


def _cpu_clock_us(pid: str) -> int | None:
    """From the clock that clock_getcpuclockid(3) names. It is finer than /proc's ticks, and far cheaper to read."""
    try:
        return time.clock_gettime_ns((~int(pid) << 3) | 2) // 1000
    except OSError:
        return None
