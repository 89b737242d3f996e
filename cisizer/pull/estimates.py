"""Estimates the listed jobs that have no measured report, and counts what became of each job.

A job with n measured runs gets their mean load. Its range covers their lowest to their highest load, and reaches
1/(n+1) of the remaining way to idle and to full load. If they had a runner of another size, the job is taken to keep
the same number of CPUs busy.
"""

import collections
import hashlib
import math
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from cisizer.attempts import is_partly_measured, server_of
from cisizer.pull.freeze import Freeze
from cisizer.pull.past_jobs import PastJob, Repository, iso_month
from cisizer.pull.pull_progress import Progress
from cisizer.pull.pull_state import PullState
from cisizer.pull.runner_labels import Runner, Runners, listed_label
from cisizer.pull.stored_reports import ReportFolder, stored_claim
from cisizer.report.identity import Job, ListedJob
from cisizer.report.model import Intensity
from cisizer.report.recording import CiJob, Listing
from cisizer.scoring.allocation import BYTES_PER_GB
from cisizer.scoring.grid import PeriodLookUp, method_rank
from cisizer.scoring.score import score_estimate
from cisizer.scoring.zone import choose_zone
from cisizer.text import counted
from cisizer.version import __version__
from providers.series import DAY

# Green Coding measured 38 to 42 % on GitHub's runners, in "Inherent variability in energy testing of CI pipelines".
ASSUMED_LOAD = 0.4
NEAREST_RUNS = 20
GPU_WARNING = "the runner has a GPU, whose energy is left out"
_PERIOD_SECONDS = 28 * DAY
_MOST_LABELS = 1000
_MOST_WARNINGS = 10
_IN_SCOPE = "+repository IN pulled AND start >= ? AND start < ?"


@dataclass
class Time:
    jobs: int = 0
    seconds: float = 0.0

    def add(self, job: PastJob) -> None:
        self.jobs += 1
        self.seconds += job.seconds


@dataclass
class Revision:
    """The jobs of one month whose stored carbon a pull has changed."""

    jobs: int = 0
    before_gco2eq: float = 0.0
    after_gco2eq: float = 0.0


@dataclass
class Tally:
    measured: Time = field(default_factory=Time)
    at_measured_load: Time = field(default_factory=Time)
    at_assumed_load: Time = field(default_factory=Time)
    unknown: dict[str, Time] = field(default_factory=dict)
    """By their runner's label."""
    partly_measured: int = 0
    guessed: int = 0
    kept_out: int = 0
    """The jobs that the folder lacks, and that `--freeze` keeps out."""
    in_default_zone: int = 0
    revisions: dict[str, Revision] = field(default_factory=dict)
    """By the name of each finished month."""
    warnings: collections.Counter[str] = field(default_factory=collections.Counter)
    """Of the estimates that were made this time."""


class _EarlierEstimate(NamedTuple):
    """What the state has noted of a job's estimate. Both are None if there has been none."""

    inputs: bytes | None
    """A hash of what it was made from."""
    grid_rank: int | None
    """None once its grid data cannot improve."""


class _Report(NamedTuple):
    """One of a job's measured reports. A second copy, or a run inside another, has no seconds and no carbon."""

    path: bytes
    claim: bytes
    is_guess: bool
    seconds: float
    carbon_gco2eq: float


class _Measurement(NamedTuple):
    start: float
    seconds: float
    workflow: str | None
    name: str | None
    label: str | None
    load: float
    vcpus: float
    cpu: bytes


class _Usual(NamedTuple):
    """What the measured runs of a job say about its other runs."""

    load: float
    load_range: tuple[float, float]
    runs: int
    names: dict[str, str]
    """Its workflow and job, as its measured reports call them."""
    cpu: Any


