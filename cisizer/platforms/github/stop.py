"""The end of a recording, in the post step or with `mode: stop`. Each entry returns whether a limit was exceeded."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from cisizer import files, log
from cisizer.errors import CisizerError, InputError
from cisizer.finish import DEFAULT_OUTPUT, never_failing, score_finished, store_journal
from cisizer.options.settings import AUTO, Settings
from cisizer.platforms.github import own_job, workflow
from cisizer.platforms.github.inputs import AT_STOP, Inputs, wants_auto_baseline
from cisizer.platforms.github.own_job import has_marks, timed_steps
from cisizer.platforms.github.rest import Api
from cisizer.platforms.github.run_context import Tokens
from cisizer.platforms.github.start import NOT_RECORDING, SESSION_VARIABLE, LoadPackages, Session, open_session
from cisizer.record import steps
from cisizer.record.journal import Journal
from cisizer.record.state import State

if TYPE_CHECKING:
    from cisizer.report.model import Report

_JOURNAL = "cisizer-journal.jsonl"


def stop_early(inputs: Inputs, tokens: Tokens, load_packages: LoadPackages) -> bool:
    folder = os.environ.get(SESSION_VARIABLE, "")
    begun = open_session(folder)
    if begun is None:
        if folder != NOT_RECORDING:
            workflow.annotate("warning", "there is nothing to stop: no earlier step of this job is recording")
        return False
    if inputs.too_late:
        workflow.annotate("warning", f"mode: stop ignores {', '.join(inputs.too_late)}: give that to the first step")
    begun = begun._replace(
        comment=begun.comment if inputs.comment is None else inputs.comment,
        artifact=begun.artifact if inputs.artifact is None else inputs.artifact,
        baseline=inputs.baseline or begun.baseline,
        had_token=False,  # This step has its own input, which is empty only on purpose.
    )
    return _stop(begun, inputs.settings, tokens, load_packages, rescue_folder=begun.folder)


def stop_after_job(tokens: Tokens, load_packages: LoadPackages) -> bool:
    """The inputs are those that the start stored. Nothing but an exceeded limit fails a job that has run."""
    begun = open_session(os.environ.get("STATE_session", ""))  # noqa: SIM112
    if begun is None:
        return False
    try:
        settings = Settings.gather(AT_STOP, {}, os.environ)
    except InputError as error:
        workflow.annotate("warning", f"the variables that were set during the job are ignored: {error}")
        settings = Settings()
    # The runner is about to empty its temporary folder.
    rescue_folder = os.environ.get("GITHUB_WORKSPACE") or begun.folder
    return _stop(begun, settings, tokens, load_packages, rescue_folder)


def _stop(begun: Session, settings: Settings, tokens: Tokens, load_packages: LoadPackages, rescue_folder: str) -> bool:
    begun.close()
    try:
        state = State(begun.state_dir)
        journal, stored = steps.stop(state)
        settings = settings.at_stop(Settings.restore(stored)).over(_defaults(begun))
    except CisizerError as error:
        workflow.annotate("warning", f"there is no report: {error}")
        return False
    log.configure(settings.log_level, settings.log_format)
    api = Api(tokens.api, os.environ)
    is_auto = wants_auto_baseline(begun.baseline, settings)
    # The readings are stored before anything that needs the network, and again if the API adds to them.
    journal_path = settings.journal or os.path.join(begun.folder, _JOURNAL)
    learnt = _learnt(journal, {})
    kept_at = _keep(steps.final_lines(journal, settings, **learnt), journal_path)
    try:
        load_packages(settings.cache_dir, begun.folder)
        with never_failing("the job and its steps are not named"):
            api_job = own_job.fetch_job(api) if _needs_api_job(begun, settings, journal) else {}
            named = _with_full_name(begun, settings, api_job)
            if api_job or named.job_name != settings.job_name:
                settings = named
                learnt = _learnt(journal, api_job)
                kept_at = _keep(steps.final_lines(journal, settings, **learnt), kept_at or journal_path)
        in_force = _without_baseline(settings) if is_auto else settings
        report = score_finished(steps.final_lines(journal, settings, **learnt), in_force)
    except CisizerError as error:
        if not settings.journal:
            kept_at = _keep(steps.final_lines(journal, settings, **learnt), os.path.join(rescue_folder, _JOURNAL))
        way_out = f"`cisizer score {kept_at}` makes one later" if kept_at else "The readings could not be kept either"
        workflow.annotate("warning", f"there is no report: {error}. {way_out}")
        return False
    finally:
        journal.close()
        state.remove()
    if begun.had_token and not tokens.api and (begun.comment or is_auto):
        _explain_lost_token(begun, is_auto=is_auto)
        begun = begun._replace(comment=False)
    elif is_auto:
        with never_failing("there is no baseline"):
            from cisizer.platforms.github.auto_baseline import compared_with_default_branch

            report = compared_with_default_branch(report, settings, tokens.api, begun.folder)
    _hand_over(report, begun, in_force, tokens, api)
    return report.exceeds_a_limit


def _explain_lost_token(begun: Session, *, is_auto: bool) -> None:
    """The runner works out a post step's inputs again, and inside nested composite actions it gets them wrong."""
    wanted = {"comment": begun.comment, "baseline": is_auto}
    missing = " and no ".join(name for name, is_wanted in wanted.items() if is_wanted)
    workflow.annotate(
        "warning",
        f"there is no {missing}: the first step had a token, but the runner gave the post step an empty one, as it "
        "does in nested composite actions. Leave out the input token, so that the job's own applies, or end the job "
        "with a step that has mode: stop and the token",
    )


