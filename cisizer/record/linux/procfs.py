"""Reading the kernel's files, and the parsers of /proc/stat, /proc/meminfo and /proc/PID/stat."""

from __future__ import annotations

import os

from cisizer.record.system import TICKS_PER_SECOND

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    Reader = Callable[[str], bytes]
    """`read_or_empty`, or a faster way to do the same."""

_CHUNK_BYTES = 4096
_MOST_BYTES = 4 * 2**20
_SPARE_DESCRIPTORS = 64  # Watching the command and scoring matter more than a quick reading.
_MICROSECONDS_PER_TICK = 1_000_000 // TICKS_PER_SECOND
_PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")

# The fields of /proc/PID/stat, counted from the one after the name. proc_pid_stat(5) numbers them 3 higher.
_STATE = 0  # R if its main thread is running, or waiting for a CPU.
_PARENT = 1  # The parent's process id.
_SESSION = 3
_FLAGS = 6
_USER_TICKS = 11  # CPU time in the program itself.
_SYSTEM_TICKS = 12  # CPU time in the kernel, on its behalf.
_CHILDREN_USER_TICKS = 13  # The same two for the children that it has waited for, and theirs.
_CHILDREN_SYSTEM_TICKS = 14
_THREADS = 17
_START_TICKS = 19  # When it started, since the machine did.
_RESIDENT_PAGES = 21  # The memory that it holds.
_STACK_ADDRESS = 25  # It changes when the process runs another program. 0 for another user's.
_EXIT_SIGNAL = 35  # What its parent gets when it ends. A thread has -1.
_KERNEL_THREAD_FLAG = 0x200000
_FIRST_PROCESS_ENTRY = 256  # In a listing of /proc, a process is at this offset plus its id, or just after.


def read(path: str) -> bytes | None:
    """The file's contents, which may be empty. None if it is missing. Raises OSError if it is forbidden or faulty."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except (FileNotFoundError, NotADirectoryError, ProcessLookupError):
        return None
    try:
        chunk = os.read(descriptor, _CHUNK_BYTES)
        data = chunk
        # A short read is not the end of a list, such as /proc/net/dev: the kernel stops at a whole line.
        while chunk and len(data) < _MOST_BYTES:
            chunk = os.read(descriptor, _CHUNK_BYTES)
            data += chunk
    except ProcessLookupError:  # Its process ended after it was opened.
        return None
    finally:
        os.close(descriptor)
    return data


def read_or_empty(path: str) -> bytes:
    """For a caller that does the same whether the file is empty, missing or forbidden."""
    try:
        return read(path) or b""
    except OSError:
        return b""


def read_text(path: str) -> str:
    return read_or_empty(path).decode(errors="replace").strip()


def read_number(path: str) -> int | None:
    return whole_number(read_or_empty(path))


class OpenFiles:
    """Keeps the kernel's files open until the process ends, as opening one costs more than reading it."""

    def __init__(self) -> None:
        self._descriptors: dict[str, int] = {}
        self._buffer_bytes = _CHUNK_BYTES

    def read_or_empty(self, path: str) -> bytes:
        """For a file that the kernel generates whole."""
        if path not in self._descriptors and not self._keep_open(path):
            return read_or_empty(path)
        try:
            while True:  # The kernel generates the contents again for each read from the start.
                data = os.pread(self._descriptors[path], self._buffer_bytes, 0)
                if len(data) < self._buffer_bytes or len(data) >= _MOST_BYTES:
                    return data
                self._buffer_bytes *= 2
        except OSError:  # A cgroup was removed, and one of the same name may have taken its place.
            os.close(self._descriptors.pop(path))
            return read_or_empty(path)

    def read_list_or_empty(self, path: str) -> bytes:
        """For a list, which the kernel gives out a page of whole lines at a time. One under half a page is whole."""
        data = self.read_or_empty(path)
        may_go_on = len(data) > _CHUNK_BYTES // 2
        return read_or_empty(path) if may_go_on else data

    def _keep_open(self, path: str) -> bool:
        if not path.startswith(("/proc/", "/sys/")):
            return False  # An ordinary file may be replaced by a newer one.
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError:
            return False
        if descriptor + _SPARE_DESCRIPTORS > os.sysconf("SC_OPEN_MAX"):
            os.close(descriptor)
            return False
        self._descriptors[path] = descriptor
        return True


