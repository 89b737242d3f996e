"""The command that sums a pipeline's jobs."""

import os
from typing import TYPE_CHECKING, Annotated

import typer

from cisizer import log
from cisizer.cli.common import OutputFile, ReportPaths, format_option, keep_inputs, output_path, show, takes
from cisizer.errors import InputError
from cisizer.finish import LIMIT_EXCEEDED, never_failing
from cisizer.options.option import Group
from cisizer.options.settings import Settings

if TYPE_CHECKING:
    from cisizer.pipelines import Pipeline

_GITLAB_HELP = (
    "Use this in the last job of a GitLab pipeline. It allows --baseline auto, and writes the summary to "
    "cisizer-pipeline/. "
    "With CISIZER_GITLAB_TOKEN set, it also lists the pipeline's jobs and comments on the merge request."
)


@takes(Group.LIMITS, Group.INCREASE)
def pipeline_command(
    settings: Settings,
    paths: ReportPaths,
    output_format: Annotated[str, format_option(("text", "markdown", "json"))] = "text",
    gitlab: Annotated[bool, typer.Option("--gitlab", help=_GITLAB_HELP)] = False,
    output: OutputFile = None,
) -> None:
    """Add up the jobs of one workflow run or pipeline.

    Each job is compared with its own recent runs in --baseline. The limits apply to the total.
    """
    from cisizer.render.pipeline_text import render

    keep_inputs(output, paths)
    pipeline = _sum_on_gitlab(paths, settings) if gitlab else _sum_files(paths, settings)
    if pipeline is None:
        return
    if output_format != "text":  # The text shows them itself.
        for warning in pipeline.warnings:
            log.warning(warning)
    show(render(pipeline, output_format), output_path(output))
    raise typer.Exit(LIMIT_EXCEEDED if pipeline.exceeds_a_limit else 0)


def _sum_files(paths: list[str], settings: Settings) -> "Pipeline":
    from cisizer.pipelines import summarize_pipeline
    from cisizer.report.reader import Reader

    reader = Reader()
    pipeline = summarize_pipeline((record for path in paths for record in reader.records(path)), settings)
    if not pipeline.totals.runs:
        raise InputError(f"no report was found: {reader.first_skip() or 'there is no file to read'}")
    skips = [f"skipped: {reader.first_skip()}"] if reader.skipped else []
    return pipeline.model_copy(update={"warnings": [*pipeline.warnings, *skips]})


def _sum_on_gitlab(paths: list[str], settings: Settings) -> "Pipeline | None":
    from cisizer.platforms.gitlab.summary_job import sum_and_publish

    with never_failing("there is no summary"):
        return sum_and_publish(paths, settings, os.environ)
    return None
