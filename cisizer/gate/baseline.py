"""Chooses the runs that a report is compared with. `compare`, a job's own limit and `pipeline` all ask here.

1. The runs are those with the same repository, workflow and job name. A GitLab pipeline's name is ignored, as it often
   varies. If there are none, `frontend / build` matches runs stored as `build`, and then a name alone is enough where
   one side has no repository or workflow. If one side names no job, the runs are used if they are all of one job.
2. Runs that failed or were cancelled are left out, and so is the current run and any run around it or inside it.
3. Those are preferred that are like the current one in being measured, in scope, in being inside another recording,
   and in their meters.
4. The newest are kept. If enough of them had the current run's CPU model and vCPUs, only those are.
"""

import collections
import itertools
import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cisizer import attempts
from cisizer.attempts import NO_CI, Claim, Kinship, claim_of, kinship
from cisizer.errors import InputError
from cisizer.gate.normalize import meters
from cisizer.report.identity import Job, has_failed, is_measured, job_named_by, job_of, run_key
from cisizer.report.model import Report
from cisizer.report.reader import Reader
from cisizer.report.shelf import Shelf

RECENT_RUNS = 10
ENOUGH_ON_ONE_MACHINE = 3
_HELD_PIPELINES = 3 * RECENT_RUNS  # More than are used, since a copy that is read later may show that one failed.


class Baseline(NamedTuple):
    runs: list[Report]
    """The newest first, and all of one scope. Never empty."""
    notes: list[str]


class Part(NamedTuple):
    """Which of a pipeline's reports with one name this is. They may be a job's steps, or the legs of a matrix."""

    place: int | None = 0
    """From 0 for the one with the least energy. None if one of them failed, which leaves their order unknown."""
    among: int = 1


ONLY_PART = Part()


class _Kind(NamedTuple):
    """How a run was recorded. Runs of one kind cannot push those of another out."""

    measured: bool
    scope: str
    nested: bool
    meters: frozenset[tuple[str, object]]


class _Run(NamedTuple):
    """An earlier run that passed."""

    claim: Claim
    kind: _Kind
    part: Part


class _Likeness(NamedTuple):
    """What an earlier run has in common with the current one. What matters most comes first."""

    job: Kinship
    both_or_neither_measured: bool
    scope: bool
    both_or_neither_nested: bool
    meters: bool


class _Alike:
    """Earlier runs of one likeness, the newest first."""

    def __init__(self, runs: list[_Run]) -> None:
        self.runs = sorted(runs, key=lambda run: (run.claim.start, run.claim.key), reverse=True)
        self._by_part = collections.defaultdict(list)
        for run in self.runs:
            self._by_part[run.part].append(run)

    def like(self, part: Part) -> list[_Run]:
        """The lightest of three is compared with the lightest of three, or else with a job that was never split."""
        if part == ONLY_PART:
            return self.runs
        if list(self._by_part) == [ONLY_PART]:
            return [run for run in self.runs if run.claim.ci.run_id]
        return [] if part.place is None else self._by_part.get(part, [])


def load_baseline(path: str, current: Report) -> Baseline:
    """A file of one report is taken as it is. From anything else come the recent runs of the same job."""
    earlier = EarlierRuns([job_of(current)])
    earlier.read(path)
    baseline = earlier.baseline_of(current)
    if baseline is None:
        raise InputError(f"{path} holds no other successful run of this job, {job_of(current).label}")
    return Baseline(baseline.runs, [*baseline.notes, *earlier.skips])


