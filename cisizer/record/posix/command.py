"""Runs the wrapped command so that it cannot tell: its streams, signals and exit status are its own."""

from __future__ import annotations

import contextlib
import errno
import os
import select
import signal
import warnings  # noqa: F401  os.execvpe would import it, at a moment when no descriptor may be left.
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NoReturn, Protocol

from cisizer import log
from cisizer.errors import NotStartedError, cause

if TYPE_CHECKING:
    from cisizer.record.system import Sampling

_STOPPING = (signal.SIGTERM, signal.SIGINT)
_CANCELLING = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM)
FORWARDED = (*_CANCELLING, signal.SIGUSR1, signal.SIGUSR2, signal.SIGALRM, signal.SIGWINCH)
_IGNORED_BY_PYTHON = (signal.SIGPIPE, signal.SIGXFSZ)


def readable(descriptors: list[int], seconds: float | None) -> list[int]:
    """Waits for one of them. Not every Python on macOS has poll(), and select() refuses a descriptor above 1023."""
    if max(descriptors) < 1024:
        ready, _, _ = select.select(descriptors, [], [], seconds)
        return ready
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, select.POLLIN)
    return [descriptor for descriptor, _ in poll.poll(None if seconds is None else seconds * 1000)]


class Signals:
    """Catches the signals for the rest of the process's life, so that a late one cannot cost the report."""

    def __init__(self, numbers: Iterable[int]) -> None:
        self._pipe, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        numbers = list(numbers)
        for number in numbers:
            signal.signal(number, lambda *_: None)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)

    def wait(self, seconds: float | None, or_readable: int | None = None) -> list[int] | None:
        """The signals that came, or None if the time ran out. A readable descriptor ends the wait too."""
        ready = readable([self._pipe] if or_readable is None else [self._pipe, or_readable], seconds)
        if not ready:
            return None
        return list(os.read(self._pipe, 256)) if self._pipe in ready else []

    def take(self) -> list[int]:
        """The signals that have come, without waiting."""
        return self.wait(0) or []


def hold_stop_requests() -> None:
    """PID 1 drops a signal that has no handler yet. One that is blocked waits until there is one."""
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)


def stop_requests() -> Callable[[float], bool]:
    signals = Signals(_STOPPING)
    return lambda seconds: bool(signals.wait(seconds))


def die_of_interruption() -> None:
    """A shell goes on with its script after Ctrl-C unless its child died of the signal. PID 1 cannot do that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.raise_signal(signal.SIGINT)


class Exit:
    """How the command ended."""

    def __init__(self, exit_code: int, *, cancelled: bool, signals: Signals) -> None:
        """`exit_code` is -N for signal N."""
        self.exit_status = exit_code if exit_code >= 0 else 128 - exit_code
        self.cancelled = cancelled
        self._signal = -exit_code
        self._signals = signals

    def was_interrupted(self) -> bool:
        return self._signal == signal.SIGINT or signal.SIGINT in self._signals.take()


class SignalWatcher(Protocol):
    """Tells a signal sent to the whole process group, such as Ctrl-C, from one sent to cisizer alone.

    The command shares the group, and many programs take a second Ctrl-C as an order to skip their clean-up.
    The kernel does not say whom else a signal went to, so an idle process stands in the group with the signals
    blocked: those that are pending for it went to everyone. It ends when its pipe closes.
    """

    def take(self) -> set[int]:
        """The signals that the group has had since the last call."""

    def end(self) -> None: ...


def supervise(
    arguments: list[str], environment: dict[bytes, bytes], recorder: Sampling | None, watch: Callable[[], SignalWatcher]
) -> Exit:
    """Sample until the command ends. The last reading is taken just after."""
    # A signal that was ignored on entry, as under nohup, must stay ignored in the command.
    heeded = [number for number in FORWARDED if signal.getsignal(number) != signal.SIG_IGN]
    try:
        signals = Signals([signal.SIGCHLD, *heeded])
    except OSError as error:
        log.warning(f"the job is not measured, as cisizer cannot watch it ({cause(error)})")
        _become(arguments, environment)
    watcher = watch()
    pid = _spawn(arguments, environment)
    cancelled = False
    sent_to_group: set[int] = set()
    exit_code = _reap(pid)
    while exit_code is None:
        caught = _record_until_signal(signals, recorder)
        received = [number for number in caught if number != signal.SIGCHLD]
        if received:
            cancelled = cancelled or any(number in _CANCELLING for number in received)
            sent_to_group |= watcher.take()  # It may hold a newer signal too, which the next round receives.
            _forward(pid, received, sent_to_group)
            sent_to_group -= set(received)
        exit_code = _reap(pid)
    if any(number in _CANCELLING for number in signals.take()):
        cancelled = True
    ending = Exit(exit_code, cancelled=cancelled, signals=signals)
    if recorder:
        recorder.take_last_reading(ending.exit_status, cancelled=cancelled)
    watcher.end()
    return ending


def _record_until_signal(signals: Signals, recorder: Sampling | None) -> list[int]:
    if recorder is None:
        return signals.wait(None) or []
    mark_requests = recorder.mark_requests
    while True:
        caught = signals.wait(recorder.seconds_to_next_reading(), mark_requests)
        if caught:
            return caught
        if caught is None:
            recorder.sample()
        else:
            recorder.take_requested_marks()


def _become(arguments: list[str], environment: dict[bytes, bytes]) -> NoReturn:
    """Replace this process with the command."""
    for number in _IGNORED_BY_PYTHON:
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvpe(arguments[0], arguments, environment)
    except OSError as error:
        raise NotStartedError(arguments[0], error) from None


def _spawn(arguments: list[str], environment: dict[bytes, bytes]) -> int:
    try:
        try:
            return os.posix_spawnp(arguments[0], arguments, environment, setsigdef=_IGNORED_BY_PYTHON)
        except OSError as error:
            if error.errno != errno.ENOEXEC:
                raise
            # A script without a #! line, which a shell would run itself.
            shell = ["/bin/sh", "-c", '"$@"', "sh", *arguments]
            return os.posix_spawn(shell[0], shell, environment, setsigdef=_IGNORED_BY_PYTHON)
    except OSError as error:
        raise NotStartedError(arguments[0], error) from None


def _reap(pid: int) -> int | None:
    """Collect every child that has ended, as PID 1 must. Returns the command's exit code once it has one."""
    exit_code = None
    with contextlib.suppress(ChildProcessError):
        while True:
            ended_pid, status = os.waitpid(-1, os.WNOHANG)
            if not ended_pid:
                break
            if ended_pid == pid:
                exit_code = os.waitstatus_to_exitcode(status)
    return exit_code


def _forward(pid: int, received: list[int], sent_to_group: set[int]) -> None:
    try:
        already_has = sent_to_group if os.getpgid(pid) == os.getpgrp() else set()
        for number in received:
            if number not in already_has:
                os.kill(pid, number)
    except ProcessLookupError:
        return  # The command has just ended. macOS says so even before it is reaped.
    except OSError as error:
        log.warning(f"a signal could not be passed to the command ({cause(error)})")
