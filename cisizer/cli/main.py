"""The `cisizer` command. It imports as little as it can before it knows what is asked."""

import gc
import io
import os
import sys

from cisizer import log
from cisizer.errors import BAD_INPUT, InputError
from cisizer.record import system

_INTERRUPTED = 130


def main() -> int:
    _search_python_path_last()
    # Imports make many objects and no garbage, so at the default threshold the collector runs for nothing.
    gc.set_threshold(300_000)
    try:
        return _dispatch(sys.argv[1:] or ["--help"])
    except InputError as error:
        log.error(str(error))
        return BAD_INPUT
    except (KeyboardInterrupt, SystemExit) as error:
        if not _is_interruption(error):
            raise
        system.signals().die_of_interruption()
        return _INTERRUPTED
    finally:
        gc.freeze()  # This skips the collection at exit, which would free nothing of use.


def _search_python_path_last() -> None:
    """PYTHONPATH is the job's, and its repository may well have a `providers` folder of its own."""
    python_path = os.environ.get("PYTHONPATH")
    if python_path:
        jobs_folders = {os.path.abspath(folder) for folder in python_path.split(os.pathsep)}
        sys.path.sort(key=lambda folder: folder in jobs_folders)


def _is_interruption(error: BaseException | None) -> bool:
    """Typer turns Ctrl-C into an ordinary exit."""
    if error is None:
        return False
    return isinstance(error, KeyboardInterrupt) or _is_interruption(error.__context__)


def _dispatch(arguments: list[str]) -> int:
    if arguments[0] == "help":
        arguments = [*arguments[1:2], "--help"]
    command, *rest = arguments
    if command in ("run", "start", "mark", "stop"):
        from cisizer.cli import quick

        status = quick.COMMANDS[command](rest)
        if status is not None:
            # Python would take every module apart first. These commands write unbuffered, so nothing is left to do.
            os._exit(status)
    if command == "collect":
        system.signals().hold_stop_requests()
    return _run_typer(command, arguments)


def _run_typer(command: str, arguments: list[str]) -> int:
    from cisizer.cli.app import build_app
    from cisizer.finish import skip_unused_extras

    if command != "run":  # That does so once its command has ended, as on Windows the command would inherit a variable.
        skip_unused_extras()
    for stream in (sys.stdout, sys.stderr):  # Typer prints its help there, and a legacy code page has no "₂".
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    build_app(command)(arguments, prog_name="cisizer")
    return 0
