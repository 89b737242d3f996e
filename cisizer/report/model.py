"""The report. docs/report.schema.json is generated from it. Fields beyond the core may be null or empty."""

import math
import re
from datetime import datetime, timezone
from typing import Annotated, Final, Literal

from pydantic import AfterValidator, Field

from cisizer import limits
from cisizer.limits import EXIT_STATUS
from cisizer.report.base import Amount, Bytes, Items, Model, Seconds, Vcpus, no_items
from cisizer.report.recording import CiJob, Recording, Scope

SCHEMA_VERSION: Final = 1
JOULES_PER_KWH = 3.6e6


class Limit(Model):
    name: Literal["energy_kwh", "carbon_gco2eq", "increase_percent"]
    limit: float
    actual: float
    exceeded: bool

    @classmethod
    def of(cls, name: str, limit: float, actual: float) -> "Limit":
        exceeded = actual > limit and not math.isclose(actual, limit)
        return cls.model_validate({"name": name, "limit": limit, "actual": actual, "exceeded": exceeded})


class Change(Model):
    baseline: float
    current: float
    change: float
    change_percent: float | None = Field(None, description="Null if the baseline is zero, or lasted less than 0.01 s.")


class Changes(Model):
    duration_seconds: Change
    cpu_seconds: Change | None = Field(None, description="Null if one of the reports does not give it.")
    energy_kwh: Change
    carbon_gco2eq: Change


class StepChanges(Changes):
    name: str
    only_in: Literal["baseline", "current"] | None = None


class Causes(Model):
    """The three add up to the change."""

    work: float = Field(description="CPU time, wall time, and energy that both sides metered on the same devices.")
    hardware: float = Field(description="The chip, the vCPUs, the power model, the components and the PUE.")
    grid: float = Field(description="The zone, the hour and the source of the intensity.")


class Location(Model):
    """Where most of an increase in work is."""

    step: str | None = None
    program: str | None = None
    added_seconds: float = Field(description="To the step, or else to the job.")
    added_cpu_seconds: float = Field(description="To the program, or else to the step or the job.")
    is_waiting: bool = Field(False, description="Whether it takes longer with hardly more CPU time.")


class Comparison(Changes):
    """The change from a baseline: one run, or the median of several."""

    baseline_runs: int = Field(ge=1)
    increase_percent: float = Field(
        description="Of energy, with both sides priced on the baseline's hardware. "
        "If the baseline lasted less than 0.01 s, it is a percentage of the noise instead."
    )
    noise_percent: float = Field(description="The increase that the runs' spread or the clock's ticks can explain.")
    energy_causes_kwh: Causes
    carbon_causes_gco2eq: Causes
    steps: list[StepChanges] = Field([], description="In a report, only those whose energy changed most.")
    location: Location | None = None
    notes: list[str] = []


def _in_utc(moment: datetime) -> datetime:
    aware = moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)
    if not 0 <= aware.timestamp() <= 1e10:
        raise ValueError("the year is out of range")
    return aware.astimezone(timezone.utc)


Time = Annotated[datetime, AfterValidator(_in_utc)]


class Cpu(Model):
    scope: Scope
    scope_reason: str | None = None
    vcpus: Vcpus
    cpu_seconds: Amount
    utilization_percent: Amount
    p95_utilization_percent: Amount | None = Field(None, description="The load stayed under this for 95 % of the time.")
    throttled_percent: Amount | None = Field(None, description="Of the job's time, how much it ran into its CPU quota.")
    host_cpu_seconds: Amount | None = Field(None, description="All work on the host during the job.")
    command_cpu_seconds: Amount | None = Field(None, description="Of the processes of the command that `run` wrapped.")


class Memory(Model):
    peak_bytes: Bytes
    mean_bytes: Amount
    allocated_bytes: Amount | None = None
    oom_kills: int | None = Field(None, ge=0, lt=2**63, description="Processes killed for want of memory.")


