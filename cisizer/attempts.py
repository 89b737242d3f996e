"""Turns any pile of reports and API records into attempts. An attempt is one execution of one job on one server.

Everything that counts, sums, prices or compares reads attempts, and never matches names itself. The result does not
depend on the order of the records. There are four stages:

1. `each_run_once` merges the copies of a report, and leaves out the runs that lie inside another.
2. `pipelines` sorts the records by the workflow run or pipeline that they are of.
3. `attempts_in` gives each report of a pipeline its job: by id, and without one by its name and its times.
4. It then links each attempt to the one that it repeats.

Where the records allow two answers, the likelier is taken, and the attempt is marked as a guess.
"""

import bisect
import collections
import enum
import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from pydantic import ValidationError

from cisizer.report.identity import CopyRank, Job, ListedJob, copy_rank, is_measured, job_named_by, run_key
from cisizer.report.model import Report
from cisizer.report.recording import CiJob, Listing
from cisizer.text import counted

NO_CI = CiJob.model_construct(platform="")
FAILED = ("cancelled", "failure")

_CLOCK_SLACK_SECONDS = 30
_LONGEST_PAUSE_SECONDS = 60
"""Between two recordings that are taken to be parts of one job, when nothing else says so."""
_WITH_UNIQUE_IDS = ("github", "gitlab", "buildkite")
"""On one server of these platforms, no two pipelines and no two jobs have the same id."""
_FROM_THE_API = ("platform", "repository", "repository_url", "run_id", "job_id", "attempt", "event", "status")
"""For these the API's word wins over a report's. A job can still fail after its report was written."""
_RUNNER_FOR_ONE_JOB = re.compile(r"[0-9]{9}$")
"""GitHub gives each hosted runner a new number, as in `GitHub Actions 1000001234`."""
_HOST = re.compile(r"[a-z]+://(?:www\.)?([^/]+?)(?::80|:443)?(?:/|$)")


class Claim(NamedTuple):
    """What a report says about its run and its job."""

    position: int
    """The caller's number for the report."""
    key: str
    """The same for all copies of a run."""
    rank: CopyRank
    recording_id: str | None
    enclosing_ids: tuple[str, ...]
    ci: CiJob
    start: float
    """In Unix seconds."""
    seconds: float
    measured: bool
    exit_status: int | None
    machine: str
    usd_per_minute: float | None

    @property
    def end(self) -> float:
        return self.start + self.seconds

    @property
    def has_failed(self) -> bool:
        return bool(self.exit_status) or self.ci.status in FAILED

    @property
    def job_status(self) -> str | None:
        """How the whole job ended, if the report knows. `cisizer run` stores only how its own command did."""
        of_the_command = "failure" if self.exit_status else "success"
        is_the_commands = self.exit_status is not None and self.ci.status == of_the_command and not self.ci.listing
        return None if is_the_commands else self.ci.status


class Attempt:
    def __init__(self, listed: ListedJob | None = None) -> None:
        self.listed = listed
        """The API's record of it, which an estimate or a pulled report may have carried."""
        self.claims: list[Claim] = []
        """Its measured reports in order of time, or else its estimate. Empty if it has neither."""
        self.earlier: Attempt | None = None
        """The attempt that this one repeats."""
        self.is_repeated = False
        self.is_guess = bool(listed and listed.is_guess)

    @property
    def ci(self) -> CiJob:
        return self.listed.ci if self.listed else self.claims[0].ci

    @property
    def stated_status(self) -> str | None:
        """What the API, or a report of the whole job, says."""
        if self.listed and self.listed.ci.status:
            return self.listed.ci.status
        return worst_status({claim.job_status for claim in self.claims})

    @property
    def status(self) -> str | None:
        """None if it is not known. A command that passed does not show that its job did, and one that failed was
        allowed to if another followed it."""
        has_last_command_failed = self.claims and self.claims[-1].exit_status
        return self.stated_status or ("failure" if has_last_command_failed else None)

    @property
    def start(self) -> float:
        if self.listed and self.listed.start is not None:
            return self.listed.start
        return self.claims[0].start if self.claims else 0.0

    @property
    def seconds(self) -> float:
        """How long it held its runner. Without the API's word, this lacks the runner's set-up."""
        if self.listed and self.listed.seconds is not None:
            return self.listed.seconds
        if len(self.claims) == 1:
            return self.claims[0].seconds
        return max((claim.end for claim in self.claims), default=self.start) - self.start

    @property
    def usd_per_minute(self) -> float | None:
        prices = [claim.usd_per_minute for claim in self.claims]
        prices.append(self.listed.usd_per_minute if self.listed else None)
        return next((price for price in prices if price is not None), None)

    @property
    def count_with_reports(self) -> int:
        """Of this attempt and those before it."""
        count = 0
        attempt: Attempt | None = self
        while attempt:
            count += bool(attempt.claims)
            attempt = attempt.earlier
        return count


