"""Sums the attempts of one pipeline, gives each job the gate's verdict, and holds the total to the limits."""

import collections
import math
import os
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from pydantic import Field

from cisizer import attempts
from cisizer.attempts import Attempt, Claim, PipelineRecords
from cisizer.errors import InputError
from cisizer.gate.baseline import ONLY_PART, EarlierRuns, Part, parts_in
from cisizer.gate.normalize import NEGLIGIBLE
from cisizer.gate.verdict import verdict
from cisizer.history.totals import Totals, added, totals_of
from cisizer.options.settings import Settings
from cisizer.report.base import Model
from cisizer.report.identity import Job, ListedJob, assumes_its_zone, has_failed, job_named_by
from cisizer.report.model import Comparison, Credit, Limit, Location, Report
from cisizer.report.recording import CiJob
from cisizer.report.shelf import Shelf
from cisizer.scoring.slips import budget_slips
from cisizer.text import counted, well_formed

MOST_REPORTS = 5000


class PipelineJob(Model):
    """A job's last attempt."""

    name: str
    status: str | None
    url: str | None
    measured: bool
    duration_seconds: float
    energy_kwh: float
    carbon_gco2eq: float
    attempts: int
    change_percent: float | None = Field(None, description="Of work: of energy, on the baseline's hardware.")
    noise_percent: float | None = None
    other_cpu_model: str | None = Field(None, description="The job's chip, if its baseline had another.")
    location: Location | None = Field(None, description="Where most of its increase is.")
    blamed_for: Literal["growth", "size"] | None = Field(None, description="Set if it took the total over a limit.")
    notes: list[str] = Field([], description="About the comparison, as `cisizer compare` gives them.")
    warnings: list[str]


class UnmeasuredJob(Model):
    name: str
    status: str | None
    url: str | None


class Pipeline(Model):
    repository: str | None
    workflow: str | None
    run_id: str | None
    commit: str | None
    totals: Totals = Field(description="Of every attempt: the jobs and the waste together.")
    jobs: list[PipelineJob]
    waste: Totals = Field(description="The earlier attempts of jobs that were run again.")
    wasted_attempts: int
    not_measured: list[UnmeasuredJob]
    compared_jobs: int
    change_percent: float | None = Field(description="Of the compared jobs together.")
    noise_percent: float = Field(description="How large a change the baseline's own variation could explain.")
    baseline_runs: int = Field(description="The most earlier runs that any job was compared with.")
    limits: list[Limit]
    methodologies: list[str]
    confidences: list[str]
    credits: list[Credit]
    warnings: list[str]

    @property
    def exceeds_a_limit(self) -> bool:
        return any(limit.exceeded for limit in self.limits)


class _Figures(NamedTuple):
    """What is kept in memory of each report."""

    totals: Totals
    methodology: str
    confidence: str
    credits: tuple[Credit, ...]
    assumed_zone: str | None


class _Change(NamedTuple):
    baseline_kwh: float
    percent: float
    noise_percent: float
    baseline_runs: int


class _Judged(NamedTuple):
    change: _Change | None
    notes: list[str]
    other_cpu_model: str | None = None
    location: Location | None = None


class _Row(NamedTuple):
    """Reports that share a name share a row."""

    attempts: list[Attempt]
    claims: list[Claim]