class EarlierRuns:
    """The recent runs of some jobs, from any number of reports."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        self.skips: list[str] = []
        self._jobs = list(jobs)
        self._jobs_by_name = collections.defaultdict(set)
        for job in self._jobs:
            for name in _names_it_may_have(job):
                self._jobs_by_name[name].add(job)
        self._shelf = Shelf()
        self._kinds: list[_Kind] = []
        self._held: dict[tuple[Job, _Kind, bool], dict[object, list[Claim]]] = collections.defaultdict(dict)
        self._only_report: Report | None = None
        self._passed: dict[str, list[_Run]] | None = None
        self._rankings: dict[tuple[Job, _Kind], list[_Alike]] = {}

    @property
    def is_empty(self) -> bool:
        return not (self._held or self._only_report)

    def read(self, path: str) -> None:
        """Raises InputError if there is no report at the path."""
        reader = Reader()
        reports = reader.reports(path)
        first = list(itertools.islice(reports, 2))
        if not first:
            raise InputError(reader.first_skip() or f"{path} is empty")
        if len(first) == 1 and len(self._jobs) == 1 and not os.path.isdir(path):
            self._only_report = first[0]
        self.add(itertools.chain(first, reports))
        if reader.skipped:
            self.skips.append(f"skipped in the baseline: {reader.first_skip()}")

    def add(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if self._is_wanted(report):
                self._hold(report)

    def baseline_of(self, current: Report, part: Part = ONLY_PART, pipeline_id: str | None = None) -> Baseline | None:
        """The runs of the same job that are most like the current one. None are of the pipeline with the given id."""
        only = self._only_report
        if only and not (pipeline_id and only.ci and only.ci.run_id == pipeline_id):
            return Baseline([only], list(_doubts(only, current)))
        runs = self._recent_runs(current, part, pipeline_id)
        if not runs:
            return None
        reports = _on_the_same_machine([self._shelf[run.claim.position] for run in runs], current)
        notes = list(_doubts(reports[0], current))
        if part == ONLY_PART and any(run.part != ONLY_PART for run in runs):
            name = job_of(reports[0]).name
            advice = "give each its own job name"
            notes.insert(0, f"the baseline mixes several jobs or steps that are all called {name}: {advice}")
        if part.among > runs[0].part.among:
            notes.append(f"the job now has {part.among} reports, and each is compared with the one that it had before")
        return Baseline(reports, notes)

    def _is_wanted(self, report: Report) -> bool:
        job = job_of(report)
        if job == Job() or "" in self._jobs_by_name:
            return True
        return any(kinship(report.ci or NO_CI, own) is not None for own in self._jobs_by_name.get(job.name, ()))

    def _hold(self, report: Report) -> None:
        """Only the newest pipelines of each job and kind are kept, so that memory does not grow with the folder."""
        kind = _kind_of(report)
        held = self._held[job_of(report), kind, has_failed(report)]
        pipeline = (report.ci and report.ci.run_id) or run_key(report)
        is_full = pipeline not in held and len(held) == _HELD_PIPELINES
        if is_full:
            last_starts = {each: max(claim.start for claim in claims) for each, claims in held.items()}
            oldest = min(last_starts, key=last_starts.__getitem__)
            if report.start_time.timestamp() < last_starts[oldest]:
                return
            del held[oldest]
        held.setdefault(pipeline, []).append(claim_of(report, self._shelf.append(report)))
        self._kinds.append(kind)

    def _recent_runs(self, current: Report, part: Part, pipeline_id: str | None) -> list[_Run]:
        """The newest first, and all of one scope."""
        own = claim_of(current)

        def is_usable(run: _Run) -> bool:
            is_of_own_pipeline = pipeline_id is not None and run.claim.ci.run_id == pipeline_id
            return run.claim.key != own.key and not _is_nested_pair(run.claim, own) and not is_of_own_pipeline

        for alike in self._ranked(job_of(current), _kind_of(current)):
            if any(map(is_usable, alike.runs)):
                runs = list(filter(is_usable, alike.like(part)))
                return [run for run in runs if run.kind.scope == runs[0].kind.scope][:RECENT_RUNS]
        return []

    def _ranked(self, job: Job, kind: _Kind) -> list[_Alike]:
        if self._passed is None:
            self._passed = collections.defaultdict(list)
            for run in self._passed_runs():
                self._passed[run.claim.ci.job or ""].append(run)
        if (job, kind) not in self._rankings:
            names = self._passed if job == Job() else {*_names_it_may_have(job), ""}
            runs = [run for name in names for run in self._passed.get(name, ())]
            self._rankings[job, kind] = _by_likeness(runs, job, kind)
        return self._rankings[job, kind]

    def _passed_runs(self) -> Iterator[_Run]:
        """A run that failed did only part of the work. A run inside another is kept: the current one may be too."""
        held = (claim for pipelines in self._held.values() for claims in pipelines.values() for claim in claims)
        claims, _ = attempts.best_copies(held)
        for pipeline in attempts.pipelines(claims):
            found = attempts.attempts_in(pipeline)
            parts = parts_in(found) if pipeline.run_id else {}
            for attempt in found:
                for claim in attempt.claims:
                    if attempt.stated_status not in attempts.FAILED and not claim.has_failed:
                        yield _Run(claim, self._kinds[claim.position], parts.get(claim.position, ONLY_PART))


def parts_in(pipeline: Iterable[attempts.Attempt]) -> dict[int, Part]:
    """By the position of each report of the jobs' last attempts."""
    same_name = collections.defaultdict(list)
    with_a_failure = set()
    for attempt in pipeline:
        if attempt.is_repeated:
            continue
        for claim in attempt.claims:
            name = (job_named_by(claim.ci), claim.measured, bool(claim.enclosing_ids))
            same_name[name].append(claim)
            if claim.has_failed or attempt.stated_status in attempts.FAILED:
                with_a_failure.add(name)
    parts = {}
    for name, claims in same_name.items():
        claims.sort(key=lambda claim: (claim.rank.energy_kwh, claim.key))
        is_order_known = len(claims) == 1 or name not in with_a_failure
        for place, claim in enumerate(claims):
            parts[claim.position] = Part(place if is_order_known else None, len(claims))
    return parts


