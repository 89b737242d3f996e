"""The Action's inputs, which are the options of `cisizer start` and a few more, and its outputs.

action.yml is generated from these.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from cisizer.options.option import Group, Option, parsed
from cisizer.options.settings import AUTO, FINISHING, STARTING, Settings, options_in
from cisizer.options.values import one_of, switch
from cisizer.platforms.github import run_context
from cisizer.text import unwrapped

if TYPE_CHECKING:
    from cisizer.report.model import Report

AT_STOP = (*FINISHING, Group.JOB, Group.LOGGING)


class OwnInput(NamedTuple):
    description: str
    default: str | None = None


OWN_INPUTS = {
    "mode": OwnInput(
        "start; stop, to end the recording early and set the outputs; or pipeline, to sum the run's jobs.", "start"
    ),
    "comment": OwnInput(
        "Keep one comment for this job or pipeline on the pull request. Needs pull-requests: write. Default: off."
    ),
    "artifact": OwnInput(
        "Store the report as an artifact of the run, for mode: pipeline and baseline: auto. Default: off."
    ),
    "token": OwnInput(
        "For the names of steps and jobs, the baseline and the comment. If it is empty, the REST API is never called.",
        "${{ github.token }}",
    ),
    "download-python": OwnInput(
        "On Linux, the Action downloads a Python if the runner or container has none that will do. "
        "false forbids this, and a URL names a mirror. Default: true."
    ),
    "job-id": OwnInput("Leave this alone: it finds the job in GitHub's API.", "${{ job.check_run_id }}"),
    "job-status": OwnInput("Leave this alone: it says whether the job has failed.", "${{ job.status }}"),
    "matrix": OwnInput("Leave this alone: it tells matrix jobs apart.", "${{ toJSON(matrix) }}"),
    "workflow-file": OwnInput("Leave this alone: it tells reusable workflows apart.", "${{ job.workflow_file_path }}"),
    "workflow-repository": OwnInput(
        "Leave this alone: it tells reusable workflows apart.", "${{ job.workflow_repository }}"
    ),
}
_GROUPS_BY_MODE = {
    "start": STARTING,
    "stop": AT_STOP,
    "pipeline": (Group.SERVICES, Group.OUTPUT, Group.LIMITS, Group.INCREASE, Group.LOGGING),
}


class Inputs(NamedTuple):
    mode: str
    settings: Settings
    comment: bool | None
    artifact: bool | None
    baseline: str
    """As it was written. The settings have it as a full path."""
    default_job_name: str | None
    """None if the user has named the job."""
    too_late: list[str]
    """The inputs that only an earlier step could have used."""


def input_name(option: Option[object]) -> str:
    return option.flag.removeprefix("--")


def read_inputs(environ: Mapping[str, str]) -> Inputs:
    """An empty input leaves its variable in force. Raises InputError, which names the input."""

    def given(name: str) -> str:
        return run_context.given(name, environ)

    def given_switch(name: str) -> bool | None:
        return parsed(switch, given(name), f"the input {name}") if given(name) else None

    mode = parsed(one_of(tuple(_GROUPS_BY_MODE)), given("mode") or "start", "the input mode")
    usable = options_in(_GROUPS_BY_MODE[mode])
    flags = {}
    for option in usable:
        name = input_name(option)
        if given(name):
            flags[option.name], _ = option.read(given(name), f"the input {name}")
    settings = Settings.gather(_GROUPS_BY_MODE[mode], flags, environ)
    default_job_name = _default_job_name(environ) if mode == "start" and not settings.job_name else None
    if default_job_name:
        settings = settings.replace(job_name=default_job_name)
        default_job_name = settings.job_name  # As the settings hold it, for the last step to compare.
    unusable = [input_name(option) for option in options_in(STARTING) if option not in usable]
    return Inputs(
        mode=mode,
        settings=settings,
        comment=given_switch("comment"),
        artifact=given_switch("artifact"),
        baseline=given("baseline"),
        default_job_name=default_job_name,
        too_late=[name for name in unusable if given(name)],
    )


def wants_auto_baseline(baseline_input: str, settings: Settings) -> bool:
    """A file or folder called `auto` wins. It is looked for at the end, since a later step may restore it."""
    text = baseline_input or unwrapped(os.environ.get("CISIZER_BASELINE", ""))
    return text.lower() == AUTO and not os.path.exists(settings.baseline or text)


def _default_job_name(environ: Mapping[str, str]) -> str:
    """As GitHub shows a matrix job that has no name of its own: `test (3.12, ubuntu-latest)`."""
    try:
        values = _leaves(json.loads(environ.get("INPUT_MATRIX", "")))
    except (ValueError, RecursionError):
        values = []
    return environ.get("GITHUB_JOB", "") + (f" ({', '.join(values)})" if values else "")


def _leaves(value: object) -> list[str]:
    if isinstance(value, dict):
        return _leaves(list(value.values()))
    if isinstance(value, list):
        return [leaf for part in value for leaf in _leaves(part)]
    if value is None or value == "":
        return []
    return [value if isinstance(value, str) else json.dumps(value)]


class Output(NamedTuple):
    description: str
    value: Callable[[Report], object]


FIGURES = {
    "energy-kwh": Output("The job's or the pipeline's energy in kWh, after PUE.", lambda report: report.energy_kwh),
    "carbon-gco2eq": Output("Its operational carbon in grams of CO2eq.", lambda report: report.carbon_gco2eq),
    "duration-seconds": Output("How long it was recorded.", lambda report: report.duration_seconds),
    "methodology": Output("The power model, grid source, zone and PUE.", lambda report: report.methodology),
    "confidence": Output("user-provided, auto-detected or generic-estimate.", lambda report: report.confidence),
    "limit-exceeded": Output("true or false.", lambda report: str(report.exceeds_a_limit).lower()),
}
PATHS = {
    "report-path": "The JSON report, or the pipeline's JSON. Empty if there is none.",
    "journal-path": "The raw readings, for `cisizer score`. They are kept even if there is no report.",
}
