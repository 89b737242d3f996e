"""Shell completion. Typer makes the scripts and completes commands and flags; this adds the options' values."""

import os
import subprocess
from collections.abc import Callable, Iterable
from typing import Any

import typer

from cisizer import log
from cisizer.errors import InputError
from cisizer.options.option import parsed
from cisizer.options.settings import AUTO, POWER_MODELS, SCOPES
from cisizer.options.values import one_of
from providers.registry import PROVIDERS
from static_tables.regions import PROVIDER_PUE, all_regions

FLAGS = ("--show-completion", "--install-completion")
_SHELLS = ("bash", "zsh", "fish", "powershell", "pwsh")

Completer = Callable[[str], list[str]]


def completer(values: Iterable[str]) -> Completer:
    def complete(incomplete: str) -> list[str]:
        return [value for value in values if value.startswith(incomplete)]

    return complete


def _zones(incomplete: str) -> list[str]:
    from providers.chain import zone_sources

    codes = [zone.code.lower() if incomplete.islower() else zone.code for zone in zone_sources()]
    return completer([AUTO, *codes])(incomplete)


def _regions(incomplete: str) -> list[str]:
    """A region's provider may be left out. That suits bash, which ends a word at a colon."""
    names = {region.full_name if ":" in incomplete else region.name for region in all_regions() if region.in_service}
    return completer(sorted(names))(incomplete)


OPTION_COMPLETERS: dict[str, Completer] = {
    "carbon_zone": _zones,
    "carbon_provider": completer(PROVIDERS),
    "cloud_region": _regions,
    "pue": completer(PROVIDER_PUE),
    "power_model": completer(POWER_MODELS),
    "memory_power": completer((AUTO, "off")),
    "scope": completer(SCOPES),
    "log_level": completer(log.LEVELS),
    "log_format": completer(log.FORMATS),
}


def enable() -> None:
    """Let typer answer the scripts. Its own `add_completion` would do this too, but its flags take no shell's name."""
    from typer.completion import completion_init  # type: ignore[attr-defined]

    completion_init()


def shell_option(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="[SHELL]", help=help, callback=_serve, autocompletion=completer(_SHELLS))


def _serve(ctx: typer.Context, param: typer.CallbackParam, name: str | None) -> None:
    if name is None or ctx.resilient_parsing:
        return
    from typer.completion import install_callback, show_callback

    flag = param.opts[0]
    shell = _current_shell(flag) if name == AUTO else parsed(one_of(_SHELLS), name, flag)
    callback = show_callback if flag == "--show-completion" else install_callback
    try:
        callback(ctx, param, shell)
    except (OSError, UnicodeError, subprocess.CalledProcessError) as error:
        raise InputError(f"completion for {shell} cannot be set up: {error}") from None


def _current_shell(flag: str) -> str:
    """The shell that started cisizer, or else the user's login shell."""
    import shellingham  # type: ignore[import-untyped]

    name: str
    try:
        name, _ = shellingham.detect_shell()
    except (OSError, RuntimeError):
        name = os.path.basename(os.environ.get("SHELL", ""))
    if name not in _SHELLS:
        raise InputError(f"name your shell, as in `cisizer {flag} bash`: it can be {', '.join(_SHELLS)}")
    return name
