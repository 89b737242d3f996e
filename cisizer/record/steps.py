"""Recording across CI steps: `start` and `stop`, and the background recorder between them."""

from __future__ import annotations

import os
import sys
import time

from cisizer.errors import RecordingError, cause
from cisizer.record import system
from cisizer.record.journal import APPEND, Journal, header_line
from cisizer.record.sampler import Sampler, add_details
from cisizer.record.state import State

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from cisizer.options.settings import Settings
    from cisizer.record.system import Request

_PACKAGES = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
_RECORDER = "import sys; sys.path.append(sys.argv[1]); from cisizer.record.steps import record; record(sys.argv[2])"
_WAITING_SHARE = 0.1  # Of the job so far. A recorder that is killed loses the detail of the readings that wait.


def start(settings: Settings) -> list[str]:
    """Store the first reading and leave a recorder behind. Returns warnings."""
    state = State(settings.state_dir)
    try:
        state.create()
        replaced = system.background().end_recorder(state.channel)
        unreported = state.is_stopped()
        state.remove()
        state.create()
        _begin(state, settings)
    except OSError as error:
        raise RecordingError(f"the state folder {state.folder} cannot be used ({cause(error)})") from None
    warnings = ["an earlier recording was never stopped, and this one replaces it"] if replaced else []
    if unreported:
        warnings.append("this recording replaces an earlier one whose `stop` could not store its files")
    try:
        command = [sys.executable, "-I", "-S", "-c", _RECORDER, _PACKAGES, state.state_dir or ""]
        system.background().start_recorder(command, state.channel)
    except OSError as error:
        warnings.append(f"no background recorder could start ({cause(error)}); marks and `stop` still work")
    return warnings


def stop(state: State) -> tuple[Journal, dict[str, str]]:
    """Take the last reading. Returns the journal and the options given to `start`; the folder stays."""
    saved, journal = state.open()
    if state.is_stopped():
        return journal, saved["options"]
    was_running = system.background().end_recorder(state.channel)
    last = Sampler(saved["plan"]).reading("" if was_running else ',"recorder_lost":true')
    journal.append(last, essential=True)
    if not journal.fault:
        state.note_stopped()
    return journal, saved["options"]


def final_lines(journal: Journal, settings: Settings, **learnt: object) -> Iterator[bytes]:
    """The journal with the options of `stop` in its header, so that `cisizer score` makes the same report from it."""
    import json

    from cisizer.record.ci import named, with_status

    lines = journal.lines()
    first = next(lines, b"")
    try:
        header = {**json.loads(first), "options": settings.method_texts(), "budgets": settings.budgets(), **learnt}
        job = with_status(header.get("ci"), os.environ, header.get("first_step"))
        header["ci"] = named(job, settings.job_name)
        first = header_line(header)
    except (ValueError, TypeError, KeyError):
        pass  # Scoring names the damage.
    yield first
    yield from lines


def _begin(state: State, settings: Settings) -> None:
    from cisizer.record.ci import step_id
    from cisizer.record.detect import detect

    header, plan = detect(settings, "steps")
    add_details(plan, header, settings)
    header["first_step"] = step_id(os.environ)
    journal = Journal(system.background().open_journal(state.journal_file, APPEND | os.O_CREAT | os.O_EXCL, 0o600))
    journal.append(header_line(header) + Sampler(plan).reading())
    journal.close()
    if journal.fault:
        raise OSError(journal.fault)
    state.save(
        {
            "plan": plan,
            "options": settings.texts,
            "interval_seconds": settings.interval,
            "max_seconds": settings.max_duration,
            "start_cpu_seconds": time.process_time(),
            "boot_id": system.counters().boot_id(),
        }
    )


def record(state_dir: str | None) -> None:
    """The whole life of the background recorder. It ends too if the job has deleted its journal."""
    state = State(state_dir)
    saved, journal = state.open()
    os.chdir("/")  # Keep no workspace busy.
    plan = saved["plan"]
    # A mark must wake this process to write what waits, and does so only where programs are recorded. In process
    # scope, the CPU time of the processes that are gone would be lost with a recorder that is killed.
    can_batch = "programs" in plan and plan["scope"] != "process"
    sampler = Sampler(
        plan,
        saved["interval_seconds"],
        own_clock=lambda: saved["start_cpu_seconds"] + time.process_time(),
        waiting_share=_WAITING_SHARE if can_batch else 0.0,
    )
    next_request = system.background().next_request
    deadline = sampler.origin + saved["max_seconds"]
    if plan["scope"] == "process":
        _lines_for(None, sampler)  # This lists the processes, so that the time of one that ends at once is not lost.
    seconds_left = deadline - time.perf_counter()
    while seconds_left > 0:
        request = next_request(min(seconds_left, sampler.seconds_to_next_reading()))
        if request == "end":
            # `stop` waits a little for the last readings and programs. Its own line must be the last.
            lines = _lines_for(request, sampler) if "programs" in plan else []
            if not state.is_stopped():
                _write(lines, journal)
            return
        lines = _lines_for(request, sampler)
        if lines:
            if journal.is_deleted():
                return
            _write(lines, journal)
        seconds_left = deadline - time.perf_counter()
    _write(sampler.waiting_lines(), journal)


def _lines_for(request: Request | None, sampler: Sampler) -> list[bytes]:
    try:
        if request is None:
            return sampler.sample()
        return [*sampler.waiting_lines(), sampler.sample_at_end_of_step()]
    except Exception:  # noqa: BLE001  The counters are cumulative, so the next reading makes up for it.
        return []


def _write(lines: list[bytes], journal: Journal) -> None:
    for line in lines:
        journal.append(line)
    journal.fault = None  # Try again at the next reading: the job may free the disk.