class Runs(NamedTuple):
    claims: list[Claim]
    duplicates: int
    nested: int
    tied: int
    """The runs whose best copies differ, with nothing to say which was scored last."""


class PipelineRecords(NamedTuple):
    """Those that name no pipeline are gathered by their repository."""

    claims: list[Claim]
    listed: list[ListedJob]

    @property
    def records(self) -> list[Claim | ListedJob]:
        return [*self.claims, *self.listed]

    @property
    def start(self) -> float:
        return min((each.start for each in self.records if each.start is not None), default=math.inf)

    @property
    def run_id(self) -> str | None:
        return next((each.ci.run_id for each in self.records if each.ci.run_id), None)

    @property
    def repository(self) -> str | None:
        """The newest name for it. The API lists old jobs under the name that the repository has now."""
        listed = [job.ci.repository for job in self.listed if job.ci.repository]
        if listed:
            return max(listed)
        named = [claim for claim in self.claims if claim.ci.repository]
        pulled = [(claim.rank.scored_unix_seconds, claim.ci.repository) for claim in named if _job_in(claim)]
        recorded = [(claim.start, claim.ci.repository) for claim in named]
        _, name = max(pulled or recorded, default=(0, None))
        return name


def claim_of(report: Report, position: int = 0) -> Claim:
    header = report.recording.header if report.recording else None
    return Claim(
        position=position,
        key=run_key(report).hex(),
        rank=copy_rank(report),
        recording_id=report.run_id,
        enclosing_ids=tuple(report.enclosing_run_ids),
        ci=report.ci or NO_CI,
        start=report.start_time.timestamp(),
        seconds=report.duration_seconds,
        measured=is_measured(report),
        exit_status=report.exit_status,
        machine=f"{header.host_cpus} {(header.cpu or {}).get('name')}" if header else "",
        usd_per_minute=report.price_per_minute,
    )


def worst_status(statuses: Collection[str | None]) -> str | None:
    return next((status for status in (*FAILED, "success") if status in statuses), None)


def is_partly_measured(job_seconds: float, measured_seconds: float) -> bool:
    """Whether the reports leave out more of a job than its set-up explains: over a minute, and over half."""
    return job_seconds - measured_seconds > max(60, job_seconds / 2)


def ties_of(record: Claim | ListedJob) -> list[str]:
    """Records that share none of these have no bearing on each other, so a large pile can be reconciled in batches."""
    ci = record.ci
    ties = []
    if ci.run_id:
        ties.append(f"pipeline {ci.platform} {ci.run_id}")
    if ci.job_id:
        ties.append(f"job {ci.platform} {ci.job_id}")
    if isinstance(record, ListedJob):
        return ties + [f"run {key}" for key in record.run_keys]
    ties += [f"recording {name}" for name in (*record.enclosing_ids, record.recording_id) if name]
    if not (ci.run_id and record.recording_id):
        ties.append(f"run {record.key}")
    return ties


def doubts_about_runs(tied_runs: int, guessed_runs: int) -> list[str]:
    doubts = []
    if tied_runs:
        doubts.append(
            f"the copies of {counted(tied_runs, 'run')} differ and do not say which was scored last, so the "
            "one with the most carbon counts: remove the wrong copy, or pass the right one through `cisizer score`"
        )
    if guessed_runs:
        doubts.append(
            f"the job of {counted(guessed_runs, 'run')} cannot be told apart from another, so the likelier is taken, "
            "and the totals, minutes or waste may be off: give each job and each leg of a matrix its own --job-name"
        )
    return doubts


def server_of(ci: CiJob) -> str:
    """The server's host name. Empty if the record does not say."""
    found = _HOST.match((ci.repository_url or ci.url or "").lower())
    return found[1] if found else ""


def with_listing(said: CiJob, job: ListedJob, *, is_trusted: bool = True) -> CiJob:
    """A report's account of its job, with what only the API knows. `without_listing` undoes it.

    Of an account that is not trusted, at most the form of the job's name stays.
    """
    own = vars(said) if said.run_id or said.job_id else {}
    if not is_trusted:
        own = {"job": said.job} if own and is_named_alike(said.job, job.ci.job) else {}
    fields = dict(vars(job.ci))
    for name, value in own.items():
        if value is not None and (name not in _FROM_THE_API or fields[name] is None):
            fields[name] = value
    fields["listing"] = None
    if job.start is not None and job.seconds is not None:
        fields["listing"] = Listing(
            name=job.ci.job,
            start_unix_seconds=job.start,
            duration_seconds=job.seconds,
            replaced={name: value for name, value in vars(said).items() if name != "listing" and value != fields[name]},
            is_guess=job.is_guess,
        )
    return job.ci.model_copy(update=fields)


