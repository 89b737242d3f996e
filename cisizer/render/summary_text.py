"""The sentences that the plain and the Markdown summary share. A report's own text is not escaped in them."""

from cisizer import units
from cisizer.report.identity import assumes_its_zone, covers, is_measured
from cisizer.report.model import ASKED_FOR, Credit, GridReport, Program, Report, Step
from cisizer.text import shortened
from static_tables.zones import zone_label

Facts = list[tuple[str, str | None]]
"""Names and values. One without a value is not shown."""

_METHODS = {
    "observed": "published for that time",
    "estimated": "the service's estimate for that time",
    "latest": "the latest published",
    "nowcast": "a short forecast (nowcast)",
    "projection": "a projection",
    "table": "typical for the hour",
    "constant": "a constant",
}
_SCOPES = {
    "host": "All work on the machine counts",
    "cgroup": "Only the job's own container or cgroup counts",
    "process": "Only the job's own processes count",
}
_COMPONENTS = {"cpu": "CPU", "rest": "the rest", "server": "whole machine", "memory": "memory", "gpu": "GPU"}
_LEAST_PROGRAM_SHARE = 0.01  # Of the job's CPU time for a row, and of its energy for the whole table.
_LEAST_SHOWN_BYTES = 2**20

STEP_COLUMNS = ("Step", "Time", "Energy", "CO₂eq", "CPU busy")
PROGRAM_COLUMNS = ("Program", "CPU time", "Energy", "Share")


def joined(*parts: str | None, separator: str = ", ") -> str:
    return separator.join(filter(None, parts))


def short(name: str) -> str:
    return shortened(name, 60)


def carbon(report: Report) -> str:
    return f"{units.mass(report.carbon_gco2eq)} CO₂eq"


def result(report: Report) -> str:
    return f"{units.energy(report.energy_kwh)} and {carbon(report)} in {units.duration(report.duration_seconds)}"


def status(report: Report) -> str | None:
    """How it ended, where that is known. `run` knows only of its command, and the job may go on after that."""
    job_status = report.ci.status if report.ci else None
    subject = "The job" if report.ci and report.exit_status is None else "The command"
    was_cut_short = report.exit_status and report.recording and report.recording.cancelled
    if job_status == "cancelled" or was_cut_short:
        return f"{subject} was cancelled."
    if report.exit_status:
        return f"{subject} failed with exit status {report.exit_status}."
    if job_status == "failure":
        return f"{subject} failed."
    if not is_measured(report):
        return "This is an estimate: nothing was measured."
    if report.exceeds_a_limit:
        return f"{subject} went over a limit."
    if job_status == "success" or report.exit_status == 0:
        return f"{subject} passed."
    return None


def notices(report: Report | GridReport) -> Facts:
    choice = report.carbon_zone_choice
    note = None
    if choice and assumes_its_zone(report):
        note = f"{report.carbon_zone} is only the default zone, as {choice.reason}: set --carbon-zone"
    facts: Facts = [("Note", note)]
    facts += [("Warning", warning) for warning in report.warnings]
    return facts


def details(report: Report) -> Facts:
    """Where the figure came from."""
    return [
        ("Machine", _machine(report)),
        ("Traffic", _traffic(report)),
        ("Power", _power(report)),
        ("Grid", grid(report)),
        ("Carbon", joined(_likely_range(report), _equivalent(report), separator=". ")),
        ("Hardware", _embodied(report)),
    ]


def method(report: Report) -> Facts:
    return [("Method", f"{report.methodology}, confidence {report.confidence}"), ("Data", credits(report))]


def grid(report: Report | GridReport) -> str:
    intensity = report.intensity
    how = _METHODS[intensity.method]
    if intensity.method in ("latest", "nowcast") and intensity.age_seconds:
        minutes = max(1, round(intensity.age_seconds / 60))
        how += f", from data {units.duration(minutes * 60)} old"
    figure = f"{units.number(report.carbon_intensity_g_per_kwh)} g/kWh"
    choice = report.carbon_zone_choice
    is_default = choice is not None and choice.by == "default"
    if is_default and report.carbon_source == "user-provided":
        return f"{figure}, {how}"
    why = f"; {choice.reason}" if choice and not is_default and choice.reason != ASKED_FOR else ""
    return f"{figure} in {zone_label(report.carbon_zone)}, {how}{why}"


def credits(report: Report | GridReport) -> str:
    """The main source of each kind of data. The JSON has them all."""
    main: dict[str, Credit] = {}
    for credit in report.credits:
        main.setdefault(credit.used_for, credit)
    return publishers(list(main.values()))


def publisher(credit: Credit) -> str:
    return f"{credit.name} ({credit.licence})" if credit.licence else credit.name


def publishers(credits: list[Credit]) -> str:
    return "; ".join(dict.fromkeys(map(publisher, credits)))


def shown_steps(report: Report, most: int = 40) -> list[Step]:
    """The heaviest steps in their order, and the rest as one. A job of one step has no table."""
    if len(report.steps) < 2:
        return []
    if len(report.steps) <= most:
        return list(report.steps)
    heaviest_first = sorted(range(len(report.steps)), key=lambda index: -report.steps[index].energy_kwh)
    shown = [report.steps[index] for index in sorted(heaviest_first[: most - 1])]
    rest = [report.steps[index] for index in heaviest_first[most - 1 :]]
    lighter = Step.model_construct(
        name=f"({len(rest)} lighter steps)",
        duration_seconds=sum(step.duration_seconds for step in rest),
        energy_kwh=sum(step.energy_kwh for step in rest),
        carbon_gco2eq=sum(step.carbon_gco2eq for step in rest),
    )
    return [*shown, lighter]