def _names_it_may_have(job: Job) -> list[str]:
    """`a / b / c` may have been stored as `b / c` or as `c`."""
    names = job.name.split(" / ")
    return [" / ".join(names[first:]) for first in range(len(names))]


def _is_nested_pair(one: Claim, other: Claim) -> bool:
    return one.recording_id in other.enclosing_ids or other.recording_id in one.enclosing_ids


def _kind_of(report: Report) -> _Kind:
    devices = frozenset((name, meter.devices) for name, meter in meters(report).items())
    return _Kind(is_measured(report), report.cpu.scope, bool(report.enclosing_run_ids), devices)


def _by_likeness(runs: list[_Run], own_job: Job, own: _Kind) -> list[_Alike]:
    """The most alike first. Runs that lack the job's full name are used only if all are of one job."""
    knows_its_devices = all(devices for _, devices in own.meters)
    by_kinship = collections.defaultdict(list)
    for run in runs:
        related = kinship(run.claim.ci, own_job)
        if related is not None:
            by_kinship[related].append(run)
    by_likeness = collections.defaultdict(list)
    for related, relatives in by_kinship.items():
        mixes_callers = related == Kinship.WITHOUT_CALLER and any(run.part != ONLY_PART for run in relatives)
        if mixes_callers or len({job_named_by(run.claim.ci) for run in relatives}) > 1:
            continue
        for run in relatives:
            likeness = _Likeness(
                job=related,
                both_or_neither_measured=run.kind.measured == own.measured,
                scope=run.kind.scope == own.scope,
                both_or_neither_nested=run.kind.nested == own.nested,
                meters=knows_its_devices and run.kind.meters == own.meters,
            )
            by_likeness[likeness].append(run)
    return [_Alike(by_likeness[likeness]) for likeness in sorted(by_likeness, reverse=True)]


def _on_the_same_machine(runs: list[Report], current: Report) -> list[Report]:
    """Runs on the same chip are preferred, because a slower chip takes more CPU time for the same work."""
    alike = [run for run in runs if _machine(run) == _machine(current)]
    return alike if len(alike) >= ENOUGH_ON_ONE_MACHINE else runs


def _machine(report: Report) -> tuple[str | None, float]:
    return report.hardware.cpu_model, report.cpu.vcpus


def _doubts(run: Report, current: Report) -> Iterator[str]:
    job, own_job = job_of(run), job_of(current)
    if kinship(run.ci or NO_CI, own_job) == Kinship.WITHOUT_CALLER:
        yield f"the baseline's job is called only {job.name}, and is taken to be this one"
    elif job.name and own_job.name and job.name != own_job.name:
        yield f"the baseline is of another job, {job.label}"
    if job == Job() and own_job != Job():
        yield "the baseline names no job, and is taken to be of this one"
    if has_failed(run):
        yield "the baseline's run failed or was cancelled, so it may have done only part of the work"
    if is_measured(current) and not is_measured(run):
        yield "the baseline was estimated, not measured"
