"""A recorder inside the process that will score the job: `run`, `collect` and the Python API."""

from __future__ import annotations

import contextlib
import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from cisizer import files, log
from cisizer.errors import InputError, RecordingError, cause
from cisizer.record import system
from cisizer.record.detect import detect
from cisizer.record.journal import APPEND, Journal, header_line, path_beside
from cisizer.record.sampler import Sampler, add_details, checked_label
from cisizer.record.state import temporary_folder

if TYPE_CHECKING:
    from cisizer.options.settings import Settings
    from cisizer.record.system import EntryPoint


class Recorder:
    """Takes its first reading as it is made. Any thread may call it."""

    def __init__(
        self, settings: Settings, entry_point: EntryPoint, own_clock: Callable[[], float] = time.process_time
    ) -> None:
        header, plan = detect(settings, entry_point)
        add_details(plan, header, settings)
        self.journal_path = settings.journal
        """Where the journal is to be kept."""
        self._claimed = False
        self.journal = Journal(self._open_journal())
        self._has_failed = False
        self._announcement = system.nesting().announce(header["run_id"], takes_marks=entry_point == "run")
        # The user's file gets each reading at once, since it is all that a kill leaves.
        waiting_share = 0.0 if self._claimed else 1.0
        self._sampler = Sampler(plan, settings.interval, own_clock=own_clock, waiting_share=waiting_share)
        self._lock = threading.Lock()
        self.journal.append(header_line(header), essential=True)
        self.journal.append(self._sampler.reading(), essential=True)

    @property
    def mark_requests(self) -> int | None:
        """What the system can wait on to learn that the command has called `cisizer mark`."""
        return self._announcement.requests if self._announcement else None

    def seconds_to_next_reading(self) -> float:
        return self._sampler.seconds_to_next_reading()

    def sample(self) -> None:
        with self._lock:
            self._append_lines(self._sampler.sample)

    def take_last_reading(self, exit_status: int | None = None, *, cancelled: bool = False) -> None:
        """Before each report. The arguments say how a wrapped command ended."""
        ending = "" if exit_status is None else f',"exit_status":{exit_status}'
        ending += ',"cancelled":true' if cancelled else ""
        # A cancelled job has only seconds left, and what it leaves running would pass for other jobs.
        self._append(lambda: self._sampler.reading(ending, may_wait=not cancelled), ending)

    def mark(self, label: str) -> None:
        label = checked_label(label)
        self._append(lambda: self._sampler.mark(label), f',"mark":{json.dumps(label)}', essential=True)

    def take_requested_marks(self) -> None:
        if self._announcement is None:
            return
        for token, label in self._announcement.take_requests():
            with contextlib.suppress(InputError, OSError):
                self.mark(label)
                self._announcement.confirm(token)

    def lines(self) -> Iterator[bytes]:
        with self._lock:
            return self.journal.lines()

    def close(self) -> None:
        if self._announcement:
            self._announcement.close()
        if self._claimed:
            system.background().release(self.journal.descriptor)
        self.journal.close()

    def _append(self, take: Callable[[], bytes], fields: str, *, essential: bool = False) -> None:
        """A reading that cannot wait, after those that have."""
        with self._lock:
            self._append_lines(self._sampler.waiting_lines)
            try:
                line = take()
            except Exception as error:  # noqa: BLE001
                line = self._failed_reading(error, fields)
            self.journal.append(line, essential=essential)

    def _append_lines(self, make: Callable[[], list[bytes]]) -> None:
        try:
            lines = make()
        except Exception as error:  # noqa: BLE001
            lines = [self._failed_reading(error, "")]
        for line in lines:
            self.journal.append(line)

    def _failed_reading(self, error: Exception, fields: str) -> bytes:
        """No fault reaches the job. A reading that fails is stored without counters, and scoring warns of that."""
        if not self._has_failed:
            log.warning(f"a reading failed, and the job goes on ({type(error).__name__}: {error})")
        self._has_failed = True
        return self._sampler.line_without_counters(fields)

    def _open_journal(self) -> int:
        """The user's file, so that the journal survives a kill. If that fails, a file that is copied later."""
        path = self.journal_path
        with contextlib.suppress(OSError):
            if path and os.path.isabs(path) and not files.is_stream(path):
                descriptor = _open_alone(path)
                if descriptor is None:
                    self.journal_path, warning = path_beside(path)
                    log.warning(warning)
                    descriptor = _open_alone(self.journal_path)
                if descriptor is not None:
                    self._claimed = True
                    return descriptor
        try:
            return system.background().open_nameless_file(temporary_folder())
        except OSError as error:
            raise RecordingError(f"no journal can be opened ({cause(error)})") from None


def _open_alone(path: str) -> int | None:
    """The file, emptied, or None if another recording is writing to it."""
    os.makedirs(os.path.dirname(path), exist_ok=True)
    descriptor = system.background().open_journal(path, APPEND | os.O_CREAT, 0o666)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(os.close, descriptor)
        if not system.background().claim(descriptor):
            return None
        os.ftruncate(descriptor, 0)
        on_failure.pop_all()
    return descriptor