def whole_number(text: bytes) -> int | None:
    text = text.strip()
    return int(text) if text.isdigit() and len(text) <= 20 else None


def field(text: bytes, key: bytes) -> int | None:
    """The number after `key` in a file of `key value` lines, such as meminfo or cpu.stat."""
    start = (b"\n" + text).find(b"\n" + key)
    if start < 0:
        return None
    start += len(key)
    words = text[start : start + 64].split(None, 1)
    return whole_number(words[0]) if words else None


def status_text(path: str, key: str) -> str:
    """The rest of a line of /proc/PID/status, or nothing."""
    _, _, after_key = read_text(path).partition(key)
    value, _, _ = after_key.partition("\n")
    return value.strip()


def count_cpus(cpu_list: str) -> int | None:
    """The size of a list such as `0-3,8`."""
    count = 0
    for part in cpu_list.split(","):
        first, _, last = part.partition("-")
        low = whole_number(first.encode())
        high = whole_number(last.encode()) if last else low
        if low is None or high is None or high < low:
            return None
        count += high - low + 1
    return count


def parse_stat(text: bytes) -> dict[str, int]:
    """The host's `busy_ticks`, `all_ticks` and online `cpus`. Empty if this is not /proc/stat."""
    first_line, _, _ = text[:256].partition(b"\n")
    words = first_line.split()
    numbers = words[1:]
    if len(numbers) < 4 or words[0] != b"cpu" or not b"".join(numbers).isdigit():
        return {}
    if len(numbers) < 8:  # Old kernels stop after idle.
        numbers += [b"0"] * 4
    # guest and guest_nice follow these eight, and are already inside user and nice.
    user, nice, system, idle, iowait, irq, softirq, steal = map(int, numbers[:8])
    busy = user + nice + system + irq + softirq
    return {"busy_ticks": busy, "all_ticks": busy + idle + iowait + steal, "cpus": text.count(b"\ncpu") or 1}


def total_bytes(meminfo: bytes) -> int | None:
    total = field(meminfo, b"MemTotal:")
    return total * 1024 if total else None


def used_bytes(meminfo: bytes) -> int | None:
    """What could not be handed to a new program: the page cache is left out."""
    match meminfo[:128].split():  # The kernel's own order, which spares each sample two searches.
        case [b"MemTotal:", first, _, b"MemFree:", _, _, b"MemAvailable:", third, _, *_] if (first + third).isdigit():
            return max(0, int(first) - int(third)) * 1024
    total = field(meminfo, b"MemTotal:")
    available = field(meminfo, b"MemAvailable:")
    if total is None or available is None:
        return None
    return max(0, total - available) * 1024


class Process:
    __slots__ = ("children_us", "own_us", "parent", "resident_bytes", "started")

    def __init__(self, parent: str, own_us: int, children_us: int, started: int, resident_bytes: int) -> None:
        self.parent = parent
        self.own_us = own_us
        self.children_us = children_us  # Of the children that it has waited for, and theirs.
        self.started = started
        self.resident_bytes = resident_bytes


def parse_process(stat: bytes) -> Process | None:
    """From /proc/PID/stat. None for a thread, which shows the same figures as its process."""
    fields = _process_fields(stat)
    if len(fields) > _EXIT_SIGNAL and fields[_EXIT_SIGNAL] == b"-1":
        return None
    try:
        parent = str(int(fields[_PARENT]))
        own_ticks = int(fields[_USER_TICKS]) + int(fields[_SYSTEM_TICKS])
        children_ticks = int(fields[_CHILDREN_USER_TICKS]) + int(fields[_CHILDREN_SYSTEM_TICKS])
        started = int(fields[_START_TICKS])
        resident_bytes = int(fields[_RESIDENT_PAGES]) * _PAGE_BYTES
    except (IndexError, ValueError):
        return None
    own_us = own_ticks * _MICROSECONDS_PER_TICK
    children_us = children_ticks * _MICROSECONDS_PER_TICK
    return Process(parent, own_us, children_us, started, resident_bytes)