def without_listing(ci: CiJob) -> CiJob:
    if ci.listing is None:
        return ci
    try:
        return CiJob.model_validate(vars(ci) | ci.listing.replaced | {"listing": None})
    except ValidationError:
        return ci.model_copy(update={"listing": None})


def each_run_once(claims: Sequence[Claim]) -> Runs:
    best, tied = best_copies(claims)
    outermost = _not_nested(best)
    return Runs(outermost, len(claims) - len(best), len(best) - len(outermost), tied)


def best_copies(claims: Iterable[Claim]) -> tuple[list[Claim], int]:
    """One claim for each run, in order of time, and the number of runs whose best copy is a guess."""
    copies = collections.defaultdict(list)
    for claim in claims:
        # An estimate's id is made from its job's, which another server may have too.
        copies[claim.key, "" if claim.measured else server_of(claim.ci)].append(claim)
    best = []
    tied = 0
    for same_run in copies.values():
        if len(same_run) > 1:
            same_run.sort(key=_merit, reverse=True)
            tied += any(same_run[0].rank.is_tied_with(other.rank) for other in same_run[1:])
        best.append(_merged(same_run))
    best.sort(key=_time_order)
    return best, tied


def _time_order(claim: Claim) -> tuple[float, str]:
    return claim.start, claim.key


def _merit(claim: Claim) -> tuple[CopyRank, float, str]:
    """A copy that `pull` wrote knows more, and the newer knows better. The text makes any other choice the same."""
    listing = claim.ci.listing
    written_unix_seconds = listing.written_unix_seconds if listing else -1.0
    return claim.rank, written_unix_seconds, repr(tuple(claim._replace(position=0)))


def _merged(copies: list[Claim]) -> Claim:
    """The first copy's figures, with all that the others know about the job."""
    best, *others = copies
    for other in others:
        listed = _job_in(other)
        if listed and not best.ci.listing:
            ci = with_listing(best.ci, listed)
        else:
            lacking = {name: value for name, value in vars(other.ci).items() if getattr(best.ci, name) is None}
            if other.ci.status in FAILED and not best.ci.listing:
                lacking["status"] = other.ci.status
            ci = best.ci.model_copy(update=lacking) if best.ci.platform else other.ci
        takes_the_price = best.usd_per_minute is None and not best.ci.listing
        best = best._replace(
            ci=ci,
            exit_status=other.exit_status if best.exit_status is None else best.exit_status,
            usd_per_minute=other.usd_per_minute if takes_the_price else best.usd_per_minute,
        )
    return best


def _not_nested(claims: list[Claim]) -> list[Claim]:
    by_id = collections.defaultdict(list)
    for claim in claims:
        by_id[claim.recording_id].append(claim)

    def is_nested(part: Claim) -> bool:
        return any(_holds(whole, part) for name in part.enclosing_ids for whole in by_id.get(name, ()))

    return [claim for claim in claims if not is_nested(claim)]


def _holds(whole: Claim, part: Claim) -> bool:
    """The outer run must last until the inner one is half done. The order keeps two from excluding each other."""
    is_outer = (whole.start, -whole.seconds, whole.key) < (part.start, -part.seconds, part.key)
    return is_outer and part.start + part.seconds / 2 <= whole.end


class _PipelineKey(NamedTuple):
    """What a record does not say is empty."""

    platform: str
    run_id: str
    server: str
    repository: str
    project: str

    def may_be(self, other: "_PipelineKey") -> bool:
        """Whether the other is the same but for what this one lacks."""
        if (self.platform, self.run_id, self.project) != (other.platform, other.run_id, other.project):
            return False
        lacks_repository = not self.repository and self.platform in _WITH_UNIQUE_IDS
        return self.server in ("", other.server) and (self.repository == other.repository or lacks_repository)


def _pipeline_key(ci: CiJob) -> _PipelineKey:
    # Each Jenkins project numbers its own builds.
    project = ci.workflow if ci.platform == "jenkins" else None
    return _PipelineKey(ci.platform, ci.run_id or "", server_of(ci), (ci.repository or "").lower(), project or "")


