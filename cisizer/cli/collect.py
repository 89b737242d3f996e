"""The `collect` command, which is the sidecar."""

import contextlib
import itertools
import math
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import typer

from cisizer import files, log
from cisizer.cli.common import SummaryFormat, takes
from cisizer.cli.help_page import Command
from cisizer.errors import BAD_INPUT, InputError
from cisizer.finish import deliver, never_failing, score_recorder
from cisizer.options.option import Group
from cisizer.options.settings import MEASURING, Settings, options_in
from cisizer.platforms.gitlab.service import is_service, service_flags
from cisizer.record import system
from cisizer.record.recorder import Recorder
from cisizer.text import unwrapped

# Typer does not export the class of its usage errors, and its newer releases no longer take it from click.
_UsageError: Any = typer.BadParameter.__base__


@takes(*MEASURING, Group.SIDECAR)
def collect_command(settings: Settings, summary_format: SummaryFormat = "text") -> None:
    """Measure a job from a container beside it (a sidecar).

    It measures until it gets SIGTERM or SIGINT, or until --duration has passed. Then it writes the report to
    --output, which is standard output by default. An exceeded limit shows in the report, but the exit status
    stays 0.

    With --listen, the job can ask for the report over HTTP. If CISIZER_LISTEN_TOKEN is set, requests must have it
    as their bearer token. A mistake in another option then does not end the sidecar: it serves the error instead.
    """
    recorder = None
    fault = ""
    try:
        recorder = Recorder(settings, "sidecar")
    except Exception as error:  # noqa: BLE001
        fault = f"the job is not measured: {error}"
        log.warning(fault)
    _stay_up(recorder, fault, settings)
    if recorder:
        with never_failing("there is no report"):
            report = score_recorder(recorder, settings)
            deliver(report, settings, files.STANDARD_STREAM, summary_format)


class CollectCommand(Command):
    """Adds the GitLab template's inputs to the arguments, and keeps a mistake in them from ending a service."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._arguments = [*service_flags(os.environ), *args]
        with _serving_mistakes(self._arguments):
            return super().parse_args(ctx, list(self._arguments))

    def invoke(self, ctx: Any) -> Any:
        with _serving_mistakes(self._arguments):
            return super().invoke(ctx)


COMMAND_CLASS = CollectCommand


@contextlib.contextmanager
def _serving_mistakes(arguments: list[str]) -> Iterator[None]:
    try:
        yield
    except (InputError, _UsageError) as error:
        settings = _usable_sidecar_settings(arguments)
        if not (settings.listen or is_service(os.environ)):
            raise
        cause = str(error) if isinstance(error, InputError) else error.format_message()
        fault = f"the job is not measured: {cause}"
        log.error(fault)
        was_stopped = _stay_up(None, fault, settings)
        raise typer.Exit(0 if was_stopped else BAD_INPUT) from None


def _usable_sidecar_settings(arguments: list[str]) -> Settings:
    """--listen and --duration, each if it is valid, from arguments that typer may have refused."""
    settings = Settings()
    for option in options_in([Group.SIDECAR]):
        text = os.environ.get(option.variable, "")
        for argument, following in itertools.pairwise([*arguments, ""]):
            flag, equals, value = argument.partition("=")
            if flag == option.flag:
                given = value if equals else following
                text = given or text
        with contextlib.suppress(InputError):
            settings = Settings.gather([Group.SIDECAR], {option.name: text}, {}).over(settings)
    return settings


def _stay_up(recorder: Recorder | None, fault: str, settings: Settings) -> bool:
    """Serve and sample until the end. True if a signal ended it.

    It does so even without a recorder, because a platform restarts a sidecar that ends, or fails its job.
    """
    deadline = time.monotonic() + (math.inf if settings.duration is None else settings.duration)
    wait_for_stop = system.signals().stop_requests()
    if settings.listen:
        with never_failing("nothing is served"):
            from cisizer.sidecar import Routes, serve

            token = unwrapped(os.environ.get("CISIZER_LISTEN_TOKEN", ""))
            serve(settings.listen, Routes(recorder, fault, settings, token))
    return _sample_until(deadline, wait_for_stop, recorder)


def _sample_until(deadline: float, wait_for_stop: Callable[[float], bool], recorder: Recorder | None) -> bool:
    while True:
        next_reading = recorder.seconds_to_next_reading() if recorder else 3600.0
        asked_to_stop = wait_for_stop(max(0.0, min(next_reading, deadline - time.monotonic())))
        # Decided before the reading, so that the last one is never from before the deadline.
        if asked_to_stop or time.monotonic() >= deadline:
            break
        if recorder:
            recorder.sample()
    if recorder:
        recorder.take_last_reading()
    return asked_to_stop
