"""A journal in a form of bounded size. It is all that scoring needs, so a report carries it to be scored again."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from cisizer import limits
from cisizer.power.curve import LOADS
from cisizer.report.base import Amount, Bytes, Items, Model, Seconds, Vcpus, no_items

Fraction = Annotated[float, Field(ge=0, le=1)]
Scope = Literal["host", "cgroup", "process"]
ScopeBy = Literal["option", "own-machine", "system", "evidence", "description"]
DESCRIBED = "the job was described, not sampled"
"""The `scope_reason` of a job that was not measured."""
WHOLE_JOB = "job"
"""The name of the one step of a job without marks."""
BEFORE_FIRST_MARK = "(start)"
_FIRST_RELEASES_CAP_WARNING = "the job used more CPU time than "
_EARLIER_SCOPE_REASONS: dict[str, ScopeBy] = {
    "it was asked for": "option",
    "a hosted runner is a machine of the job's own": "own-machine",
    "it is the only scope on": "system",
    DESCRIBED: "description",
}
_NUMBER = r"[0-9]{1,20}(\.[0-9]{1,20})?"


class Listing(Model):
    """What `cisizer pull` learnt about the job from the platform's API."""

    name: str | None = Field(None, description="The API's name for the job.")
    start_unix_seconds: float = Field(ge=0, le=8e9)
    duration_seconds: Seconds = Field(description="Of the whole job, with the runner's set-up. This is what is billed.")
    replaced: dict[str, str | bool | None] = Field({}, description="What the report itself said, where that differs.")
    gave_price: bool = Field(False, description="Whether the report's price is that of `pull`, and not its own.")
    written_unix_seconds: float = Field(0.0, ge=0, description="When `pull` last changed a report that it downloaded.")
    is_guess: bool = Field(False, description="Whether another job of the run fits the report nearly as well.")


class CiJob(Model):
    """The job's identity on its platform."""

    platform: str
    hosted: bool = Field(False, description="Whether the platform's own hosted runner ran it.")
    runner_region: str | None = None
    runner_label: str | None = Field(None, description="The label or tag that chose the runner, where it is known.")
    runner_name: str | None = None
    os: Literal["linux", "windows", "macos"] | None = None
    repository: str | None = None
    repository_url: str | None = None
    repository_private: bool | None = None
    workflow: str | None = None
    workflow_file: str | None = None
    job: str | None = None
    job_id: str | None = None
    run_id: str | None = None
    attempt: str | None = None
    ref: str | None = None
    default_branch: str | None = None
    commit: str | None = None
    event: str | None = None
    url: str | None = None
    status: Literal["success", "failure", "cancelled"] | None = Field(None, description="Null if it is not known.")
    listing: Listing | None = None


class RaplDomain(Model):
    name: str
    kind: Literal["package", "dram"]
    range_uj: Amount


def _scope_by_of_earlier_release(header: dict[str, Any]) -> ScopeBy:
    reason = header.get("scope_reason", "")
    for start, by in _EARLIER_SCOPE_REASONS.items():
        if reason.startswith(start):
            return by
    return "evidence"


class Header(Model):
    """The first line of a journal."""

    run_id: str | None = None
    enclosing_run_ids: Items[str] = []
    start_unix_seconds: float = Field(ge=0, le=8e9)
    interval_seconds: float = Field(ge=0.01, le=limits.JOB_SECONDS)
    scope: Scope
    scope_reason: str
    scope_by: ScopeBy = Field(
        default_factory=_scope_by_of_earlier_release,
        description="What chose the scope: the user, a machine of the job's own, a system that has no other, "
        "any other evidence, or a description of a job that was not measured.",
    )
    vcpus: Vcpus
    host_cpus: Vcpus
    limited_by: Literal["quota", "cpuset", "affinity"] | None = None
    in_container: bool = False
    in_batch_job: bool = Field(False, description="Whether a cluster's scheduler, such as Slurm, placed the job.")
    shared_cgroup: Literal["container", "service"] | None = Field(
        None, description="What the counted cgroup is, if it is of a kind that several jobs share."
    )
    sees_command: bool = Field(False, description="Whether the command's processes could be followed as they ran.")
    outside_engine: str | None = Field(None, description="The sign of a container engine outside the job, if any.")
    host_memory_bytes: Bytes | None = None
    memory_limit_bytes: Bytes | None = None
    cpu: dict[str, str | Bytes | bool] | None = Field(None, description="Null if no machine was seen.")
    load_range: tuple[Fraction, Fraction] | None = Field(
        None, description="For a job that `pull` estimated: the least and the most that its mean load may have been."
    )
    ci: CiJob | None = None
    options: dict[str, str] = {}
    budgets: dict[Literal["energy_kwh", "carbon_gco2eq"], Amount] = {}
    rapl: Items[RaplDomain] = []
    rapl_fault: str | None = None
    gpu_counters: Items[str] = []
    gpu_gauges: Items[str] = []
    timed_steps: Items[tuple[Seconds, str]] = Field(default_factory=no_items, exclude=True)
    warnings: Items[str] = []

    @property
    def is_measured(self) -> bool:
        return self.scope_by != "description"


