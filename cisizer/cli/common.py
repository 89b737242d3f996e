"""What the commands share: options from the table, `--format`, and standard output."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cisizer import files, log
from cisizer.cli.completion import OPTION_COMPLETERS, completer
from cisizer.cli.help_page import COMMON, heading_of
from cisizer.errors import InputError, cause
from cisizer.options.option import Group, Option, parsed
from cisizer.options.settings import Settings, options_in
from cisizer.options.values import one_of
from cisizer.render.formats import MAIN_NAMES, OTHER_NAMES, render, render_summary

if TYPE_CHECKING:
    from cisizer.report.model import Report


def takes(*groups: Group, common: Sequence[str] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of some groups, which it receives as `settings`.

    `common` names further options that this command's help lists first.
    """
    options = options_in([*groups, Group.LOGGING])

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        def command(**arguments: Any) -> None:
            flags = {option.name: arguments.pop(option.name) for option in options}
            function(settings=Settings.for_command(groups, flags, os.environ), **arguments)

        own = [each for each in inspect.signature(function).parameters.values() if each.name != "settings"]
        parameters = [*own, *(_parameter(option, option.name in common) for option in options)]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__doc__ = function.__doc__
        return command

    return decorate


def _parameter(option: Option[object], is_common: bool) -> inspect.Parameter:
    """Values reach Settings as they were typed: it parses flags and variables alike."""
    is_switch = option.metavar is None
    declaration = typer.Option(
        None,
        f"{option.flag}/{option.negated_flag}" if is_switch else option.flag,
        metavar=option.metavar,
        help=f"{option.help} (${option.variable})",
        rich_help_panel=COMMON if is_common else heading_of(option),
        autocompletion=OPTION_COMPLETERS.get(option.name),
    )
    annotation = bool | None if is_switch else str | None
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=declaration, annotation=annotation)


def format_option(choices: Sequence[str], purpose: str = "The format to print") -> Any:
    """The first choice is the default."""
    return typer.Option(
        "--format",
        metavar="FORMAT",
        help=f"{purpose}: {', '.join(choices[:-1])} or {choices[-1]}. Default: {choices[0]}.",
        callback=lambda value: parsed(one_of(choices, OTHER_NAMES), value, "--format"),
        autocompletion=completer(choices),
    )


TextOrJson = Annotated[str, format_option(("text", "json"))]
ReportFormat = Annotated[str, format_option(MAIN_NAMES)]
SummaryFormat = Annotated[str, format_option(MAIN_NAMES, "The format of the summary on stderr")]
ReportPaths = Annotated[
    list[str],
    typer.Argument(
        metavar="PATH...",
        help="Reports, or folders, JSON Lines files, zips or gzips that hold them. Use - for standard input.",
    ),
]
# It has no variable, because CISIZER_OUTPUT names where a job's own report goes.
OutputFile = Annotated[
    str | None, typer.Option("--output", metavar="FILE", help="Write to this file, in place of printing.")
]


def output_path(typed: str | None) -> str:
    return os.path.expanduser(typed) if typed else files.STANDARD_STREAM


def keep_inputs(output: str | None, inputs: Sequence[str]) -> None:
    """Refuses an output that would replace reports which are being read. An earlier output may be replaced."""
    from cisizer.report.reader import Reader, would_read

    target = output_path(output)
    if target == files.STANDARD_STREAM or not os.path.isfile(target) or not os.access(target, os.R_OK):
        return
    # The one file is looked at first, as the inputs may be very many.
    if any(Reader().reports(target)) and any(would_read(path, target) for path in inputs):
        raise InputError(f"{output} is not written, as it holds reports that this command reads")


def at_option(help: str) -> Any:
    return typer.Option("--at", metavar="TIME", help=help, autocompletion=completer(("now",)))


def show(text: str | bytes, path: str = files.STANDARD_STREAM) -> None:
    """For commands outside a job. They have no job to protect, so a failure to write is an error."""
    try:
        files.write(path, [text.encode("utf-8", "replace") if isinstance(text, str) else text])
    except BrokenPipeError:
        return  # The reader, such as `head`, has seen enough.
    except OSError as error:
        place = "standard output" if path == files.STANDARD_STREAM else path
        raise InputError(f"cannot write to {place}: {cause(error)}") from None


def print_report(report: Report, settings: Settings, output_format: str) -> None:
    """Print it in the format, and store it too if --output is given. `--output -` prints only the JSON."""
    if settings.output == files.STANDARD_STREAM:
        output_format = "json"
    elif settings.output:
        show(render(report, "json"), settings.output)
    if output_format != "text":  # The text lists them itself.
        for warning in report.warnings:
            log.warning(warning)
    written_to = None if settings.output == files.STANDARD_STREAM else settings.output
    show(render_summary(report, output_format, written_to))