def _needs_api_job(begun: Session, settings: Settings, journal: Journal) -> bool:
    """A job with marks of its own needs the API only for the name of the job that called its workflow."""
    if not has_marks(journal):
        return True
    is_called = own_job.is_in_reusable_workflow()
    if is_called is None:  # The runner does not say.
        return _goes_by_name(begun, settings)
    return is_called


def _goes_by_name(begun: Session, settings: Settings) -> bool:
    return begun.comment or begun.artifact or bool(settings.baseline)


def _with_full_name(begun: Session, settings: Settings, api_job: dict[str, Any]) -> Settings:
    """A name that the user gave stays as it is."""
    if not settings.job_name or settings.job_name != begun.default_job_name:
        return settings
    if own_job.is_in_reusable_workflow() and not api_job and _goes_by_name(begun, settings):
        advice = "If it is called more than once, grant actions: read or set job-name, to keep the calls apart"
        workflow.annotate("notice", f"this job is in a reusable workflow, and its caller is not known. {advice}")
    return settings.replace(job_name=own_job.name_with_caller(settings.job_name, api_job))


def _learnt(journal: Journal, api_job: dict[str, Any]) -> dict[str, object]:
    """The fields of the journal's header that are known only at the end."""
    try:
        recorded = json.loads(next(journal.lines(), b""))["ci"] or {}
        found = timed_steps(api_job, journal) if api_job and not has_marks(journal) else []
    except (ValueError, LookupError, TypeError):
        return {}  # Scoring names the damage.
    ci_fields = own_job.ci_fields(recorded, api_job) if recorded else None
    learnt = {"ci": ci_fields, "timed_steps": found}
    return {name: value for name, value in learnt.items() if value}


def _without_baseline(settings: Settings) -> Settings:
    """`baseline: auto` is looked up once the report is there, since it goes by the report's job."""
    return settings.replace(baseline=None, max_increase=None)


def _hand_over(report: Report, begun: Session, settings: Settings, tokens: Tokens, api: Api) -> None:
    from cisizer.platforms.github.publish import announce_limits, publish

    publish(report, settings)
    if begun.artifact:
        with never_failing("the report is not stored as an artifact"):
            from cisizer.platforms.github.report_artifacts import store_job_report

            store_job_report(report, tokens.artifacts)
    if begun.comment:
        with never_failing("there is no comment"):
            from cisizer.platforms.github.comment import comment_on_job

            comment_on_job(report, api)
    announce_limits(report.limits, "job")


def _defaults(begun: Session) -> Settings:
    """The Action's defaults. They are not in action.yml, where they would win over the user's variables."""
    return Settings().replace(carbon_zone=AUTO, output=os.path.join(begun.folder, DEFAULT_OUTPUT))


def _keep(lines: Iterable[bytes], path: str) -> str | None:
    """Where it was stored, if it was. That differs from `path` if another recording is writing there."""
    with workflow.commands_stopped() if path == files.STANDARD_STREAM else contextlib.nullcontext():
        stored_at = store_journal(lines, path)
    if stored_at:
        workflow.set_outputs({"journal-path": stored_at})
    return stored_at