class Slice(Model):
    """A stretch of one step, within one period of the grid."""

    step: int = Field(ge=0)
    seconds: Seconds
    cpu_seconds: Amount
    load_seconds: tuple[Seconds, Seconds, Seconds, Seconds] = Field(
        description="Seconds at 0, 10, 50 and 100 % load. A sample between two loads is shared between them."
    )
    metered_joules: tuple[Amount, Amount, Amount] | None = Field(None, description="Package, DRAM and GPU.")
    cpu_levels: str = Field(
        "",
        pattern=rf"^({_NUMBER}@{_NUMBER}( |$))*$",
        max_length=10_000,
        description="SECONDS@CPUS for each level of CPU use. The loads for other vCPUs are worked out from these.",
    )

    def levels(self) -> list[tuple[float, float]]:
        """Seconds, each with the CPUs that were busy. Without `cpu_levels`, there is only the mean."""
        pairs = []
        for level in self.cpu_levels.split():
            seconds_text, cpus_text = level.split("@")
            pairs.append((float(seconds_text), float(cpus_text)))
        total = sum(seconds for seconds, _ in pairs)
        if total:
            return [(self.seconds * (seconds / total), cpus) for seconds, cpus in pairs]
        return [(self.seconds, self.cpu_seconds / self.seconds)] if self.seconds > 1e-9 else []


def mean_load(slices: Sequence[Slice]) -> float:
    seconds = sum(span.seconds for span in slices)
    busy = sum(load * share for span in slices for load, share in zip(LOADS, span.load_seconds, strict=True))
    return min(1.0, busy / seconds) if seconds else 0.0


class RecordedStep(Model):
    name: str
    peak_memory_bytes: Bytes | None = None
    programs: dict[str, Amount] | None = Field(None, description="CPU seconds by name. Null if none were recorded.")
    lighter_cpu_seconds: Amount = Field(0.0, description="Of the programs that are too light to be kept by name.")
    containers_cpu_seconds: Amount = 0.0
    io_bytes: Annotated[list[Bytes | None], Field(min_length=4, max_length=4)] | None = Field(
        None, description="Received, sent, read and written."
    )
    waited_for_downloads: tuple[Seconds, Bytes] | None = Field(
        None, description="For how long it did little but download, and how much came in that time."
    )


class Recording(Model):
    header: Header
    duration_seconds: Seconds
    sample_count: int = Field(ge=0, lt=2**63)
    vcpus: Vcpus = Field(description="What the loads are a share of.")
    p95_load: Fraction
    p95_cpus: Amount | None = Field(None, description="The same as busy CPUs, which may be more than `vcpus`.")
    host_cpu_seconds: Amount | None = None
    cgroup_cpu_seconds: Amount | None = Field(None, description="Of a cgroup other than the one that is counted.")
    command_cpu_seconds: Amount | None = None
    busy_cpus_afterwards: Amount | None = Field(None, description="In the second after the job, if it was watched.")
    longest_on_one_cpu: tuple[str, Seconds] | None = Field(
        None, description="The program that kept about one CPU busy for longest, with little else running."
    )
    throttled_share: Fraction | None = None
    oom_kills: int | None = Field(None, ge=0, lt=2**63)
    exit_status: int | None = Field(None, ge=0, le=limits.EXIT_STATUS)
    cancelled: bool = False
    peak_memory_bytes: Bytes | None = None
    mean_memory_bytes: Amount | None = None
    recorder_cpu_seconds: Amount | None = None
    rapl_fault: str | None = Field(None, description="Why the RAPL joules cannot be used.")
    steps: Items[RecordedStep] = Field(min_length=1)
    slices: Items[Slice] = Field(min_length=1, description="In order, without gaps.")
    point_seconds: Seconds = Field(gt=0)
    point_loads: list[Fraction] = Field(min_length=1, max_length=limits.CHART_POINTS)
    point_cpus: Items[Amount] = Field([], description="Busy CPUs. Empty unless they were more than `vcpus` at times.")
    point_package_watts: Items[Amount] = []
    point_dram_watts: Items[Amount] = []
    point_gpu_watts: Items[Amount] = []
    warnings: Items[str] = []

    @property
    def cpu_seconds(self) -> float:
        return sum(span.cpu_seconds for span in self.slices)

    @property
    def is_of_the_first_release(self) -> bool:
        return self.p95_cpus is None

    @property
    def loads_are_the_hosts(self) -> bool:
        """Under host scope, the first release stored loads as a share of the host's CPUs, whatever the vCPUs."""
        return self.is_of_the_first_release and self.header.scope == "host" and self.header.is_measured

    def upgraded(self) -> "Recording":
        """The first release stored its warning of too few vCPUs. Now the slices hold that fact, for any vCPUs."""
        if not self.is_of_the_first_release:
            return self
        lasting = [text for text in self.warnings if not text.startswith(_FIRST_RELEASES_CAP_WARNING)]
        return self.model_copy(update={"warnings": lasting})

    @model_validator(mode="after")
    def _parts_agree(self) -> "Recording":
        if any(part.step >= len(self.steps) for part in self.slices):
            raise ValueError("a slice belongs to no step")
        if abs(sum(part.seconds for part in self.slices) - self.duration_seconds) > 0.01:
            raise ValueError("the slices do not add up to the duration")
        return self