def pipelines(claims: Sequence[Claim], listed: Sequence[ListedJob] = ()) -> list[PipelineRecords]:
    """`claims` are one for each run."""
    if len(claims) == 1 and not listed:
        return [PipelineRecords(list(claims), [])]
    by_key: dict[_PipelineKey, list[Claim | ListedJob]] = collections.defaultdict(list)
    records: list[Claim | ListedJob] = [*_with_run_ids(claims, listed), *listed]
    for record in records:
        by_key[_pipeline_key(record.ci)].append(record)
    by_run_id: dict[tuple[str, str], dict[_PipelineKey, PipelineRecords]] = collections.defaultdict(dict)
    # The keys that say the most come first, so that a vague one finds the pipelines that it may be of.
    for key in sorted(by_key, key=lambda key: (not key.server, not key.repository, key)):
        known = by_run_id[key.platform, key.run_id]
        is_vague = key.run_id and not (key.server and key.repository)
        homes = [home for its_key, home in known.items() if key.may_be(its_key)] if is_vague else []
        if not homes:
            homes = [known.setdefault(key, PipelineRecords([], []))]
        # All choose before any is added, so that their order does not matter.
        chosen = [_nearest(homes, record) for record in by_key[key]]
        for record, home in zip(by_key[key], chosen, strict=True):
            if isinstance(record, Claim):
                home.claims.append(record)
            else:
                home.listed.append(record)
    return [pipeline for known in by_run_id.values() for pipeline in _joined_across_renames(known)]


def _with_run_ids(claims: Sequence[Claim], listed: Sequence[ListedJob]) -> Iterator[Claim]:
    """A report that names no pipeline gets it from another record of its job."""
    by_job_id = collections.defaultdict(list)
    records: list[Claim | ListedJob] = [*claims, *listed]
    for record in records:
        if record.ci.job_id and record.ci.run_id:
            by_job_id[record.ci.platform, record.ci.job_id].append(record)
    by_run_key = {key: job.ci for job in listed for key in job.run_keys}
    for claim in claims:
        if claim.ci.run_id:
            yield claim
            continue
        same_id = by_job_id.get((claim.ci.platform, claim.ci.job_id or ""), [])
        same_job = [other.ci for other in same_id if _servers_agree(claim.ci, other.ci) and _overlaps(claim, other)]
        known = by_run_key.get(claim.key) or min(same_job, key=_pipeline_key, default=None)
        if known:
            pipeline = {name: getattr(known, name) for name in ("platform", "run_id", "repository", "repository_url")}
            yield claim._replace(ci=claim.ci.model_copy(update=pipeline))
        else:
            yield claim


def _servers_agree(one: CiJob, other: CiJob) -> bool:
    return len({server_of(one), server_of(other)} - {""}) <= 1


def _nearest(homes: list[PipelineRecords], record: Claim | ListedJob) -> PipelineRecords:
    if len(homes) == 1:
        return homes[0]
    return min(homes, key=lambda home: min(abs((each.start or 0) - (record.start or 0)) for each in home.records))


def _joined_across_renames(known: dict[_PipelineKey, PipelineRecords]) -> list[PipelineRecords]:
    """`known` have one pipeline id. Under two repositories' names, they may still be one pipeline."""
    joined: dict[_PipelineKey, PipelineRecords] = {}
    for key, pipeline in known.items():
        earlier = joined.items() if key.run_id and key.platform in _WITH_UNIQUE_IDS else ()
        for its_key, other in earlier:
            if key.server in ("", its_key.server) and (_is_renamed(pipeline, other) or _is_renamed(other, pipeline)):
                other.claims.extend(pipeline.claims)
                other.listed.extend(pipeline.listed)
                break
        else:
            joined[key] = pipeline
    return list(joined.values())


def _is_renamed(old: PipelineRecords, new: PipelineRecords) -> bool:
    """A record may not name its server, and another server may have the same id. So more than the id must agree."""
    new_jobs = [*new.listed, *filter(None, map(_job_in, new.claims))]
    for one, other in itertools.product(old.records, PipelineRecords(new.claims, new_jobs).records):
        if one.ci.job_id and one.ci.job_id == other.ci.job_id and _overlaps(one, other):
            return True
        is_same_job = one.ci.commit and (one.ci.commit, one.ci.job) == (other.ci.commit, other.ci.job)
        if is_same_job and 0 < _attempt_number(one.ci) < _attempt_number(other.ci):
            return True
    lacking_ids = [claim for claim in old.claims if not claim.ci.job_id]
    return any(is_during(claim, job) for claim, job in itertools.product(lacking_ids, new_jobs))


