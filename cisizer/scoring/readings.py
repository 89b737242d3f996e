"""Parses a journal, a line at a time, and gets past whatever a kill or a full disk did to it.

The counters of time, energy and bytes are running totals. One that could not be read is left out, and is never 0.

    t                     The seconds since the start, on a clock that never jumps.
    busy_ticks, all_ticks The host's busy CPU time, and its busy and idle time together, in hundredths of a second.
    cpus                  How many of the host's CPUs are online.
    job_us                The CPU time of the job's cgroup or of its living processes, in microseconds.
    gone_us               That of the job's processes that ended without a parent waiting for them.
    cgroup_us, command_us That of the cgroup and of the command, if the scope counts something else.
    throttled_periods_us  The time in which the job had used up its CPU quota.
    oom_kills             The processes that were killed because memory ran out.
    millicpus_afterwards  The CPUs that stayed busy after the job, in thousandths.
    memory_bytes          The memory in use.
    rapl_uj               For each of the processor's meters that the header lists, its microjoules.
    gpu_mj, gpu_mw        For each GPU that the header lists, its millijoules or its milliwatts.
    io_bytes              The bytes received, sent, read from disk and written to disk.
    programs              Each program's seen time and its claim on `unseen_us`, since the last reading that had them.
    containers_us         The CPU time in a shared machine's containers since then.
    own_us                The CPU time of cisizer's recorder.
    mark                  The name of the step that begins here.
    recorder_lost         True if the background recorder had gone when `stop` was called.
    exit_status           With `cancelled`, how the command of `run` ended.
"""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Annotated

import orjson
from pydantic import Field, ValidationError

from cisizer import limits
from cisizer.errors import InputError
from cisizer.record.journal import JOURNAL_VERSION
from cisizer.report.base import Bytes, Model, first_problem, is_version
from cisizer.report.recording import Header

Counter = Annotated[float, Field(ge=0, le=2**70)]
Counters = Annotated[tuple[Counter | None, ...], Field(fail_fast=True)]

# A mark may be overtaken by the recorder between reading the clock and writing its line. And the readings that the
# recorder writes in batches come after the marks that woke it.
_REORDERED_LINES = 256


class Reading(Model):
    t: float = Field(ge=0, le=limits.JOB_SECONDS)
    busy_ticks: Counter | None = None
    all_ticks: Counter | None = None
    cpus: Counter | None = None
    job_us: Counter | None = None
    gone_us: Counter | None = None
    cgroup_us: Counter | None = None
    command_us: Counter | None = None
    throttled_periods_us: Counter | None = None
    oom_kills: Counter | None = None
    millicpus_afterwards: Counter | None = None
    memory_bytes: Bytes | None = None
    rapl_uj: Counters = ()
    gpu_mj: Counters = ()
    gpu_mw: Counters = ()
    io_bytes: Counters = ()
    programs: dict[str, tuple[Counter, Counter]] | None = None
    unseen_us: Counter = 0
    containers_us: Counter = 0
    own_us: Counter | None = None
    mark: str | None = None
    recorder_lost: bool = False
    exit_status: int | None = Field(None, ge=0, le=limits.EXIT_STATUS)
    cancelled: bool = False


def parse_header(line: bytes, name: str) -> Header:
    try:
        document = orjson.loads(line)
    except orjson.JSONDecodeError:
        raise InputError(f"{name} has a damaged first line, so nothing is known of the machine") from None
    version = document.get("cisizer_journal") if isinstance(document, dict) else None
    if not is_version(version, JOURNAL_VERSION):
        raise InputError(
            f"{name} has journal version {str(version)[:20]}, and this cisizer reads only {JOURNAL_VERSION}"
        )
    try:
        return Header.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{name} has a damaged first line ({first_problem(error)})") from None


class Readings:
    """The readings in the order in which they were taken. The counts are final once they have been read."""

    def __init__(self, lines: Iterable[bytes]) -> None:
        self._lines = lines
        self.count = 0
        self.damaged = 0

    def __iter__(self) -> Iterator[Reading]:
        waiting: deque[Reading] = deque()
        for line in self._lines:
            reading = _parse(line) or self._salvage(line)
            if reading is None:
                continue
            self.count += 1
            if waiting and reading.t < waiting[-1].t:
                insort(waiting, reading, key=lambda each: each.t)
            else:
                waiting.append(reading)
            if len(waiting) > _REORDERED_LINES:
                yield waiting.popleft()
        yield from waiting

    def _salvage(self, line: bytes) -> Reading | None:
        """The line that was written after a torn one is joined to it, and is whole."""
        is_blank = not line.strip(b" \t\r\n\x1a")
        if is_blank:
            return None
        self.damaged += 1
        start = line.rfind(b'{"t":')
        return _parse(line[start:]) if start > 0 else None


def _parse(line: bytes) -> Reading | None:
    try:
        return Reading.model_validate_json(line)
    except ValidationError:
        return None