class Hardware(Model):
    cpu_model: str | None = None
    match: Literal["profile", "model", "family", "none"] = Field(
        description="Whether the watts are from a profile, this chip, a typical chip of its generation, or an average."
    )
    generation: str | None = None
    tdp_watts: Amount | None = None
    threads: Amount | None = None
    min_watts: Amount | None = Field(None, description="Per vCPU, idle.")
    max_watts: Amount | None = Field(None, description="Per vCPU, flat out.")
    memory_gb: Amount | None = None
    source: str | None = None
    reason: str | None = None

    def gives_the_watts_of(self, power_model: str) -> bool:
        """Whether that model's line runs through watts from a hardware profile."""
        return power_model == "ccf-linear" and self.match == "profile" and self.min_watts is not None


ASKED_FOR = "it was asked for"
"""The `reason` of a zone that the user gave as it is."""


class ZoneChoice(Model):
    by: Literal["option", "cloud-region", "runner-region", "hosted-runner", "default"]
    reason: str


class Attempt(Model):
    provider: str
    outcome: str = Field(description="ok, or a short word for the failure.")
    detail: str | None = None


class Intensity(Model):
    method: Literal["observed", "estimated", "latest", "nowcast", "projection", "table", "constant"]
    observed_at: Time | None = Field(None, description="The start of the newest published figure that was used.")
    age_seconds: float | None = Field(None, description="From that figure's end to the job's start; 0 if they overlap.")
    attempts: Items[Attempt] = []
    error_factors: tuple[Amount, Amount] | None = Field(None, description="The 80 % range, as factors.")
    slices_g_per_kwh: Items[Amount] = Field([], description="One for each of recording.slices.")
    warnings: Items[str] = Field([], description="Those of the report's warnings that are about the grid.")


class Credit(Model):
    name: str
    used_for: str
    licence: str | None = None


class Program(Model):
    """A row of what used the energy. A program is charged for what its CPU time added to the idle power."""

    name: str
    kind: Literal["program", "rest", "containers", "unnamed", "gpu", "idle"] = Field(
        "program",
        description="Only `program` names one. `rest` is the lighter programs together, `containers` is work in the "
        "containers of a shared machine, `unnamed` is any other CPU time, `gpu` is what the GPUs' meters read, and "
        "`idle` is what the machine draws with no work.",
    )
    cpu_seconds: Amount
    energy_kwh: Amount
    carbon_gco2eq: Amount


class Io(Model):
    """Each is null where it is unknown. No energy is claimed for bytes."""

    network_received_bytes: Bytes | None = None
    network_sent_bytes: Bytes | None = None
    disk_read_bytes: Bytes | None = None
    disk_written_bytes: Bytes | None = None


class Step(Model):
    name: str
    duration_seconds: Seconds
    energy_kwh: Amount
    carbon_gco2eq: Amount
    cpu_seconds: Amount | None = None
    utilization_percent: Amount | None = None
    peak_memory_bytes: Bytes | None = None
    programs: Items[Program] = Field(
        default_factory=no_items, description="The heaviest few, all of the kind `program`."
    )
    io: Io | None = None


class Component(Model):
    name: Literal["cpu", "rest", "server", "memory", "gpu"] = Field(
        description="`rest` is the machine without its chips, and `server` is the whole of it."
    )
    method: str
    energy_kwh: Amount
    carbon_gco2eq: Amount
    devices: Items[str] = Field(default_factory=no_items, description="The GPUs that were metered.")

    def gpus(self) -> list[str]:
        """A report from before `devices` names them only in its method."""
        return self.devices or re.split(r"(?:^|; )NVML [a-z ]+? of |, ", self.method.strip())[1:] or [self.method]


class Timeline(Model):
    interval_seconds: Seconds = Field(description="The last point covers whatever remains of the job.")
    power_watts: list[Amount] = Field(max_length=limits.CHART_POINTS, description="Before PUE.")


class Embodied(Model):
    carbon_gco2eq: Amount
    time_share: Amount
    resource_share: Amount
    server_kgco2eq: Amount
    lifespan_years: Amount
    server_vcpus: Amount
    source: str


class Equivalents(Model):
    car_km: Amount = Field(description="By Green Algorithms' factor.")
    car_km_codecarbon: Amount = Field(description="By CodeCarbon's factor, from the European Environment Agency.")
    tree_months: Amount = Field(description="How long a tree takes to absorb the carbon, by Green Algorithms' factor.")
    london_paris_flights: Amount = Field(description="By Green Algorithms' factor.")
    tv_hours: Amount = Field(description="Of the energy, and not the carbon. By CodeCarbon's factor, from ADEME.")
    us_citizen_weeks: Amount = Field(description="By CodeCarbon's factor, from the IEA.")
    factors: dict[str, Amount]