def attempts_in(
    pipeline: PipelineRecords, *, is_one_pipeline: bool = False, lists_every_job: bool = False
) -> list[Attempt]:
    """The pipeline's attempts, in order of time. An estimate that a measured report replaces is in none of them.

    Records that name no pipeline repeat each other only if the caller knows that they are of one.
    """
    claims = sorted(pipeline.claims, key=_time_order)
    by_id = _listed_attempts(claims, pipeline.listed)
    attempts = list(by_id.values())
    by_run_key = {key: attempt for attempt in attempts if attempt.listed for key in attempt.listed.run_keys}
    homeless = []
    estimates = []
    for claim in claims:
        if not claim.measured:
            estimates.append(claim)
        elif _job_key(claim.ci) in by_id:
            by_id[_job_key(claim.ci)].claims.append(claim)
        elif claim.key in by_run_key:
            by_run_key[claim.key].claims.append(claim)
        else:
            homeless.append(claim)
    was_pulled = bool(pipeline.listed) or any(claim.ci.listing for claim in claims)
    if attempts:
        homeless = _match_by_name_and_time(homeless, attempts, lists_every_job, was_pulled)
    without_report = [attempt.listed for attempt in attempts if attempt.listed and not attempt.claims]
    for attempt in _unlisted_attempts(homeless):
        first = attempt.claims[0]
        # It may be a part of one of those, and then counts beside that job's estimate.
        attempt.is_guess |= any(_may_be(first.ci, job.ci) and is_during(first, job) for job in without_report)
        attempts.append(attempt)
    for estimate in sorted(estimates, key=lambda claim: (claim.rank.scored_unix_seconds, claim.key), reverse=True):
        its_job = by_id.get(_job_key(estimate.ci) or estimate.key)
        if its_job is None:
            attempts.append(_attempt_of([estimate]))
        elif not its_job.claims:
            its_job.claims.append(estimate)
    for attempt in attempts:
        _complete_claims(attempt)
    attempts.sort(key=_place_in_time)
    if is_one_pipeline or pipeline.run_id:
        _link_repeats(attempts)
    return attempts


def _place_in_time(attempt: Attempt) -> tuple[float, str, list[str]]:
    return attempt.start or math.inf, attempt.ci.job_id or "", [claim.key for claim in attempt.claims]


def _job_key(ci: CiJob) -> str | None:
    """None without an id of its own. Jenkins' stages and cells, CircleCI's nodes and Azure's attempts share theirs."""
    return ci.job_id if ci.platform in _WITH_UNIQUE_IDS else None


def _job_in(claim: Claim) -> ListedJob | None:
    """The API's record that a pulled report carries. An estimate of a pipeline's job is itself such a record."""
    listing = claim.ci.listing
    if listing:
        ci = claim.ci.model_copy(update={"job": listing.name, "listing": None})
        start, seconds = listing.start_unix_seconds, listing.duration_seconds
    elif not claim.measured and (claim.ci.run_id or claim.ci.job_id):
        ci, start, seconds = claim.ci, claim.start, claim.seconds
    else:
        return None
    is_guess = bool(listing and listing.is_guess)
    return ListedJob(ci=ci, start=start, seconds=seconds, usd_per_minute=claim.usd_per_minute, is_guess=is_guess)


def _listed_attempts(claims: list[Claim], listed: list[ListedJob]) -> dict[object, Attempt]:
    """Of several records of a job, the API's own wins, and then the one that was scored last."""
    by_id: dict[object, Attempt] = {}
    for claim in sorted(claims, key=lambda claim: claim.rank.scored_unix_seconds):
        job = _job_in(claim)
        if job:
            by_id[_job_key(job.ci) or claim.key] = Attempt(job)
    run_keys: dict[object, list[str]] = collections.defaultdict(list)
    for index, job in enumerate(sorted(listed, key=lambda job: (job.ci.job_id or "", job.usd_per_minute or 0))):
        key = _job_key(job.ci) or index
        run_keys[key] += job.run_keys
        by_id[key] = Attempt(job.model_copy(update={"run_keys": run_keys[key]}))
    return by_id


def _complete_claims(attempt: Attempt) -> None:
    attempt.claims.sort(key=_time_order)
    job = attempt.listed
    if job:
        attempt.claims = [
            claim._replace(ci=with_listing(claim.ci, job)) if claim.measured and not claim.ci.listing else claim
            for claim in attempt.claims
        ]


class _Choice(NamedTuple):
    claim: Claim
    by_name: list[Attempt]
    """The attempts that its name fits."""


