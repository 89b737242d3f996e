"""Looks at the machine and the CI job once, before the job: what to say in the journal's header, and what to read."""

from __future__ import annotations

import os
import time
from typing import TYPE_CHECKING, Any

from cisizer.record import system
from cisizer.record.ci import has_own_machine, identify_job, is_in_ci
from cisizer.record.journal import JOURNAL_VERSION
from cisizer.record.state import State
from cisizer.version import __version__

if TYPE_CHECKING:
    from cisizer.options.settings import Settings
    from cisizer.record.system import EntryPoint, Plan

_SHORTEST_WATCHED_SECONDS = 2.0  # A job that is shorter is not kept waiting. Nor is the first reading.


def detect(settings: Settings, entry_point: EntryPoint) -> tuple[dict[str, Any], Plan]:
    """The header's keys are the fields of cisizer.report.recording.Header. The job's clock starts as this returns."""
    machine = system.machine()
    job = identify_job(os.environ, settings.proc_path, settings.job_name)
    hosted = has_own_machine(job, os.environ)
    facts, plan = machine.describe(settings, entry_point, hosted=hosted, in_ci=is_in_ci(os.environ))
    header = {
        "cisizer_journal": JOURNAL_VERSION,
        "cisizer_version": __version__,
        "run_id": os.urandom(16).hex(),
        "enclosing_run_ids": _enclosing_run_ids(),
        "interval_seconds": settings.interval,
        **facts,
        "cpu": machine.cpu_facts(settings),
        "ci": job,
        "options": settings.method_texts(),
        "budgets": settings.budgets(),
    }
    if settings.gpu:
        from cisizer.record.gpu import add_gpus

        add_gpus(header, plan)
    header["start_unix_seconds"] = time.time()
    plan["origin"] = time.perf_counter()
    if _may_count_others_unseen(facts, entry_point):
        plan["watch_afterwards_from"] = plan["origin"] + _SHORTEST_WATCHED_SECONDS
    return header, plan


def _may_count_others_unseen(facts: dict[str, Any], entry_point: EntryPoint) -> bool:
    """Whether the counter may hold other jobs' work, with no command's processes to check it against."""
    if entry_point not in ("run", "steps") or facts.get("sees_command"):
        return False
    is_said_already = facts["scope_by"] == "system" and facts["warnings"]
    if is_said_already or facts.get("shared_cgroup") == "service":
        return False
    if facts["scope_by"] in ("option", "own-machine"):
        return False
    if facts["scope"] == "cgroup" and facts["in_container"]:
        return bool(facts["shared_cgroup"])
    return bool(facts["scope"] != "process")


def _enclosing_run_ids() -> list[str]:
    """Of the recordings that count the work of a new one too."""
    run_ids = system.nesting().announced_run_ids()
    named_folder = State.named_by(os.environ)
    states = [State(named_folder), State(None)] if named_folder else [State(None)]
    for state in states:
        run_id = state.running_id()
        if run_id:
            run_ids.append(run_id)
    return run_ids
