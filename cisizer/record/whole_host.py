"""What macOS and Windows have in common: the only scope is the host, and there is no energy meter."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from cisizer.record.system import ASKED_FOR, OWN_MACHINE

if TYPE_CHECKING:
    from cisizer.options.settings import Settings


def header_fields(
    system_name: str, settings: Settings, *, hosted: bool, in_ci: bool, in_container: bool = False
) -> dict[str, Any]:
    """The fields of the journal's header that say so."""
    if settings.scope == "host":
        by, reason = "option", ASKED_FOR
    elif hosted:
        by, reason = "own-machine", OWN_MACHINE
    else:
        by, reason = "system", f"it is the only scope on {system_name}"
    warnings = _scope_warnings(system_name, settings.scope, in_ci=in_ci, has_neighbours=in_container and not hosted)
    fields = {"scope": "host", "scope_reason": reason, "scope_by": by, "warnings": warnings}
    if settings.power_model == "rapl":
        fields["rapl_fault"] = no_meter(system_name)
    return fields


def no_meter(system_name: str) -> str:
    return f"cisizer reads no energy meter on {system_name}"


def _scope_warnings(system_name: str, wanted: str, *, in_ci: bool, has_neighbours: bool) -> list[str]:
    """Where Linux would count less than the host, the user is told that the figure holds more than the job."""
    if wanted == "host":
        return []
    if wanted != "auto":
        return [f"{wanted} scope is not possible on {system_name}; host scope is used, so other programs count too"]
    if has_neighbours:
        return [f"{system_name} is measured as a whole, so the CPU time of other containers may count too"]
    if not in_ci:
        return [f"{system_name} is measured as a whole, so the CPU time of other programs counts too"]
    return []
