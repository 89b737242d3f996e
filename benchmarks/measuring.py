"""What the overhead benchmarks share: isolated installs, and the kernel's figures for a process."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

REPOSITORY = Path(__file__).resolve().parents[1]
MIB = 2**20

Command = Sequence[object]


class Cost(NamedTuple):
    cpu_seconds: float
    peak_bytes: int


def install(name: str, requirement: str) -> Path:
    """The bin folder of an environment of its own, so that no tool pays for another's packages."""
    folder = REPOSITORY / ".cache/benchmarks" / name
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "--quiet", requirement], check=True)
    return folder / "bin"


def launch(command: Command, cwd: Path, environment: Mapping[str, str] | None = None) -> subprocess.Popen[bytes]:
    """With pipes, and in a session of its own, or `start` would take the others for its steps."""
    return subprocess.Popen(
        [str(word) for word in command],
        cwd=cwd,
        env={**os.environ, **(environment or {})},
        bufsize=0,
        start_new_session=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def finish(process: subprocess.Popen[bytes]) -> Cost:
    """Close its input, and wait for its end."""
    process.stdin.close()
    with process.stdout:
        process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{process.args!r} ended with status {process.returncode}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)


def cpu_seconds(pid: int) -> float:
    """Of a running process and all its threads, from its CPU clock, as clock_getcpuclockid(3) names it."""
    return time.clock_gettime((~pid << 3) | 2)


def resident_bytes(pid: int) -> int:
    _, resident_pages, *_ = Path(f"/proc/{pid}/statm").read_text().split()
    return int(resident_pages) * os.sysconf("SC_PAGE_SIZE")


def wait_until_idle(pid: int) -> None:
    """Until it has finished starting: it sleeps, and has used no CPU for a moment."""
    while True:
        before = cpu_seconds(pid)
        time.sleep(0.05)
        if cpu_seconds(pid) == before and "S (sleeping)" in Path(f"/proc/{pid}/status").read_text():
            return


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print()
    for row in (columns, ["---"] * len(columns), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