def _match_by_name_and_time(
    claims: list[Claim], attempts: list[Attempt], lists_every_job: bool, was_pulled: bool
) -> list[Claim]:
    """Gives each claim to the listed attempt that it fits best. Returns those that fit none."""
    choices = [_Choice(claim, _fitting_by_name(claim, attempts, lists_every_job)) for claim in claims]
    # Those with the least choice go first, so that another does not take their only job. Those that go by time alone
    # come last, and choose among the jobs that no other name has taken.
    choices.sort(key=lambda choice: (not choice.by_name, len(choice.by_name), -choice.claim.seconds))
    homeless = []
    rivalries = []
    for claim, by_name in choices:
        fitting = by_name or _fitting_by_time(claim, attempts, lists_every_job or was_pulled)
        if not fitting:
            homeless.append(claim)
            continue
        best = min(fitting, key=lambda attempt: (_is_taken(attempt, claim), _misfit_seconds(claim, attempt)))
        best.claims.append(claim)
        rivalries += [(best, other) for other in fitting if other is not best and _is_rival(other, best, claim)]
    for best, other in rivalries:
        # Between two like jobs that were both measured, it changes no figure which report is whose.
        is_alike = (best.status, best.ci.runner_label) == (other.status, other.ci.runner_label)
        if not (other.claims and is_alike):
            best.is_guess = True
    return sorted(homeless, key=_time_order)


def _possible_jobs(claim: Claim, attempts: list[Attempt]) -> dict[Attempt, ListedJob]:
    return {attempt: attempt.listed for attempt in attempts if attempt.listed and _may_be(claim.ci, attempt.listed.ci)}


def _fitting_by_name(claim: Claim, attempts: list[Attempt], lists_every_job: bool) -> list[Attempt]:
    jobs = _possible_jobs(claim, attempts)
    during = [attempt for attempt, job in jobs.items() if is_during(claim, job)]
    on_its_runner = [attempt for attempt in during if claim.ci.runner_name and attempt.ci.runner_name]
    same_name = [attempt for attempt, job in jobs.items() if job.ci.job == claim.ci.job]
    choices = (
        on_its_runner if len(on_its_runner) == 1 else [],
        [attempt for attempt in during if attempt.ci.job == claim.ci.job],
        [attempt for attempt in during if is_named_alike(claim.ci.job, attempt.ci.job)],
        # A runner's clock may be wrong. But in a part of the list, the job of that name may be another leg of a matrix.
        [attempt for attempt in same_name if lists_every_job or _overlaps(claim, jobs[attempt])],
    )
    return next((choice for choice in choices if choice), [])


def _fitting_by_time(claim: Claim, attempts: list[Attempt], lists_every_job: bool) -> list[Attempt]:
    """The API may call a job something else than the job itself does, as `Build the app` for `build`."""
    during = [attempt for attempt, job in _possible_jobs(claim, attempts).items() if is_during(claim, job)]
    free = [attempt for attempt in during if all(other.ci.job == claim.ci.job for other in attempt.claims)]
    on_its_kind = [attempt for attempt in free if attempt.ci.hosted == claim.ci.hosted]
    fitting = (on_its_kind or free or during) if lists_every_job else on_its_kind
    own_words = _words(claim.ci.job)
    with_its_words = [attempt for attempt in fitting if own_words and own_words <= _words(attempt.ci.job)]
    if with_its_words or (lists_every_job and len(fitting) == 1):
        return with_its_words or fitting
    return [attempt for attempt in fitting if attempt.claims or claim.seconds >= attempt.seconds / 2]


def _words(name: str | None) -> set[str]:
    return set(re.findall(r"[^\W_]+", (name or "").lower()))


def may_be_of(claim: Claim, job: ListedJob) -> bool:
    """For a report that names no pipeline."""
    is_named = claim.ci.job_id or is_named_alike(claim.ci.job, job.ci.job)
    return bool(is_named) and _servers_agree(claim.ci, job.ci) and _may_be(claim.ci, job.ci) and is_during(claim, job)


def _may_be(said: CiJob, listed: CiJob) -> bool:
    """Whether nothing that both give sets them apart."""
    for name in ("job_id", "attempt", "runner_name"):
        one, other = getattr(said, name), getattr(listed, name)
        if one and other and one != other:
            return False
    return True


def is_during(claim: Claim, job: ListedJob) -> bool:
    if job.start is None:
        return False
    end = math.inf if job.seconds is None else job.start + job.seconds
    return job.start - _CLOCK_SLACK_SECONDS <= claim.start and claim.end <= end + _CLOCK_SLACK_SECONDS