def step_cells(step: Step) -> tuple[str, ...]:
    """For STEP_COLUMNS."""
    busy = "" if step.utilization_percent is None else units.percent(step.utilization_percent)
    figures = units.duration(step.duration_seconds), units.energy(step.energy_kwh), units.mass(step.carbon_gco2eq)
    return shortened(step.name, 100), *figures, busy


def program_rows(report: Report, most: int = 5) -> list[tuple[str, ...]]:
    """For PROGRAM_COLUMNS: the programs that matter, and rows for all else. A job that did next to nothing has none."""
    least_seconds = _LEAST_PROGRAM_SHARE * report.cpu.cpu_seconds
    notable = [row for row in report.programs if row.cpu_seconds >= least_seconds]
    named = [row for row in notable if row.kind == "program"][:most]
    containers = [row for row in notable if row.kind == "containers"]
    if sum(row.energy_kwh for row in (*named, *containers)) <= _LEAST_PROGRAM_SHARE * report.energy_kwh:
        return []
    unnamed = [row for row in notable if row.kind == "unnamed"]
    no_cpu = [row for row in report.programs if row.kind in ("gpu", "idle")]
    shown = [*named, *containers, *unnamed, *no_cpu]
    others = [row for row in report.programs if row not in shown]
    rest = Program.model_construct(
        name="(the rest)",
        cpu_seconds=sum(row.cpu_seconds for row in others),
        energy_kwh=sum(row.energy_kwh for row in others),
        carbon_gco2eq=sum(row.carbon_gco2eq for row in others),
    )
    is_rest_visible = rest.energy_kwh >= report.energy_kwh / 1000
    rows = [*named, *containers, *unnamed, *([rest] if is_rest_visible else []), *no_cpu]
    return [_program_cells(row, report) for row in rows]


def _program_cells(row: Program, report: Report) -> tuple[str, ...]:
    cpu_time = units.duration(row.cpu_seconds) if row.cpu_seconds else ""
    share = min(1.0, row.energy_kwh / report.energy_kwh) if report.energy_kwh else 0.0
    return short(row.name), cpu_time, units.energy(row.energy_kwh), units.percent(100 * share)


def _traffic(report: Report) -> str | None:
    if report.io is None:
        return None
    counts = {
        "downloaded": report.io.network_received_bytes,
        "uploaded": report.io.network_sent_bytes,
        "read from disk": report.io.disk_read_bytes,
        "written to disk": report.io.disk_written_bytes,
    }
    return ", ".join(
        f"{units.size(count)} {what}" for what, count in counts.items() if count and count >= _LEAST_SHOWN_BYTES
    )


def _machine(report: Report) -> str:
    text = units.vcpus(report.cpu.vcpus)
    if report.hardware.cpu_model:
        text += f" ({report.hardware.cpu_model})"
    text += f", {units.percent(report.cpu.utilization_percent)} busy"
    if report.memory:
        text += f", with up to {units.size(report.memory.peak_bytes)} of memory in use"
    if is_measured(report):
        text += f". {_SCOPES[report.cpu.scope]}"
        if _is_a_container_without_a_limit(report):
            text += ", and no CPU limit was found"
    return text


def _is_a_container_without_a_limit(report: Report) -> bool:
    if report.recording is None or report.cpu.scope == "host":
        return False
    header = report.recording.header
    return header.in_container and report.cpu.vcpus == header.host_cpus


def _power(report: Report) -> str:
    text = f"{units.power(report.average_power_watts)} on average"
    if report.pue > 1:
        text += f", plus {units.percent(100 * (report.pue - 1))} for the data centre's cooling and losses"
    text += f". It covers {covers(report)}"
    if report.assumed_host_utilization_percent is not None:
        busy = units.percent(report.assumed_host_utilization_percent)
        text += f". The job is charged its share of a host that is assumed to be {busy} busy"
    if len(report.components) > 1:
        parts = [f"{_COMPONENTS[part.name]} {units.energy(part.energy_kwh)}" for part in report.components]
        text += f". By part: {', '.join(parts)}"
    return text


def _likely_range(report: Report) -> str | None:
    low, high = report.carbon_gco2eq_range or (0, 0)
    return f"Likely between {units.mass(low)} and {units.mass(high)}" if low < high else None


def _equivalent(report: Report) -> str | None:
    """The first everyday comparison that comes to a readable amount for this job."""
    same = report.equivalents
    if same is None:
        return None
    if same.london_paris_flights >= 1:
        return f"That is like {units.number(same.london_paris_flights, 2)} flights from London to Paris"
    if same.car_km >= 0.001:
        return f"That is like driving {units.distance(same.car_km)}"
    if same.tv_hours * 3600 >= 1:
        return f"That is like {units.duration(same.tv_hours * 3600)} of TV"
    tree_seconds = same.tree_months * 365.25 / 12 * 86400
    if tree_seconds >= 1:
        return f"A tree absorbs that in {units.duration(tree_seconds)}"
    return None


def _embodied(report: Report) -> str | None:
    if report.embodied is None or report.sci_gco2eq is None:
        return None
    return (
        f"The job's share of making the server adds {units.mass(report.embodied.carbon_gco2eq)}, "
        f"for a total (SCI) of {units.mass(report.sci_gco2eq)} CO₂eq"
    )