def summarize_pipeline(
    records: Iterable[Report | ListedJob],
    settings: Settings,
    *,
    baseline: Iterable[Report] | None = None,
    listed_jobs: Sequence[ListedJob] = (),
) -> Pipeline:
    """Of records from several pipelines, only the newest one's count.

    `listed_jobs` are all the attempts that the platform lists for it. Without `baseline`, that of the settings is read.
    """
    pile = _Pile(records)
    own, warnings = pile.newest_pipeline()
    own.listed.extend(listed_jobs)
    found = attempts.attempts_in(own, is_one_pipeline=True, lists_every_job=bool(listed_jobs))
    claims = [claim for attempt in found for claim in attempt.claims]
    rows = _rows(found)
    judge = _Judge(pile.shelf, found, own.run_id)
    warnings += judge.read_baseline(baseline, settings.baseline)
    verdicts = [judge.verdict_on(row) for row in rows]
    changes = [judged.change for judged in verdicts if judged.change]
    whole = _together(changes)

    totals = pile.totals(claims)
    limits = [Limit.of(name, limit, getattr(totals, name)) for name, limit in settings.budgets().items()]
    has_baseline = baseline is not None or settings.baseline is not None
    if whole and settings.max_increase is not None:
        limits.append(Limit.of("increase_percent", max(settings.max_increase, whole.noise_percent), whole.percent))
    elif has_baseline and not whole and not judge.has_failed_to_read:
        warnings.append(judge.why_nothing_was_compared())
    elif settings.max_increase is not None and not has_baseline:
        warnings.append("--max-increase is not checked, as no --baseline was given")
    figures = pile.figures_of(claims)
    warnings += [*budget_slips(settings), *_missing_attempts(found), *_default_zone_warnings(figures)]
    warnings += attempts.doubts_about_runs(pile.runs.tied, _guessed_runs(found))

    jobs = [_job(row, judged, pile) for row, judged in zip(rows, verdicts, strict=True)]
    jobs = _with_blame(jobs, [judged.change for judged in verdicts], limits, totals)
    wasted = [attempt for attempt in found if attempt.is_repeated and attempt.claims]
    ci = _ci_of_the_pipeline(claims)
    return Pipeline(
        repository=ci.repository,
        workflow=ci.workflow,
        run_id=ci.run_id,
        commit=ci.commit,
        totals=totals,
        jobs=sorted(jobs, key=lambda job: (-job.energy_kwh, job.name)),
        waste=pile.totals([claim for attempt in wasted for claim in attempt.claims]),
        wasted_attempts=len(wasted),
        not_measured=[
            UnmeasuredJob(name=attempt.ci.job or Job().label, status=attempt.status, url=attempt.ci.url)
            for attempt in found
            if not (attempt.claims or attempt.is_repeated)
        ],
        compared_jobs=len(changes),
        change_percent=whole.percent if whole else None,
        noise_percent=whole.noise_percent if whole else 0.0,
        baseline_runs=whole.baseline_runs if whole else 0,
        limits=limits,
        methodologies=sorted({each.methodology for each in figures}),
        confidences=sorted({each.confidence for each in figures}),
        credits=list(dict.fromkeys(credit for each in figures for credit in each.credits)),
        warnings=warnings,
    )


def _ci_of_the_pipeline(claims: list[Claim]) -> CiJob:
    """The first account that names the pipeline, or else the first of all."""
    for claim in claims:
        if claim.ci.run_id:
            return claim.ci
    return claims[0].ci if claims else attempts.NO_CI


class _Pile:
    """All that was read."""

    def __init__(self, records: Iterable[Report | ListedJob]) -> None:
        self.shelf = Shelf()
        self._figures: list[_Figures] = []
        self._listed: list[ListedJob] = []
        known_credits: dict[Credit, Credit] = {}
        claims = []
        for record in records:
            if isinstance(record, ListedJob):
                self._listed.append(record)
                continue
            if len(self.shelf) == MOST_REPORTS:
                advice = "`cisizer history` takes any number"
                raise InputError(f"a pipeline can have at most {MOST_REPORTS:,} reports: {advice}")
            claim = attempts.claim_of(record, self.shelf.append(record))
            claims.append(claim)
            totals = Totals(
                runs=1,
                estimated_runs=not claim.measured,
                duration_seconds=record.duration_seconds,
                cpu_seconds=record.cpu.cpu_seconds,
                energy_kwh=record.energy_kwh,
                carbon_gco2eq=record.carbon_gco2eq,
                carbon_gco2eq_range=record.carbon_gco2eq_range,
                embodied_gco2eq=record.embodied.carbon_gco2eq if record.embodied else None,
            )
            credits = tuple(known_credits.setdefault(credit, credit) for credit in record.credits)
            zone = record.carbon_zone if assumes_its_zone(record) else None
            self._figures.append(_Figures(totals, record.methodology, record.confidence, credits, zone))
        self.runs = attempts.each_run_once(claims)

    def newest_pipeline(self) -> tuple[PipelineRecords, list[str]]:
        """The one that began last, with the reports that name none. Also a warning if there are others."""
        found = [each for each in attempts.pipelines(self.runs.claims, self._listed) if each.claims]
        named = sorted((each for each in found if each.run_id), key=lambda each: (each.start, each.run_id))
        newest = named[-1:]
        own = newest + [each for each in found if not each.run_id]
        claims = [claim for each in own for claim in each.claims]
        records = PipelineRecords(claims, [job for each in own for job in each.listed])
        if len(named) <= 1:
            return records, []
        return records, [
            f"the reports are of {len(named)} pipelines, so only the newest, {records.run_id}, is summed: "
            "`cisizer history` sums them all"
        ]

    def figures_of(self, claims: Iterable[Claim]) -> list[_Figures]:
        return [self._figures[claim.position] for claim in claims]

    def totals(self, claims: Iterable[Claim]) -> Totals:
        parts = [each.totals for each in self.figures_of(claims)]
        totals = totals_of(added(parts))
        has_every_range = all(part.carbon_gco2eq_range for part in parts)
        return totals if has_every_range else totals.model_copy(update={"carbon_gco2eq_range": None})