def _overlaps(one: Claim | ListedJob, other: Claim | ListedJob) -> bool:
    if one.start is None or other.start is None:
        return True
    return one.start < other.start + (other.seconds or 0) and other.start < one.start + (one.seconds or 0)


def is_named_alike(name: str | None, listed_name: str | None) -> bool:
    """`unit-tests` may be listed as `Unit tests`, `unit-tests (3.12)` or `caller / unit-tests`, or be cut short."""
    own = _letters(name or "")
    listed = listed_name or ""
    if listed.endswith("...") and _letters(listed) and own.startswith(_letters(listed)):
        return True
    without_caller = listed.partition(" / ")[2]
    forms = (listed, without_caller, listed.partition(" (")[0], without_caller.partition(" (")[0])
    return bool(own) and own in map(_letters, forms)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _is_taken(attempt: Attempt, claim: Claim) -> bool:
    return any(_overlaps(claim, other) for other in attempt.claims)


def _misfit_seconds(claim: Claim, attempt: Attempt) -> float:
    """How far apart their starts and their ends are. A result that differs counts as being further apart."""
    seconds = abs(claim.start - attempt.start) + abs(claim.end - attempt.start - attempt.seconds)
    if claim.has_failed and attempt.ci.status == "success":
        return seconds + 3600
    if attempt.ci.status in FAILED and not claim.has_failed and (claim.ci.status or claim.exit_status == 0):
        return seconds + 2 * _CLOCK_SLACK_SECONDS
    return seconds


def _is_rival(other: Attempt, best: Attempt, claim: Claim) -> bool:
    is_small_part = claim.seconds < best.seconds / 2
    return is_small_part or _misfit_seconds(claim, other) <= _misfit_seconds(claim, best) + _CLOCK_SLACK_SECONDS


def _unlisted_attempts(claims: list[Claim]) -> list[Attempt]:
    """From reports alone, in order of time. Without an id, one name may be a job's parts or a matrix's legs."""
    by_id: dict[object, Attempt] = collections.defaultdict(Attempt)
    by_name = collections.defaultdict(list)
    for claim in claims:
        if claim.ci.job_id or not (claim.ci.run_id and claim.ci.job):
            by_id[_job_key(claim.ci) or claim.key].claims.append(claim)
        else:
            is_own_runner = claim.ci.hosted and _RUNNER_FOR_ONE_JOB.search(claim.ci.runner_name or "")
            name = claim.ci.runner_name if is_own_runner else job_named_by(claim.ci)
            by_name[name, claim.ci.attempt].append(claim)
    attempts = list(by_id.values())
    for (name, _), same_name in by_name.items():
        if isinstance(name, Job):
            attempts += _jobs_of_one_name(same_name)
        else:  # The name is that of a runner that had only this job.
            attempts.append(_attempt_of(same_name))
    return attempts


def _attempt_of(claims: list[Claim]) -> Attempt:
    attempt = Attempt()
    attempt.claims = claims
    return attempt


class _Unfinished(NamedTuple):
    """A job that may have a further part."""

    end: float
    """Of its last part so far."""
    place: int
    """In the list of attempts."""


def _jobs_of_one_name(claims: list[Claim]) -> list[Attempt]:
    """A report is taken for the next part of a job whose last part has just ended on the same runner."""
    attempts: list[Attempt] = []
    unfinished: dict[object, list[_Unfinished]] = collections.defaultdict(list)
    for claim in claims:
        ends = unfinished[claim.machine, claim.ci.runner_name]
        # How many of them have ended by now, give or take a second, and how many did so within a pause.
        ended = bisect.bisect_right(ends, claim.start + 1, key=lambda job: job.end)
        just_ended = ended - bisect.bisect_left(ends, claim.start - _LONGEST_PAUSE_SECONDS, key=lambda job: job.end)
        if just_ended:
            place = ends.pop(ended - 1).place
            attempts[place].is_guess |= just_ended > 1 or claim.has_failed
        else:
            place = len(attempts)
            attempts.append(Attempt())
            attempts[place].is_guess = ended > 0
        attempts[place].claims.append(claim)
        if not (claim.has_failed or claim.job_status):
            bisect.insort(ends, _Unfinished(claim.end, place))
    return attempts


def _attempt_number(ci: CiJob) -> int:
    """It rises each time that a job is run again in its pipeline, and is 0 if unknown. GitLab gives a new id."""
    number = ci.attempt or (ci.job_id if ci.platform == "gitlab" else None) or ""
    return int(number[:18]) if number.isascii() and number.isdigit() else 0