class Task:
    """What else /proc/PID/stat says, of a process that `parse_process` accepts."""

    __slots__ = ("image", "is_at_work", "is_kernel_thread", "session", "title")

    def __init__(self, stat: bytes) -> None:
        fields = _process_fields(stat)
        self.title = stat[stat.find(b"(") + 1 : stat.rfind(b")")]
        self.image = (self.title, fields[_STACK_ADDRESS : _STACK_ADDRESS + 1])
        self.session = int(fields[_SESSION])
        self.is_kernel_thread = bool(int(fields[_FLAGS]) & _KERNEL_THREAD_FLAG)
        self.is_at_work = fields[_STATE] == b"R" or fields[_THREADS] != b"1"  # Other threads' states do not show.


def _process_fields(stat: bytes) -> list[bytes]:
    """The fields after the name, which is in brackets and may hold spaces and brackets."""
    _, _, after_name = stat.rpartition(b")")
    return after_name.split(None, _EXIT_SIGNAL + 1)


def visible_pids(proc_path: str) -> list[str]:
    try:
        return [name for name in os.listdir(proc_path) if name.isdigit()]
    except OSError:
        return []


def parse_loadavg(text: bytes) -> tuple[int, int]:
    """How many threads want a CPU, and the newest process id. Each is 0 where the kernel does not say."""
    try:
        _, _, _, threads, newest = text.split()
        return int(threads.partition(b"/")[0]), int(newest)
    except ValueError:
        return 0, 0


class LatestPids:
    """Lists only the end of /proc, which costs little however many processes there are."""

    def __init__(self, proc_path: str) -> None:
        self._proc_path = proc_path
        self._can_seek: bool | None = None

    def after(self, pid: int) -> list[str]:
        """The processes with a higher id, lowest first."""
        if self._can_seek is None:
            self._can_seek = self._finds_itself()
        pids = self._list_from(pid) if self._can_seek else visible_pids(self._proc_path)
        return [each for each in pids if int(each) > pid]

    def _finds_itself(self) -> bool:
        """The offsets are Linux's habit and no promise, so they are tried first."""
        try:
            own_pid = os.readlink(f"{self._proc_path}/self")
        except OSError:
            return False
        return own_pid.isdigit() and own_pid in self._list_from(int(own_pid))[:3]

    def _list_from(self, pid: int) -> list[str]:
        try:
            descriptor = os.open(self._proc_path, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.lseek(descriptor, _FIRST_PROCESS_ENTRY + pid, os.SEEK_SET)
                return [name for name in os.listdir(descriptor) if name.isdigit()]
            finally:
                os.close(descriptor)
        except OSError:
            return []


def was_issued(pid: int, before: int, newest: int) -> bool:
    """Whether the id comes after `before` and no later than `newest`."""
    if before <= newest:
        return before < pid <= newest
    return pid > before or pid <= newest  # The ids ran out, and started again.


def ancestors(proc_path: str) -> list[str]:
    """This process's parent, its parent, and so on."""
    pids: list[str] = []
    pid = _parent_of(proc_path, "self")
    while pid != "0" and pid not in pids:
        pids.append(pid)
        pid = _parent_of(proc_path, pid)
    return pids


def _parent_of(proc_path: str, pid: str) -> str:
    """The id 0 stands for a parent that cannot be seen."""
    fields = _process_fields(read_or_empty(f"{proc_path}/{pid}/stat"))
    is_known = len(fields) > _PARENT and fields[_PARENT].isdigit()
    return fields[_PARENT].decode() if is_known else "0"


def environment_of(pid: str) -> dict[bytes, bytes]:
    """What a process was started with. Only root may ask about another user's process."""
    entries = [entry.partition(b"=") for entry in read_or_empty(f"/proc/{pid}/environ").split(b"\0")]
    return {name: value for name, equals, value in entries if name and equals}
