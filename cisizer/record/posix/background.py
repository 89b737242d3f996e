"""A recording's private files, and the recorder that outlives a step.

The recorder listens to a FIFO. No process id is kept and no signal is sent, so nothing that a killed job leaves
behind can end another process. `mark` loads this module, so what it does not need is imported where it is used.
"""

from __future__ import annotations

import os
import select
import stat

from cisizer.record import system
from cisizer.record.journal import APPEND

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping

    from cisizer.record.system import Request

_STANDARD_INPUT = 0
_MOST_WAIT_MILLISECONDS = 2000  # A recorder that is merely slow still writes the readings that wait.
_END = b"\n"
_LOOK = b"?"
_PIPE_BYTES = 65536

open_journal = os.open
append = os.write
read_at = os.pread


def user_id() -> int:
    return os.geteuid()


def temporary_folder(environ: Mapping[str, str]) -> str:
    folder = environ.get("TMPDIR", "")
    return os.path.abspath(folder) if os.path.isdir(folder) else "/tmp"


def make_private_folder(folder: str) -> None:
    os.makedirs(folder, 0o700, exist_ok=True)


def is_private(folder: str) -> bool:
    """Whether it is a real folder, not a link, to which only this user can write."""
    status = os.lstat(folder)
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not others_can_write


def open_nameless_file(folder: str) -> int:
    if hasattr(os, "O_TMPFILE"):  # Only Linux has it.
        try:
            return os.open(folder, APPEND | os.O_TMPFILE, 0o600)
        except OSError:
            return os.memfd_create("cisizer-journal")  # For a read-only container.
    path = f"{folder}/cisizer-journal-{os.urandom(8).hex()}"
    descriptor = os.open(path, APPEND | os.O_CREAT | os.O_EXCL, 0o600)
    os.unlink(path)
    return descriptor


def claim(descriptor: int) -> bool:
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def release(descriptor: int) -> None:
    """Closing is not enough, as a process that was forked meanwhile would keep the claim."""
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_UN)
    except OSError:
        return


def start_recorder(command: list[str], channel: str) -> None:
    import subprocess

    os.mkfifo(channel, 0o600)
    # The FIFO is opened here, so that the recorder counts as running from this moment. It gets none of the step's
    # pipes, which would keep the step from ending, and a session of its own, which the step's signals do not reach.
    with open(channel, "r+b", buffering=0) as fifo:
        silent = subprocess.DEVNULL
        subprocess.Popen(command, stdin=fifo, stdout=silent, stderr=silent, start_new_session=True)


def end_recorder(channel: str) -> bool:
    return _send(channel, _END)


def ask_for_look(channel: str) -> None:
    _send(channel, _LOOK)


def _send(channel: str, request: bytes) -> bool:
    """A FIFO that no recorder is reading does not open."""
    try:
        descriptor = os.open(channel, os.O_WRONLY | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        os.write(descriptor, request)
        if request == _END:
            _wait_for_no_reader(descriptor)
    except OSError:
        return False
    finally:
        os.close(descriptor)
    return True


def _wait_for_no_reader(descriptor: int) -> None:
    """Linux reports that as an error on the writer. Only there does the recorder have last lines to write."""
    if system.NAME == "linux":
        poll = select.poll()
        poll.register(descriptor, select.POLLERR)
        poll.poll(_MOST_WAIT_MILLISECONDS)


def next_request(seconds: float) -> Request | None:
    ready, _, _ = select.select([_STANDARD_INPUT], [], [], seconds)
    if not ready:
        return None
    requests = os.read(_STANDARD_INPUT, _PIPE_BYTES)
    return "look" if requests and _END not in requests else "end"