class _Judge:
    """Puts each report of the jobs' last attempts through the gate that `cisizer compare` uses."""

    def __init__(self, shelf: Shelf, found: list[Attempt], pipeline_id: str | None) -> None:
        self._shelf = shelf
        self._pipeline_id = pipeline_id
        self._parts = parts_in(found)
        self._jobs = [job_named_by(claim.ci) for each in found if not each.is_repeated for claim in each.claims]
        self._earlier: EarlierRuns | None = None
        self.has_failed_to_read = False

    def read_baseline(self, reports: Iterable[Report] | None, path: str | None) -> list[str]:
        """Returns warnings. A first pipeline has no baseline yet, which is no error."""
        if reports is None and path is None:
            return []
        self._earlier = EarlierRuns(self._jobs)
        if reports is not None:
            self._earlier.add(reports)
        elif path and (os.path.isfile(path) or (os.path.isdir(path) and _holds_anything(path))):
            try:
                self._earlier.read(path)
            except InputError as error:
                self.has_failed_to_read = True
                return [f"there is no baseline to compare with: {well_formed(str(error))}"]
        return self._earlier.skips

    def why_nothing_was_compared(self) -> str:
        if self._earlier is None or self._earlier.is_empty:
            return "no job has a baseline to compare with yet"
        return "no job is compared with the baseline, as each has failed, was estimated, or has no earlier run like it"

    def verdict_on(self, row: _Row) -> _Judged:
        """A job that failed did only part of its work, and an estimate says nothing of it."""
        if self._earlier is None or not all(claim.measured for claim in row.claims):
            return _Judged(None, [])
        has_row_failed = any(attempt.stated_status in attempts.FAILED for attempt in row.attempts)
        parts = []
        for claim in row.claims:
            report = self._shelf[claim.position]
            # A command that passed has done its work, and so has a job that only a limit failed.
            has_finished = report.exit_status == 0 or report.exceeds_a_limit
            if has_failed(report) or (has_row_failed and not has_finished):
                return _Judged(None, [])
            named = report.model_copy(update={"ci": claim.ci}) if claim.ci.platform else report
            parts.append(self._judged(self._earlier, named, self._parts[claim.position]))
        changes = [part.change for part in parts if part.change]
        return _Judged(
            change=_together(changes) if len(changes) == len(parts) else None,
            notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
            other_cpu_model=next((part.other_cpu_model for part in parts if part.other_cpu_model), None),
            location=max(parts, key=lambda part: _added_kwh(part.change)).location,
        )

    def _judged(self, earlier: EarlierRuns, report: Report, part: Part) -> _Judged:
        baseline = earlier.baseline_of(report, part, self._pipeline_id)
        if baseline is None:
            if part == ONLY_PART or not earlier.baseline_of(report, ONLY_PART, self._pipeline_id):
                return _Judged(None, [])
            note = f"the increase is not judged, as no earlier pipeline has {part.among} reports of this name"
            return _Judged(None, [f"{note}: give each its own job name"])
        comparison, limits = verdict(baseline, report, 0.0)
        chips = {run.hardware.cpu_model for run in baseline.runs}
        other_chip = None if report.hardware.cpu_model in chips else report.hardware.cpu_model
        return _Judged(_change_in(comparison) if limits else None, comparison.notes, other_chip, comparison.location)


def _holds_anything(folder: str) -> bool:
    return any(names for _, _, names in os.walk(folder))


def _change_in(comparison: Comparison) -> _Change:
    baseline_kwh = comparison.energy_kwh.baseline
    if comparison.energy_kwh.change_percent is None and comparison.increase_percent:
        # The baseline did next to nothing, so the percentage is of the allowance for the clock.
        baseline_kwh = 100 * comparison.energy_causes_kwh.work / comparison.increase_percent
    return _Change(baseline_kwh, comparison.increase_percent, comparison.noise_percent, comparison.baseline_runs)


def _together(changes: list[_Change]) -> _Change | None:
    """Each job weighs as much as its baseline's energy. Their noise is independent, so it partly cancels."""
    baseline_kwh = sum(change.baseline_kwh for change in changes)
    if baseline_kwh <= NEGLIGIBLE:
        return None
    percent = sum(change.percent * change.baseline_kwh for change in changes) / baseline_kwh
    noise_percent = math.hypot(*(change.noise_percent * change.baseline_kwh for change in changes)) / baseline_kwh
    return _Change(baseline_kwh, percent, noise_percent, max(change.baseline_runs for change in changes))


def _added_kwh(change: _Change | None) -> float:
    return change.baseline_kwh * change.percent / 100 if change else 0.0


