"""What each step did: the CPU time of its programs, and the bytes that it moved.

The recorder's programs.py explains the seen time, the unseen time and the claims that a journal holds.
"""

import collections
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from cisizer.scoring.readings import Reading

LIGHTER = ""
"""Stands for the programs that are too light to keep by name."""

_MOST_PROGRAMS = 20
_MOST_PROGRAMS_A_STEP = 5
_MOST_NAMES_WHILE_SUMMING = 200
_MOST_NAME_CHARACTERS = 100
_MOST_TIMES_A_CLAIM = 3  # More unseen time than this was not that of the programs that were caught.
_LEAST_CPU_SECONDS = 0.005
_LEAST_OF_ONE_CPU = 0.7
_IO_COUNTERS = 4
_LEAST_DOWNLOAD_BYTES_A_SECOND = 2**20  # A job that gets less is waiting for something else.
_MOST_CPUS_WHILE_WAITING = 0.5


class _Step:
    def __init__(self) -> None:
        self.cpu_seconds = 0.0
        self.seen: collections.defaultdict[str, float] = collections.defaultdict(float)
        self.claims: collections.defaultdict[str, float] = collections.defaultdict(float)
        self.unseen = 0.0
        self.containers = 0.0
        self.io_bytes = [0.0] * _IO_COUNTERS
        self.download_seconds = 0.0
        self.download_bytes = 0.0

    def fold_lightest(self) -> None:
        lightest_first = sorted(self.seen, key=lambda name: self.seen[name] + self.claims[name])
        kept = _MOST_NAMES_WHILE_SUMMING // 2
        for name in lightest_first[:-kept]:
            seen = self.seen.pop(name)
            claim = self.claims.pop(name)
            self.seen[LIGHTER] += seen
            self.claims[LIGHTER] += claim

    def shares(self) -> tuple[dict[str, float], float]:
        """The CPU seconds of each program and of containers. Together they are no more than the step's."""
        claimed = sum(self.claims.values())
        paid = min(self.unseen / claimed, _MOST_TIMES_A_CLAIM) if claimed else 0.0
        programs = {name: seen + paid * self.claims[name] for name, seen in self.seen.items()}
        total = sum(programs.values()) + self.containers
        scale = self.cpu_seconds / total if total > self.cpu_seconds else 1.0
        return {name: seconds * scale for name, seconds in programs.items()}, self.containers * scale


