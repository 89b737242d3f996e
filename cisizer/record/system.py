"""The operating system, as the recorder needs it. This is the only place that asks which one it is.

A system is a package with a module for each of the parts below. Linux and macOS share two of them, in `posix`.
A part is loaded when it is first needed, so that `cisizer mark` stays cheap.
"""

from __future__ import annotations

import sys

from cisizer.errors import RecordingError

TICKS_PER_SECOND = 100
"""The unit of the host's CPU time in a journal. It is Linux's USER_HZ on every architecture that CI runs on."""
_PACKAGES = {"linux": "linux", "darwin": "macos", "win32": "windows"}
NAME = _PACKAGES.get(sys.platform, "linux")
"""The system's package, and a report's `ci.os`. A system that is not measured can still run a command as Linux does."""
_FAMILY = "windows" if NAME == "windows" else "posix"
ASKED_FOR = "it was asked for"
"""The reason for a scope that the user chose."""
OWN_MACHINE = "a hosted runner is a machine of the job's own"
"""The reason for host scope where no other job can be counted."""

TYPE_CHECKING = False  # Importing typing would double the cost of `mark`.
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Mapping, Sequence
    from typing import Any, Literal, Protocol, TypedDict

    from cisizer.options.settings import Settings

    EntryPoint = Literal["run", "api", "steps", "sidecar"]
    """How the recording began: `cisizer run`, the Python API, `cisizer start` or the Action, or `cisizer collect`."""
    Request = Literal["look", "end"]
    """What the background recorder can be asked to do."""
    Value = int | Sequence[int | None] | Mapping[str, Sequence[int]] | None
    Counters = Mapping[str, Value]
    """By their keys in the journal. None means that one could not be read."""
    Taken = Counters | Callable[[], Counters]
    """Counters as they were read, or a function that parses them out of what was read."""
    Source = Callable[[], Taken]

    class Plan(TypedDict, total=False):
        """Where the counters are. It is decided once, so that every process reads the same ones."""

        origin: float  # time.perf_counter() at the start. Every process shares it, and it is fine on Windows too.
        scope: str
        entry_point: EntryPoint
        proc_path: str
        cgroup_cpu: str
        cgroup_memory: str
        cgroup_witness: str
        quota_folder: str
        oom_file: str
        watch_afterwards_from: float  # A last reading after this time also sees how busy the CPUs stay.
        first_ticks: list[int]  # On macOS, where every process must undo the wrapping of counters in the same way.
        rapl: list[str]
        gpu_counters: list[str]
        gpu_gauges: list[str]
        gpu_binding: str

    class DetailedPlan(Plan, total=False):
        """With what the recording of programs and bytes needs."""

        is_alone: bool  # Whether every process that can be seen works for this job.
        programs: bool
        first_tick: int  # When the job began, as /proc gives a process's start.
        first_pid: int  # The newest process id at that time.
        session: int
        network_file: str
        interfaces: list[str]
        disk_files: list[str]
        cgroup_io: str
        disk_numbers: list[str]

    class MachinePart(Protocol):
        """Describes the machine."""

        def describe(
            self, settings: Settings, entry_point: EntryPoint, *, hosted: bool, in_ci: bool
        ) -> tuple[dict[str, Any], Plan]:
            """The machine's fields of the journal's header, and the plan. Raises RecordingError."""

        def cpu_facts(self, settings: Settings) -> dict[str, str | int | bool]: ...

        def meter_names(self, settings: Settings) -> list[str]:
            """The energy meters that `--power-model rapl` would read. Raises RecordingError if there are none."""

        def ancestor_programs(self, proc_path: str) -> Iterable[str]:
            """The paths of the programs that started this one."""

    class CountersPart(Protocol):
        """Reads the counters."""

        def boot_id(self) -> str:
            """It changes when the machine restarts, and the counters with it."""

        def sources(self, plan: Plan, *, continuous: bool) -> list[Source]:
            """For every reading. `continuous` is false in a process that takes just one."""

        def witnesses(self, plan: Plan) -> list[Source]:
            """For the first and the last reading: the counters outside the scope."""

    class Details(Protocol):
        """Records the job's programs and bytes."""

        next_look_at: float

        def look(self) -> None: ...

        def take(self, scope_counters: list[Taken], *, ends_step: bool) -> list[Taken]: ...

    class DetailsPart(Protocol):
        """Only Linux has it."""

        Details: Callable[..., Details]

        def add_to_plan(self, plan: Plan, header: Mapping[str, Any], settings: Settings) -> None: ...

    class BackgroundPart(Protocol):
        """Keeps a recording's files private, and starts and stops the recorder that outlives a step."""

        def user_id(self) -> int: ...

        def temporary_folder(self, environ: Mapping[str, str]) -> str: ...

        def make_private_folder(self, folder: str) -> None: ...

        def is_private(self, folder: str) -> bool: ...

        def open_journal(self, path: str, flags: int, mode: int = ..., /) -> int:
            """As os.open on Linux: the bytes are not translated, and the file can be deleted while it is open."""

        def append(self, descriptor: int, data: bytes, /) -> int:
            """As os.write on Linux: what several processes append at once is all kept."""

        def read_at(self, descriptor: int, size: int, offset: int, /) -> bytes: ...

        def open_nameless_file(self, folder: str) -> int: ...

        def claim(self, descriptor: int) -> bool:
            """Become the one writer of a file. False if another process is."""

        def release(self, descriptor: int) -> None: ...

        def start_recorder(self, command: list[str], channel: str) -> None:
            """`channel` is a path in the state folder, through which the recorder is asked to end."""

        def end_recorder(self, channel: str) -> bool:
            """False if no recorder was running."""

        def ask_for_look(self, channel: str) -> None:
            """Have the recorder look at the programs now, without waiting for that."""

        def next_request(self, seconds: float) -> Request | None:
            """In the recorder: wait this long, unless it is asked for something."""

    class Announcement(Protocol):
        """Makes a recording in this process known to the process and its descendants, until it is closed."""

        requests: int | None

        def take_requests(self) -> list[tuple[bytes, str]]: ...

        def confirm(self, token: bytes) -> None: ...

        def close(self) -> None: ...

    class NestingPart(Protocol):
        """Finds the recordings that a process runs inside."""

        def announce(self, run_id: str, *, takes_marks: bool) -> Announcement | None: ...

        def announced_run_ids(self) -> list[str]: ...

        def mark(self, state_dir: str | None, label: str) -> None:
            """Begin a step in each of them. Raises RecordingError."""

    class Sampling(Protocol):
        """What a wrapped command needs of a Recorder."""

        @property
        def mark_requests(self) -> int | None: ...

        def seconds_to_next_reading(self) -> float: ...

        def sample(self) -> None: ...

        def take_requested_marks(self) -> None: ...

        def take_last_reading(self, exit_status: int | None = None, *, cancelled: bool = False) -> None: ...

    class Ending(Protocol):
        exit_status: int
        cancelled: bool

        def was_interrupted(self) -> bool:
            """Whether Ctrl-C ended the command, or has been pressed since."""

    class CommandPart(Protocol):
        """Wraps a command."""

        def run(self, arguments: list[str], recorder: Sampling | None) -> Ending:
            """Sample until the command ends, and take the last reading. Raises NotStartedError."""

    class SignalsPart(Protocol):
        """Handles the requests to stop."""

        def hold_stop_requests(self) -> None:
            """Keep a request to stop for later, when `stop_requests` is called."""

        def stop_requests(self) -> Callable[[float], bool]:
            """A function that waits for so many seconds, and says whether this process was asked to stop."""

        def die_of_interruption(self) -> None:
            """End as Ctrl-C ends a process, so that a calling script stops too. It returns if it cannot."""