def _link_repeats(attempts: list[Attempt]) -> None:
    """Attempts of one job have one name. The API's is the better, as it has the values of a matrix."""
    unlisted_names = {_own_name(attempt) for attempt in attempts if not attempt.listed}
    families = collections.defaultdict(list)
    for attempt in attempts:
        is_by_own_name = _own_name(attempt) in unlisted_names
        name = _own_name(attempt) if is_by_own_name else attempt.ci.job
        if name:
            workflow = None if attempt.ci.platform in _WITH_UNIQUE_IDS else attempt.ci.workflow
            families[workflow, name].append(attempt)
    for family in families.values():
        if len(family) > 1:
            _link_family(family)


def _own_name(attempt: Attempt) -> str | None:
    return attempt.claims[0].ci.job if attempt.claims else attempt.ci.job


def _link_family(family: list[Attempt]) -> None:
    """Jobs that share a name are not attempts of each other: each new attempt repeats one earlier attempt at most."""
    rounds = collections.defaultdict(list)
    numbers = [_attempt_number(attempt.ci) for attempt in family]
    known = [(number, attempt.start) for number, attempt in zip(numbers, family, strict=True) if number]
    for number, attempt in zip(numbers, family, strict=True):
        if not number and known:
            begun = [each for each, start in known if start <= attempt.start + _CLOCK_SLACK_SECONDS]
            number = max(begun, default=1)
            attempt.is_guess = attempt.is_guess or len(set(numbers)) > 2
        rounds[number].append(attempt)
    # On GitLab each job is a round of its own, and only the times show that a user gave several jobs one name.
    is_name_shared = any(_are_side_by_side(one, other) for one, other in itertools.pairwise(family))
    latest: list[Attempt] = []
    for number in sorted(rounds):
        new = rounds[number]
        if is_name_shared:
            repeatable = [each for each in latest if each.status in FAILED and not _are_side_by_side(each, new[0])]
        else:
            repeatable = latest
        _pair(repeatable, new)
        latest = [attempt for attempt in latest if not attempt.is_repeated] + new


def _are_side_by_side(one: Attempt, other: Attempt) -> bool:
    if one.ci.platform != "gitlab" or (one.listed and other.listed):
        return False
    return one.start < other.start + other.seconds and other.start < one.start + one.seconds


def _pair(earlier: list[Attempt], new: list[Attempt]) -> None:
    """People run again what has failed, or else everything."""
    new_names = {_own_name(attempt) for attempt in new}

    def likelihood(attempt: Attempt) -> tuple[bool, bool, bool]:
        return attempt.status in FAILED, _own_name(attempt) in new_names, attempt.status is None

    ranked = sorted(earlier, key=likelihood, reverse=True)
    repeated, left = ranked[: len(new)], ranked[len(new) :]
    is_guess = bool(left) and likelihood(repeated[-1]) == likelihood(left[0])
    # One that passed is seldom run again alone, or beside one that failed. The new one may be a namesake instead.
    is_gitlab = new[0].ci.platform == "gitlab"
    may_be_namesakes = is_gitlab or any(attempt.status in FAILED for attempt in earlier)
    for old, again in zip(_in_order_of_name(repeated), _in_order_of_name(new), strict=False):
        old.is_repeated = True
        old.is_guess |= is_guess or (may_be_namesakes and old.status not in FAILED and not old.listed)
        again.earlier = old


def _in_order_of_name(attempts: list[Attempt]) -> list[Attempt]:
    return sorted(attempts, key=lambda attempt: _own_name(attempt) or "")


class Kinship(enum.IntEnum):
    """How surely an earlier run is of the same job as the current one."""

    UNNAMED = 0
    SAME_NAME = 1
    WITHOUT_CALLER = 2
    SAME_JOB = 3


def kinship(earlier: CiJob, own: Job) -> Kinship | None:
    """None for another job."""
    job = job_named_by(earlier)
    if job == own:
        return Kinship.SAME_JOB
    # The Action names a reusable workflow's job after its caller whenever it knows the job's id.
    may_lack_caller = earlier.platform == "github" and not earlier.job_id
    is_same_workflow = (job.repository, job.workflow) == (own.repository, own.workflow)
    if may_lack_caller and is_same_workflow and own.name.endswith(f" / {job.name}"):
        return Kinship.WITHOUT_CALLER
    if job == Job() or own == Job():
        return Kinship.UNNAMED
    one_has_only_a_name = not (job.repository or job.workflow) or not (own.repository or own.workflow)
    return Kinship.SAME_NAME if job.name == own.name and one_has_only_a_name else None