class Activity:
    """Not every reading has programs or bytes. One that does covers the time since the last that did."""

    def __init__(self, vcpus: float) -> None:
        self._steps = [_Step()]
        self._most_of_one_cpu = 1.5 if vcpus > 2 else 1.25  # A runtime's helper threads add a little.
        self._waiting_cpus = _MOST_CPUS_WHILE_WAITING * min(1.0, vcpus)
        self._has_programs = False
        self._has_bytes = False
        self._looked_at = 0.0
        self._cpu_seconds_before: dict[int, float] = {0: 0.0}
        """The steps since the last reading with programs, each with the CPU time that it had by then."""
        self._one_cpu_seconds: collections.defaultdict[str, float] = collections.defaultdict(float)
        self._highest_bytes: list[float | None] = [None] * _IO_COUNTERS
        self._knows_bytes = [False] * _IO_COUNTERS
        self._io_starts: dict[int, float] = {0: 0.0}
        """The steps since the last reading with bytes, each with the time from which it has had none."""
        self._cpu_seconds_at_bytes = 0.0
        """The CPU time that the first of those steps had by then."""
        self.step = self._steps[-1]

    def begin_step(self, at: float) -> None:
        self.step = _Step()
        self._cpu_seconds_before[len(self._steps)] = 0.0
        self._io_starts[len(self._steps)] = at
        self._steps.append(self.step)

    def add_programs(self, reading: Reading, at: float) -> None:
        programs = {
            name[:_MOST_NAME_CHARACTERS]: (seen / 1e6, claim / 1e6)
            for name, (seen, claim) in itertools.islice((reading.programs or {}).items(), _MOST_NAMES_WHILE_SUMMING)
        }
        unseen = reading.unseen_us / 1e6
        claimed = sum(claim for _, claim in programs.values())
        paid = unseen / claimed if claimed else 0.0
        sizes = {name: seen + paid * claim for name, (seen, claim) in programs.items()}
        used = {index: self._steps[index].cpu_seconds - before for index, before in self._cpu_seconds_before.items()}
        self._note_one_cpu(sizes, sum(used.values()), at - self._looked_at)

        step_shares = _shares_of(used)
        for index, parts in _deal_out(sizes, step_shares).items():
            step = self._steps[index]
            for name, part in parts.items():
                seen, claim = programs[name]
                step.seen[name] += part * seen
                step.claims[name] += part * claim
                step.unseen += part * paid * claim
            if not claimed:
                step.unseen += step_shares[index] * unseen
            step.containers += step_shares[index] * reading.containers_us / 1e6
            if len(step.seen) > _MOST_NAMES_WHILE_SUMMING:
                step.fold_lightest()
        self._has_programs = True
        self._looked_at = at
        self._cpu_seconds_before = {len(self._steps) - 1: self.step.cpu_seconds}

    def add_bytes(self, counters: Sequence[float | None], at: float) -> None:
        """A sum over processes may dip for a while, so only what is above the highest so far counts."""
        starts = list(self._io_starts.values())
        lengths = [max(0.0, end - start) for start, end in zip(starts, [*starts[1:], at], strict=True)]
        step_shares = _shares_of(dict(zip(self._io_starts, lengths, strict=True)))
        added = [0.0] * _IO_COUNTERS
        for which, value in enumerate(counters[:_IO_COUNTERS]):
            highest = self._highest_bytes[which]
            if value is None:
                continue
            self._highest_bytes[which] = max(value, highest or 0.0)
            if highest is not None:
                self._knows_bytes[which] = True
                added[which] = max(0.0, value - highest)
                for index, share in step_shares.items():
                    self._steps[index].io_bytes[which] += share * added[which]
        received, sent, _, _ = added
        if received > sent:  # An upload is answered with many small packets.
            self._note_download(received, sum(lengths), step_shares)
        self._has_bytes = True
        self._io_starts = {len(self._steps) - 1: at}
        self._cpu_seconds_at_bytes = self.step.cpu_seconds

    def step_fields(self) -> list[dict[str, Any]]:
        """For each RecordedStep. It keeps the job's heaviest programs and its own, so that the size is bounded."""
        shares = [step.shares() for step in self._steps]
        totals: collections.Counter[str] = collections.Counter()
        for programs, _ in shares:
            totals.update(programs)
        of_the_job = heaviest(totals, _MOST_PROGRAMS)
        fields = []
        for step, (programs, containers) in zip(self._steps, shares, strict=True):
            known: dict[str, Any] = {}
            if self._has_programs:
                names = dict.fromkeys([*heaviest(programs, _MOST_PROGRAMS_A_STEP), *of_the_job])
                known["programs"] = {name: programs.pop(name) for name in names if programs.get(name)}
                known["lighter_cpu_seconds"] = sum(programs.values())
                known["containers_cpu_seconds"] = containers
            if self._has_bytes:
                counts = zip(step.io_bytes, self._knows_bytes, strict=True)
                known["io_bytes"] = [min(round(count), 2**52) if is_known else None for count, is_known in counts]
            if step.download_seconds:
                known["waited_for_downloads"] = (step.download_seconds, min(round(step.download_bytes), 2**52))
            fields.append(known)
        return fields

    def longest_on_one_cpu(self) -> tuple[str, float] | None:
        names = heaviest(self._one_cpu_seconds, 1)
        return (names[0], self._one_cpu_seconds[names[0]]) if names else None

    def _note_download(self, received: float, seconds: float, step_shares: Mapping[int, float]) -> None:
        """Whether the job did little but receive these bytes."""
        cpu_seconds = sum(self._steps[index].cpu_seconds for index in step_shares) - self._cpu_seconds_at_bytes
        if cpu_seconds < self._waiting_cpus * seconds and received >= _LEAST_DOWNLOAD_BYTES_A_SECOND * seconds:
            for index, share in step_shares.items():
                self._steps[index].download_seconds += share * seconds
                self._steps[index].download_bytes += share * received

    def _note_one_cpu(self, sizes: Mapping[str, float], cpu_seconds: float, seconds: float) -> None:
        """Whether the job kept about one CPU busy, and one program did that."""
        if not sizes or cpu_seconds > self._most_of_one_cpu * seconds:
            return
        name = max(sizes, key=sizes.__getitem__)
        has_room = name in self._one_cpu_seconds or len(self._one_cpu_seconds) < _MOST_NAMES_WHILE_SUMMING
        if has_room and min(sizes[name], cpu_seconds) >= _LEAST_OF_ONE_CPU * max(seconds, cpu_seconds):
            self._one_cpu_seconds[name] += seconds


def heaviest(cpu_seconds: Mapping[str, float], most: int) -> list[str]:
    names = [name for name, seconds in cpu_seconds.items() if name != LIGHTER and seconds >= _LEAST_CPU_SECONDS]
    return sorted(names, key=lambda name: -cpu_seconds[name])[:most]


def _shares_of(amounts: Mapping[int, float]) -> dict[int, float]:
    """If there is nothing to go by, the last step has it all."""
    total = sum(amounts.values())
    if total <= 0:
        return {max(amounts): 1.0}
    return {index: amount / total for index, amount in amounts.items()}


def _deal_out(sizes: Mapping[str, float], step_shares: Mapping[int, float]) -> dict[int, dict[str, float]]:
    """The part of each program that goes to each step. The programs that began first fill the first steps."""
    total = sum(sizes.values())
    if len(step_shares) == 1 or not total:
        return {index: dict.fromkeys(sizes, share) for index, share in step_shares.items()}
    dealt: dict[int, dict[str, float]] = {}
    step_start = 0.0
    for index, share in step_shares.items():
        step_end = step_start + share * total
        dealt[index] = {}
        start = 0.0
        for name, size in sizes.items():
            overlap = min(start + size, step_end) - max(start, step_start)
            if overlap > 0:
                dealt[index][name] = overlap / size
            start += size
        step_start = step_end
    return dealt