def parsed(taken: Taken) -> Counters:
    return taken() if callable(taken) else taken


def scope_microseconds(taken: list[Taken], scope: str) -> int | None:
    """The counter of the job's CPU time."""
    name, unit = ("busy_ticks", 1_000_000 // TICKS_PER_SECOND) if scope == "host" else ("job_us", 1)
    for part in taken:
        value = parsed(part).get(name)
        if isinstance(value, int):
            return value * unit
    return None


def machine() -> MachinePart:
    if sys.platform not in _PACKAGES:
        raise RecordingError(f"{sys.platform} is not supported: cisizer measures Linux, macOS and Windows")
    return _part(NAME, "machine")  # type: ignore[no-any-return]


def counters() -> CountersPart:
    return _part(NAME, "counters")  # type: ignore[no-any-return]


def details() -> DetailsPart | None:
    return _part(NAME, "job_details") if NAME == "linux" else None


def background() -> BackgroundPart:
    return _part(_FAMILY, "background")  # type: ignore[no-any-return]


def nesting() -> NestingPart:
    return _part(NAME, "nesting")  # type: ignore[no-any-return]


def command() -> CommandPart:
    return _part(NAME, "command")  # type: ignore[no-any-return]


def signals() -> SignalsPart:
    return _part(_FAMILY, "command")  # type: ignore[no-any-return]


def _part(package: str, name: str) -> Any:
    return __import__(f"cisizer.record.{package}.{name}", fromlist=[name])