class Estimator:
    def __init__(
        self, state: PullState, folder: ReportFolder, runners: Runners, progress: Progress, freeze: Freeze
    ) -> None:
        self._freeze = freeze
        self._state = state
        self._folder = folder
        self._runners = runners
        self._progress = progress
        self._revisions: dict[str, Revision] = collections.defaultdict(Revision)
        self._grid = PeriodLookUp()
        self._usual = lru_cache(maxsize=2048)(self._find_usual)

    def estimate(self, repositories: Sequence[Repository], since: float) -> Tally:
        """An estimate is made again only if something that it rests on has changed."""
        self._usual.cache_clear()
        self._state.execute("CREATE TEMP TABLE IF NOT EXISTS pulled (repository PRIMARY KEY)")
        for repository in repositories:
            self._state.execute("INSERT OR IGNORE INTO pulled VALUES (?)", (repository.key,))
        total = self._state.one(f"SELECT count(*) FROM jobs WHERE {_IN_SCOPE}", since, math.inf)
        self._progress.begin("Estimating jobs", total)
        tally = Tally(revisions=self._revisions)
        for job, earlier in self._jobs(since):
            self._account_for(job, earlier, tally)
            self._progress.advance()
        self._folder.write_listed_jobs()
        return tally

    def _account_for(self, job: PastJob, earlier: _EarlierEstimate, tally: Tally) -> None:
        runner = self._runners.of(job)
        is_frozen = self._freeze.holds(job)
        query = "SELECT path, claim, is_guess, counts * (end - start), counts * carbon FROM measurements"
        rows = self._state.execute(f"{query} WHERE job_repository = ? AND job = ?", (job.repository_key, job.id))
        reports = list(map(_Report._make, rows))
        has_estimate = self._folder.has_estimate(job)
        record = None
        if reports:
            _count_measured(job, reports, tally)
            record = None if is_frozen else self._keep_measured(job, reports)
        elif is_frozen and runner and not has_estimate:
            tally.kept_out += 1
        elif runner or has_estimate:  # An earlier pull may have described its runner.
            self._keep_estimate(job, runner, earlier, tally, is_frozen=is_frozen)
        else:
            label = listed_label(job)
            has_room = label in tally.unknown or len(tally.unknown) < _MOST_LABELS
            tally.unknown.setdefault(label if has_room else "(other labels)", Time()).add(job)
            record = job.listed()
        if not is_frozen:
            self._state.save_record(job, record)

    def _jobs(self, since: float) -> Iterator[tuple[PastJob, _EarlierEstimate]]:
        """In order of time, with the grid's period set for each. The last two days are still being published."""
        recent = (time.time() // DAY - 1) * DAY
        while True:
            first = self._state.one(f"SELECT min(start) FROM jobs WHERE {_IN_SCOPE}", since, math.inf)
            if first is None:
                return
            day = first // DAY * DAY
            until = min(day + _PERIOD_SECONDS, recent) if day < recent else day + DAY
            self._grid.move_to(day, self._state.one(f"SELECT max(end) FROM jobs WHERE {_IN_SCOPE}", first, until))
            yield from self._jobs_between(first, until)
            since = until

    def _jobs_between(self, since: float, until: float) -> Iterator[tuple[PastJob, _EarlierEstimate]]:
        """In batches, so that the caller may change the table. Each begins after the last job of the one before."""
        query = (
            f"SELECT start, rowid, facts, inputs, grid_rank FROM jobs WHERE {_IN_SCOPE} "
            "AND (start > ? OR rowid > ?) ORDER BY start, rowid LIMIT 200"
        )
        last_start, last_row_id = since, 0
        while True:
            rows = self._state.execute(query, (last_start, until, last_start, last_row_id)).fetchall()
            if not rows:
                return
            for start, row_id, facts, inputs, grid_rank in rows:
                yield PastJob.model_validate_json(facts), _EarlierEstimate(inputs, grid_rank)
                last_start, last_row_id = start, row_id
            self._state.commit()

    def _keep_measured(self, job: PastJob, reports: list[_Report]) -> ListedJob | None:
        """Returns a record of the job if some of its reports are the user's own, which cannot carry one."""
        is_guess = any(report.is_guess for report in reports)
        if self._folder.has_estimate(job):
            self._note_revision(job, sum(report.carbon_gco2eq for report in reports))
            self._folder.remove_estimate(job)
        own = [
            each for each in reports if not self._folder.is_pulled(self._folder.path_of(each.path), job.repository_key)
        ]
        if not own:
            return None
        run_keys = sorted({stored_claim(report.claim).key for report in own})
        facts = {"run_keys": run_keys, "is_guess": is_guess, "usd_per_minute": self._runners.price_of(job)}
        return job.listed().model_copy(update=facts)

    def _note_revision(self, job: PastJob, carbon_gco2eq: float) -> None:
        """Call it before the job's estimate is replaced."""
        month = iso_month(job.start)
        if month >= iso_month(time.time()):
            return
        before = self._folder.estimated_grams(job)
        if before is not None and not math.isclose(before, carbon_gco2eq, rel_tol=1e-6):
            revision = self._revisions[month]
            revision.jobs += 1
            revision.before_gco2eq += before
            revision.after_gco2eq += carbon_gco2eq

    def _keep_estimate(
        self, job: PastJob, runner: Runner | None, earlier: _EarlierEstimate, tally: Tally, *, is_frozen: bool
    ) -> None:
        ci = job.ci
        vcpus = (runner.settings.stated_vcpus() if runner else None) or 1.0
        listed_as = Job(job.repository_name, ci.workflow or "", ci.job or "")
        usual = self._usual(server_of(ci), listed_as, job.start // DAY, ci.runner_label, vcpus)
        if usual.runs:
            tally.at_measured_load.add(job)
        else:
            tally.at_assumed_load.add(job)
        if runner is None or is_frozen:
            return
        settings = runner.settings
        listing = Listing(name=ci.job, start_unix_seconds=job.start, duration_seconds=job.seconds)
        ci = ci.model_copy(update={"hosted": runner.hosted, "os": runner.os, "listing": listing, **usual.names})
        if settings.carbon_intensity is None and choose_zone(settings, ci).choice.by == "default":
            tally.in_default_zone += 1
        header = _header(job, ci, runner, usual)
        basis = (__version__, header, usual.load, settings.method_texts())
        inputs = hashlib.sha256(orjson.dumps(basis, option=orjson.OPT_SORT_KEYS)).digest()[:12]
        if inputs == earlier.inputs and self._folder.has_estimate(job):
            if earlier.grid_rank is None:
                return
            intensity = self._grid(settings, ci, job.start, [job.seconds]).intensity
            if method_rank(intensity.method) >= earlier.grid_rank:
                return
        report = score_estimate(job.seconds, 100 * usual.load, job.start, settings, header, self._grid)
        self._note_revision(job, report.carbon_gco2eq)
        self._folder.write_estimate(job, report)
        self._state.execute(
            "UPDATE jobs SET inputs = ?, grid_rank = ? WHERE repository = ? AND id = ?",
            (inputs, _rank_if_provisional(report.intensity), job.repository_key, job.id),
        )
        for warning in report.warnings[1:]:  # The first says how the job was estimated.
            if warning in tally.warnings or len(tally.warnings) < _MOST_WARNINGS:
                tally.warnings[warning] += 1

    def _find_usual(self, server: str, job: Job, day: float, label: str | None, vcpus: float) -> _Usual:
        """From the measured runs that are nearest to the day, and those on the same runner if there are any."""
        noon = (day + 0.5) * DAY
        query = (
            "SELECT start, end - start, workflow, name, label, load, vcpus, cpu FROM measurements "
            "WHERE (repository_name, listed_workflow, listed_name) = (?, ?, ?) AND server IN ('', ?) "
            "AND trusted AND counts AND end > start"
        )
        runs = [
            _Measurement(*row)
            for side in ("start < ? ORDER BY start DESC", "start >= ? ORDER BY start")
            for row in self._state.execute(f"{query} AND {side} LIMIT {NEAREST_RUNS}", (*job, server, noon))
        ]
        if not runs:
            return _Usual(ASSUMED_LOAD, (0.0, 1.0), 0, {}, None)
        runs.sort(key=lambda run: (abs(run.start - noon), run.start, run.seconds, run.load))
        alike = [run for run in runs if run.label in (label, None)]
        runs = (alike or runs)[:NEAREST_RUNS]
        # On a runner of another size, the job may keep as many CPUs busy, or as large a share of them.
        loads = [run.load if alike else min(1.0, run.load * run.vcpus / vcpus) for run in runs]
        mean = sum(load * run.seconds for load, run in zip(loads, runs, strict=True)) / sum(run.seconds for run in runs)
        possible = loads + [run.load for run in runs]
        low, high = min(possible), max(possible)
        # Few runs show little of the spread, so the range reaches part of the way to idle and to full load.
        reach = 1 / (len(runs) + 1)
        load_range = (round(low * (1 - reach), 4), round(high + (1 - high) * reach, 4))
        cpu = orjson.loads(runs[0].cpu) if alike else None
        return _Usual(round(mean, 4), load_range, len(runs), _commonest_names(runs, job), cpu)


def _commonest_names(runs: list[_Measurement], listed_as: Job) -> dict[str, str]:
    workflow, name = statistics.mode((run.workflow, run.name) for run in runs)
    names = {}
    if workflow and listed_as.workflow:
        names["workflow"] = workflow
    if name:
        names["job"] = name
    return names


def _count_measured(job: PastJob, reports: list[_Report], tally: Tally) -> None:
    tally.measured.add(job)
    if any(report.is_guess for report in reports):
        tally.guessed += 1
    if is_partly_measured(job.seconds, sum(report.seconds for report in reports)):
        tally.partly_measured += 1


def _header(job: PastJob, ci: CiJob, runner: Runner, usual: _Usual) -> dict[str, object]:
    if usual.runs:
        origin = f"the load is the mean of {counted(usual.runs, 'measured run')} of the job"
    else:
        origin = f"the load of {100 * ASSUMED_LOAD:.0f} % is assumed"
    warnings = [f"this is an estimate: {origin}"]
    if runner.has_gpu:
        warnings.append(GPU_WARNING)
    return {
        "run_id": hashlib.sha256(f"{job.repository_key} {job.id}".encode()).hexdigest()[:32],
        "ci": ci.model_dump(exclude_none=True),
        "load_range": usual.load_range,
        "cpu": usual.cpu,
        "host_memory_bytes": runner.memory_gb and round(runner.memory_gb * BYTES_PER_GB),
        "warnings": warnings,
    }


def _rank_if_provisional(intensity: Intensity) -> int | None:
    """None unless a later pull may get better grid data."""
    has_failed = any(attempt.outcome not in ("ok", "no-token") for attempt in intensity.attempts)
    rank = method_rank(intensity.method)
    return rank if rank and (has_failed or rank <= method_rank("nowcast")) else None