class Overhead(Model):
    cpu_seconds: Amount = Field(description="cisizer's own, from its start-up to the finished report.")


class GridReport(Model):
    """The grid's part of a report, and all that `cisizer intensity` prints."""

    carbon_zone: str
    carbon_zone_choice: ZoneChoice | None = None
    carbon_intensity_g_per_kwh: Amount
    carbon_source: str
    intensity: Intensity
    credits: Items[Credit] = []
    warnings: Items[str] = []


class MachineReport(Hardware):
    """What `cisizer hardware` prints."""

    confidence: str
    vcpus: Vcpus
    scope: Scope
    scope_reason: str
    power_model: str
    covers: str = Field(description="What the model's watts cover, in plain words.")
    idle_watts: Amount
    full_load_watts: Amount
    rapl_domains: Items[str]
    rapl_fault: str | None
    gpus: Items[str]
    warnings: Items[str]


class Report(Model):
    """The energy that one CI job used, and the carbon that caused."""

    schema_version: Literal[1]
    cisizer_version: str | None = None
    run_id: str | None = Field(None, description="Unique to the recording; scoring it again keeps it.")
    enclosing_run_ids: Items[str] = Field([], description="The recordings that this one ran inside.")
    measured: bool = Field(True, description="False if the job was only described, as for `estimate`.")
    scored_time: Time | None = Field(None, description="When this report was made. Scoring it again renews it.")
    start_time: Time
    end_time: Time
    duration_seconds: Seconds
    sample_count: int = Field(ge=0, lt=2**63, description="How many readings were taken.")
    average_power_watts: Amount = Field(description="Before PUE.")
    energy_raw_kwh: Amount = Field(description="Before PUE.")
    pue: float = Field(ge=1, le=100)
    energy_kwh: Amount = Field(description="After PUE.")
    carbon_zone: str
    carbon_zone_choice: ZoneChoice | None = None
    carbon_intensity_g_per_kwh: Amount = Field(description="The energy-weighted mean over the job.")
    carbon_gco2eq: Amount = Field(description="Operational carbon: energy_kwh times the intensity.")
    carbon_gco2eq_range: tuple[Amount, Amount] | None = Field(None, description="An 80 % range.")
    carbon_source: str
    power_model: str
    power_error_factors: tuple[Amount, Amount] | None = Field(
        None, description="The 80 % range of the energy alone, as factors. It need not include 1."
    )
    assumed_host_utilization_percent: Amount | None = Field(
        None, description="How busy the power model takes a shared host to be, if it allows for neighbours."
    )
    methodology: str
    confidence: Literal["user-provided", "auto-detected", "generic-estimate"]
    cpu: Cpu
    memory: Memory | None = None
    hardware: Hardware
    intensity: Intensity
    steps: Items[Step] = Field([], description="They add up to the job. Without marks there is one, called `job`.")
    components: Items[Component] = Field([], description="They add up to the job.")
    programs: Items[Program] = Field(
        default_factory=no_items,
        description="Programs, heaviest first, then the other kinds. They add up to the job. Empty if not recorded.",
    )
    io: Io | None = None
    embodied: Embodied | None = None
    sci_gco2eq: Amount | None = Field(None, description="Operational plus embodied carbon, per run.")
    equivalents: Equivalents | None = None
    comparison: Comparison | None = None
    limits: Items[Limit] = []
    ci: CiJob | None = None
    exit_status: int | None = Field(
        None, ge=0, le=EXIT_STATUS, description="Of the command that `cisizer run` wrapped."
    )
    price_per_minute: Amount | None = Field(None, description="In US dollars, if `--price-per-minute` was given.")
    overhead: Overhead | None = None
    credits: Items[Credit] = []
    warnings: Items[str] = []
    timeline: Timeline | None = None
    recording: Recording | None = Field(None, description="What `cisizer score` needs to score it again.")

    @property
    def exceeds_a_limit(self) -> bool:
        return any(limit.exceeded for limit in self.limits)
