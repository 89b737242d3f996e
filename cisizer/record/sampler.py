"""Takes readings of the counters that a plan names, each as one line of a journal.

After a second's sleep the processor's caches are cold, and parsing and writing a reading then costs more than taking
it. So readings may wait, to be turned into lines together.
"""

from __future__ import annotations

import time

from cisizer import limits
from cisizer.errors import InputError
from cisizer.record import system
from cisizer.record.journal import json_text
from cisizer.text import well_formed

TYPE_CHECKING = False  # Importing typing would double the cost of `mark`.
if TYPE_CHECKING:
    from collections.abc import Callable, Mapping
    from typing import Any

    from cisizer.options.settings import Settings
    from cisizer.record.system import Details, Plan, Source, Taken

    Reading = tuple[float, list[Taken]]
    """The seconds since the start, and the counters."""


_LEAST_SECONDS_BEFORE_A_READING = 0.03
_MOST_WAITING_READINGS = 30
_MOST_WAITING_SECONDS = 30


class Sampler:
    def __init__(
        self,
        plan: Plan,
        interval_seconds: float | None = None,
        *,
        own_clock: Callable[[], float] | None = None,
        waiting_share: float = 0.0,
    ) -> None:
        """A process that takes just one reading has no interval, and no `own_clock` to give its CPU seconds.

        The readings of `sample` may wait for `waiting_share` of the job's time so far, and are lost if the process is
        killed. The caller must write `waiting_lines` before any other line.
        """
        self.origin = plan["origin"]
        self._plan = plan
        self._interval_seconds = interval_seconds or 0.0
        self._own_clock = own_clock
        self._waiting_share = waiting_share
        self._waiting: list[Reading] = []
        self._waiting_until = 0.0
        self._witnesses: list[Source] | None = None
        self._sources = system.counters().sources(plan, continuous=interval_seconds is not None)
        if "gpu_binding" in plan:
            from cisizer.record.gpu import gpu_source

            self._sources.append(gpu_source(plan))
        part = system.details() if "is_alone" in plan else None
        self._details: Details | None = part.Details(plan, interval_seconds) if part else None
        self._only_looks_until = 0.0

    def seconds_to_next_reading(self) -> float:
        """Readings are due at whole multiples of the interval, so they neither drift nor bunch up after a pause.

        A look at the programs may be due sooner. `sample` then takes that look, and no reading.
        """
        now = time.perf_counter()
        seconds = self._interval_seconds - (now - self.origin) % self._interval_seconds
        if self._details and self._details.next_look_at - now < seconds - _LEAST_SECONDS_BEFORE_A_READING:
            self._only_looks_until = now + seconds
            return max(0.0, self._details.next_look_at - now)
        self._only_looks_until = 0.0
        return seconds

    def reading(self, extra: str = "", *, may_wait: bool = True) -> bytes:
        """A first or last reading. It adds the counters outside the scope, which scoring checks the scope against."""
        if self._witnesses is None:
            self._witnesses = system.counters().witnesses(self._plan)
        line = self._line_at_end_of_step([*self._sources, *self._witnesses], extra)
        is_watched = "watch_afterwards_from" in self._plan and time.perf_counter() > self._plan["watch_afterwards_from"]
        if not (is_watched and may_wait):
            return line
        from cisizer.record.afterwards import busy_afterwards

        # It comes last, so that no other counter holds the time of the watch.
        fields = "".join(f',"{name}":{value}' for name, value in busy_afterwards(self._plan).items())
        return line.removesuffix(b"}\n") + f"{fields}}}\n".encode()

    def sample(self) -> list[bytes]:
        """Take the reading of an interval, or only a look at the programs. Returns the lines that are due."""
        if self._details and time.perf_counter() < self._only_looks_until:
            self._only_looks_until = 0.0
            self._details.look()
            return []
        seconds = time.perf_counter() - self.origin
        self._waiting.append((seconds, self._take(self._sources, ends_step=False)))
        if seconds < self._waiting_until and len(self._waiting) < _MOST_WAITING_READINGS:
            return []
        self._waiting_until = seconds + min(self._waiting_share * seconds, _MOST_WAITING_SECONDS)
        return self.waiting_lines()

    def waiting_lines(self) -> list[bytes]:
        readings = self._waiting
        self._waiting = []
        own_time = self._own_time()  # Scoring uses only the last, so it is not read with each.
        return [_line(seconds, taken, own_time) for seconds, taken in readings]

    def sample_at_end_of_step(self) -> bytes:
        """The background recorder's, with a look at the programs whether or not one is due."""
        return self._line_at_end_of_step(self._sources, "")

    def mark(self, label: str) -> bytes:
        """A reading that begins a step."""
        return self._line_at_end_of_step(self._sources, f',"mark":{json_text(checked_label(label))}')

    def line_without_counters(self, extra: str) -> bytes:
        return _line(time.perf_counter() - self.origin, [], extra)

    def _line_at_end_of_step(self, sources: list[Source], extra: str) -> bytes:
        seconds = time.perf_counter() - self.origin
        taken = self._take(sources, ends_step=True)
        return _line(seconds, taken, self._own_time() + extra)

    def _take(self, sources: list[Source], *, ends_step: bool) -> list[Taken]:
        taken = [source() for source in sources]
        if self._details:
            taken += self._details.take(taken, ends_step=ends_step)
        return taken

    def _own_time(self) -> str:
        return f',"own_us":{round(self._own_clock() * 1e6)}' if self._own_clock else ""


def _line(seconds: float, taken: list[Taken], extra: str) -> bytes:
    line = f'{{"t":{seconds:.6f}'
    for part in taken:
        for name, value in system.parsed(part).items():
            if value is not None:  # A counter that cannot be read is left out: missing is not zero.
                line += f',"{name}":{json_text(value)}'
    return f"{line}{extra}}}\n".encode()


def add_details(plan: Plan, header: Mapping[str, Any], settings: Settings) -> None:
    """Plan the recording of programs and bytes, on a system that has counters for them."""
    part = system.details()
    if part and "proc_path" in plan:
        part.add_to_plan(plan, header, settings)


def checked_label(label: str) -> str:
    if not label.strip():
        raise InputError("a step's label cannot be empty")
    if len(label) > limits.LABEL_CHARACTERS:
        raise InputError(f"a step's label is longer than the limit of {limits.LABEL_CHARACTERS} characters")
    return well_formed(label)