def _with_blame(
    jobs: list[PipelineJob], changes: list[_Change | None], limits: list[Limit], totals: Totals
) -> list[PipelineJob]:
    """Marks the fewest jobs whose growth explains an exceeded limit. If growth does not, it marks the heaviest job."""
    baseline_kwh = sum(change.baseline_kwh for change in changes if change)
    by_growth = sorted(range(len(jobs)), key=lambda place: _added_kwh(changes[place]), reverse=True)
    blamed: dict[int, str] = {}
    for limit in limits:
        if not (limit.exceeded and jobs):
            continue
        if limit.name == "increase_percent":
            excess_kwh = baseline_kwh * (limit.actual - limit.limit) / 100
        else:
            excess_kwh = totals.energy_kwh * (1 - limit.limit / limit.actual)
        grown = []
        for place in by_growth:
            if excess_kwh > NEGLIGIBLE and _added_kwh(changes[place]) > 0:
                grown.append(place)
                excess_kwh -= _added_kwh(changes[place])
        if excess_kwh <= NEGLIGIBLE:
            blamed |= dict.fromkeys(grown, "growth")
        else:
            heaviest = max(range(len(jobs)), key=lambda place: getattr(jobs[place], limit.name))
            blamed.setdefault(heaviest, "size")
    return [job.model_copy(update={"blamed_for": blamed.get(place)}) for place, job in enumerate(jobs)]


def _rows(found: list[Attempt]) -> list[_Row]:
    rows: dict[object, _Row] = collections.defaultdict(lambda: _Row([], []))
    for attempt in found:
        if attempt.is_repeated:
            continue
        for claim in attempt.claims:
            row = rows[job_named_by(claim.ci) if claim.ci.job else attempt]
            row.claims.append(claim)
            if not row.attempts or row.attempts[-1] is not attempt:
                row.attempts.append(attempt)
    return list(rows.values())


def _job(row: _Row, judged: _Judged, pile: _Pile) -> PipelineJob:
    attempt = row.attempts[0]
    first = row.claims[0]
    is_whole_job = len(row.attempts) == 1 and len(row.claims) == len(attempt.claims)
    totals = pile.totals(row.claims)
    warnings = (warning for claim in row.claims for warning in pile.shelf[claim.position].warnings)
    return PipelineJob(
        name=(attempt.ci.job if is_whole_job else first.ci.job) or Job().label,
        status=_status(row),
        url=(attempt.ci.url if len(row.attempts) == 1 else None) or first.ci.url,
        measured=not totals.estimated_runs,
        duration_seconds=totals.duration_seconds,
        energy_kwh=totals.energy_kwh,
        carbon_gco2eq=totals.carbon_gco2eq,
        attempts=max(each.count_with_reports for each in row.attempts),
        change_percent=judged.change.percent if judged.change else None,
        noise_percent=judged.change.noise_percent if judged.change else None,
        other_cpu_model=judged.other_cpu_model,
        location=judged.location if judged.change else None,
        notes=judged.notes,
        warnings=list(dict.fromkeys(warnings)),
    )


def _status(row: _Row) -> str | None:
    """The worst of its attempts. If nothing says how the job ended, it is that of its commands."""
    statuses = {attempt.stated_status for attempt in row.attempts}
    if None in statuses:
        for claim in row.claims:
            if claim.exit_status is not None:
                statuses.add("failure" if claim.exit_status else "success")
    return attempts.worst_status(statuses)


def _guessed_runs(found: list[Attempt]) -> int:
    """Jobs that the platform does not list share a row anyway, so a guess among them matters only for the waste."""
    has_waste = any(attempt.is_repeated for attempt in found)
    return sum(len(attempt.claims) for attempt in found if attempt.is_guess and (attempt.listed or has_waste))


def _missing_attempts(found: list[Attempt]) -> list[str]:
    """On GitHub, "Re-run all jobs" can hide what the earlier attempts stored."""
    count = sum(attempt.is_repeated and not attempt.claims for attempt in found)
    if count:
        return [f"the total leaves out {counted(count, 'earlier attempt')} of jobs that were run again"]
    numbers = {attempt.ci.attempt for attempt in found}
    if numbers and numbers.isdisjoint((None, "0", "1")):
        return ["the total leaves out the first attempt of this pipeline, of which there is no report"]
    return []


def _default_zone_warnings(figures: list[_Figures]) -> list[str]:
    zones = [each.assumed_zone for each in figures if each.assumed_zone]
    if not zones:
        return []
    return [
        f"{len(zones)} of the {len(figures)} reports use the default zone, {zones[0]}, "
        "because nothing said where they ran: set --carbon-zone"
    ]
