"""What `cisizer history` finds, which is also its JSON."""

from datetime import date, datetime
from typing import Literal, NamedTuple

from pydantic import Field, SkipValidation

from cisizer.history.runs import Run
from cisizer.history.totals import Cost, Group, PeriodTotals, Row, Totals
from cisizer.report.base import Model
from cisizer.report.model import Credit, Location


class Trend(Model):
    """The days up to the newest run, against as many before them."""

    period_days: int
    earlier: Totals
    recent: Totals
    energy_change_percent: float | None
    carbon_change_percent: float | None
    energy_per_run_change_percent: float | None
    work_per_run_change_percent: float | None = Field(description="The jobs' own, weighed by their earlier energy.")


class Advice(Model):
    kind: Literal["smaller-runner", "larger-runner", "cleaner-hour", "cleaner-region"]
    subject: str = Field(description="A job, or a cloud region.")
    action: str
    evidence: str
    suggested: dict[str, float | str | list[int] | list[str]]
    runs: int = Field(description="Those that the evidence and the saving rest on.")
    saving_percent: float = Field(description="Of those runs' carbon.")
    saving_kwh_per_run: float
    saving_gco2eq_per_run: float
    saving_minutes_per_run: float = Field(0.0, description="Below 0 if more minutes would be billed.")
    saving_usd_per_run: float | None = None
    monthly_saving: Cost | None = None
    predicted_duration_seconds: float | None = Field(None, description="On the smaller runner.")
    url: str | None = Field(None, description="Of a run that shows the evidence.")
    cloud_region: str | None = Field(None, description="Where the job runs, for advice on its hour.")


class JobChange(Model):
    """A lasting step in a job's work on the default branch."""

    job: str
    subject: str = Field(description="The job with its repository and workflow.")
    repository: str | None
    workflow: str | None
    commit: str | None = Field(description="The first one that was measured at the new level.")
    previous_commit: str | None
    time: datetime
    change_percent: float
    duration_before_seconds: float
    duration_after_seconds: float
    new_hardware: bool
    location: Location | None = Field(None, description="Where most of a rise is.")
    url: str | None
    monthly_saving: Cost | None = Field(description="From undoing a rise that still holds.")


class WasteRow(Row):
    monthly: Cost


class Waste(Totals):
    """The runs that failed, were cancelled, or were run again although they are not known to have failed."""

    failed: Totals = Totals()
    cancelled: Totals = Totals()
    repeated: Totals = Totals()
    repeated_runs_without_status: int = Field(0, description="Those of `repeated` that are not known to have passed.")
    runner_minutes: float
    usd: float | None
    monthly: Cost
    jobs: list[WasteRow]


class Priority(Model):
    kind: str = Field(description="A kind of advice, `change` or `waste`.")
    subject: str
    action: str
    evidence: str
    monthly_saving: Cost | None
    url: str | None
    location: Location | None = None
    alternatives: list["Priority"] = Field([], description="For the same runs, so their savings do not add up.")


class JobSeries(NamedTuple):
    """What the page needs to chart one job."""

    row: Row
    runs: list[Run]
    changes: list[JobChange]


class Basis(Model):
    """What the totals rest on. Each list of rows adds up to them."""

    metered_energy_kwh: float = Field(description="The part that a meter gave. The rest comes from a power model.")
    coverage: list[Row] = Field(description="By what the energy covers, such as the CPU only.")
    power_models: list[Row]
    grid_sources: list[Row]
    runners: list[Row] = Field(description="`hosted` by the platform, in a `cloud` region, or `other`.")
    assumed_zones: list[Row] = Field(description="Only the runs for which nothing said where they ran.")
    unknown_zones: list[Row] = Field(description="Only the runs whose zone has no data, as after a typing mistake.")
    usual_zones: list[Row] = Field(description="Only the hosted runs that are placed in their platform's usual zone.")
    runs_with_an_unexplained_zone: int = Field(description="Their reports do not say how the zone was chosen.")
    pue_range: tuple[float, float]
    litres_per_kwh: float | None
    runs_with_embodied: int
    runs_without_a_range: int = Field(description="They are given the mean range of the others.")
    runs_with_an_older_range: int = Field(description="Stored before the ranges were measured on ordinary machines.")
    runs_not_rescored: int = Field(description="They have no recording, so they keep their own figures.")
    rescoring_warnings: dict[str, int] = Field(description="Each with its number of runs.")
    credits: list[Credit]


class History(Model):
    totals: Totals
    since: date | None
    until: date | None
    by: list[str]
    groups: list[Group]
    teams: list[Group]
    basis: Basis
    first_start_time: datetime
    last_start_time: datetime
    estimated_energy_kwh: float = Field(description="The part of the total that was not measured.")
    default_zone_runs: int = Field(description="The runs for which nothing said where they ran.")
    runner_minutes: float
    usd: float | None = Field(description="Of the runs that have a price.")
    priced_runner_minutes: float = Field(description="Those that `usd` is for.")
    unpriced_runs: int
    attempts: int = Field(description="How many times a job ran. One with several recordings is several runs.")
    prices_date: str = Field(description="Of the hosted runners' list prices.")
    recent_days: float = Field(description="The days that the monthly figures are scaled from.")
    monthly: Cost = Field(description="What all the runs cost in a month, which the savings can be held against.")
    trend: Trend | None
    priorities: list[Priority]
    changes: list[JobChange]
    waste: Waste
    repositories: list[Row]
    workflows: list[Row]
    jobs: list[Row]
    steps: list[Row]
    months: list[Row]
    methods: list[Row] = Field(description="By power model, source of the grid intensity, and confidence.")
    timeline: PeriodTotals
    advice: list[Advice]
    duplicates: int = Field(description="Further copies of runs, which were not counted.")
    nested_runs: int = Field(description="Runs that were not counted, as a recording that encloses them was.")
    ambiguous_runs: int = Field(description="Runs whose copies differ and do not say which was scored last.")
    guessed_runs: int = Field(description="Runs that may be of another job than the one that they are taken to be of.")
    jobs_without_figures: int = Field(description="Jobs that `pull` listed, with neither a report nor an estimate.")
    skipped_count: int
    skipped: list[str]
    further: list[Priority] = Field(exclude=True)
    series: list[SkipValidation[JobSeries]] = Field(exclude=True)
