"""The measured reports of a pulled folder: downloading them, finding each one's job, and where each file goes.

A download waits in the pull's state until its job is known. Each pull then matches all of a run's reports with all of
its jobs again, so the result does not depend on what earlier pulls had seen. Any job can store anything, so the API's
word about a job wins. The user's own files are never changed.
"""

import collections
import contextlib
import hashlib
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import orjson
from pydantic import TypeAdapter

from cisizer import attempts, files
from cisizer.attempts import Claim, PipelineRecords, claim_of, is_during, server_of, with_listing, without_listing
from cisizer.errors import InputError
from cisizer.platforms.api_client import ends_everything, is_missing
from cisizer.platforms.forks import is_absurd
from cisizer.pull.freeze import Freeze
from cisizer.pull.past_jobs import Artifact, PastJob, Platform, Repository, iso_month
from cisizer.pull.pull_progress import Progress
from cisizer.pull.pull_state import PullState
from cisizer.pull.runner_labels import Runners
from cisizer.report.identity import is_measured, job_of
from cisizer.report.model import Report
from cisizer.report.reader import LISTED_JOBS_FILE, PULL_STATE_FOLDER, Reader, files_under
from cisizer.report.recording import CiJob
from cisizer.report.store import load_report, to_json
from cisizer_net.errors import ServiceError
from providers.series import DAY

_OWN_FOLDER = "pulled"
_ESTIMATE = ".estimate.json"
_JOB_FILE = re.compile(r".*-(?P<digest>[0-9a-f]{6})[/\\][0-9-]{7}[/\\](?P<job>[0-9]+)(-[0-9a-f]{8}|\.estimate)\.json")
_DRAFT = re.compile(r"\.cisizer-[0-9a-f]+\.tmp")
_PRICE_OF_AN_EARLIER_PULL = re.compile(r"[0-9]+\.[0-9]{10}")
"""In a folder of version 1, only this form shows that a report's price is not its own."""
_MISSING_FAMILIES = 20
"""The guesses in one repository end after the misses of this many families."""
_MOST_OUTAGES_IN_A_ROW = 3
"""Downloads need a token and another host, and either may be lacking while the API's lists can be read."""
_BATCH = 200
_CLAIM = TypeAdapter(Claim)


def stored_claim(text: bytes) -> Claim:
    return _CLAIM.validate_json(text)


class ReportFolder:
    """Where each job's file goes, and an index of the measured reports that the folder has."""

    def __init__(self, root: str, state: PullState) -> None:
        self._root = root
        self._own = os.path.join(root, _OWN_FOLDER, "")
        self._state = state

    def has_estimate(self, job: PastJob) -> bool:
        return os.path.exists(self._stem(job) + _ESTIMATE)

    def estimated_grams(self, job: PastJob) -> float | None:
        try:
            return load_report(self._stem(job) + _ESTIMATE).carbon_gco2eq
        except InputError:
            return None

    def write_estimate(self, job: PastJob, report: Report) -> None:
        """It usually fits one 4 KiB block of a disk. What is left out is repeated, or `cisizer score` restores it."""
        document = report.model_dump(mode="json", exclude={"timeline", "equivalents", "recording"})
        repeated = {"header": {"ci", "warnings"}}
        recording = report.recording and report.recording.model_dump(
            mode="json", exclude_defaults=True, exclude=repeated
        )
        data = orjson.dumps(document | {"recording": recording}, option=orjson.OPT_APPEND_NEWLINE)
        files.write(self._stem(job) + _ESTIMATE, [data])

    def remove_estimate(self, job: PastJob) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._stem(job) + _ESTIMATE)

    def write_listed_jobs(self) -> None:
        """So the history knows the jobs of the user's own reports, and those that it has no figures for."""
        rows = self._state.execute("SELECT record FROM jobs WHERE record NOTNULL ORDER BY repository, id")
        path = os.path.join(self._root, PULL_STATE_FOLDER, LISTED_JOBS_FILE)
        if self._state.one("SELECT 1 FROM jobs WHERE record NOTNULL"):
            files.write(path, (f"{record}\n".encode() for (record,) in rows))
        elif os.path.exists(path):
            os.unlink(path)

    def measured_path(self, job: PastJob, claim: Claim) -> str:
        """A job may have made several recordings."""
        return f"{self._stem(job)}-{claim.key[:8]}.json"

    def write_measured(self, path: str, report: Report) -> int:
        """Returns its row in the index."""
        files.write(path, [to_json(report)])
        self._index(path, [report])
        return int(self._state.one("SELECT rowid FROM measurements WHERE path = ?", self._name(path)))

    def remove_measured(self, path: str) -> None:
        os.unlink(path)
        self._state.execute("DELETE FROM measurements WHERE path = ?", (self._name(path),))

    def path_of(self, name: bytes) -> str:
        return os.path.join(self._root, os.fsdecode(name))

    def is_pulled(self, path: str, repository_key: str) -> bool:
        """Whether a pull wrote this file for this repository."""
        found = _JOB_FILE.fullmatch(path) if path.startswith(self._own) else None
        return found is not None and found["digest"] == _digest(repository_key)

    def stored_jobs(self, repositories: Sequence[Repository]) -> set[tuple[str, int]]:
        """The repository's key, and the id, of each of their jobs that has a file."""
        keys = {_digest(repository.key): repository.key for repository in repositories}
        names = (_JOB_FILE.fullmatch(path) for path in _paths_under(self._own))
        return {(keys[name["digest"]], int(name["job"])) for name in names if name and name["digest"] in keys}

    def follow_renames(self, repositories: Sequence[Repository]) -> None:
        """The earlier jobs of a repository that has been renamed, and their files, get its present name."""
        for repository in repositories:
            new = os.path.join(self._own, _folder_name(repository.platform, repository.name, repository.key))
            query = "SELECT DISTINCT repository_name FROM jobs WHERE repository = ?"
            for (name,) in self._state.execute(query, (repository.key,)):
                old = os.path.join(self._own, _folder_name(repository.platform, name, repository.key))
                if old != new and os.path.isdir(old):
                    for path in list(_paths_under(old)):
                        os.renames(path, new + path.removeprefix(old))
            self._state.rename_jobs(repository)

    def scan(self, progress: Progress) -> None:
        """Bring the index up to date with the folder, to which the user may have added reports of their own."""
        progress.begin("Looking for measured reports in the folder")
        self._state.execute("CREATE TEMP TABLE IF NOT EXISTS present (path PRIMARY KEY)")
        self._state.execute("DELETE FROM present")
        for path in _paths_under(self._root):
            if path.startswith(self._own) and _DRAFT.fullmatch(os.path.basename(path)):
                os.unlink(path)  # A pull was killed while it wrote this.
            elif not path.endswith((_ESTIMATE, os.path.join(PULL_STATE_FOLDER, LISTED_JOBS_FILE))):
                # `history` names the files that cannot be read.
                with contextlib.suppress(InputError, OSError):
                    if self._state.one("SELECT version FROM files WHERE path = ?", self._name(path)) != _version(path):
                        self._index(path, Reader().reports(path))
                    self._state.execute("INSERT OR IGNORE INTO present VALUES (?)", (self._name(path),))
                progress.advance()
        for table in ("files", "measurements"):
            self._state.execute(f"DELETE FROM {table} WHERE path NOT IN present")
        self._state.commit()

    def _index(self, path: str, reports: Iterable[Report]) -> None:
        name = self._name(path)
        self._state.execute("DELETE FROM measurements WHERE path = ?", (name,))
        for report in reports:
            if not (report.ci and is_measured(report)):
                continue
            claim = claim_of(report)
            job = job_of(report)
            row = {
                "path": name,
                "claim": _CLAIM.dump_json(claim),
                "recording_id": report.run_id,
                "run_id": report.ci.run_id,
                "start": claim.start,
                "end": claim.end,
                "carbon": report.carbon_gco2eq,
                "workflow": report.ci.workflow,
                "name": report.ci.job,
                "label": report.ci.runner_label,
                "load": min(1.0, report.cpu.utilization_percent / 100),
                "vcpus": report.cpu.vcpus,
                "cpu": orjson.dumps(report.recording and report.recording.header.cpu),
                "server": server_of(report.ci),
                "repository_name": job.repository.lower(),
                "listed_workflow": job.workflow,
                "listed_name": job.name,
                "trusted": True,
                "counts": True,
            }
            query = f"INSERT INTO measurements ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
            self._state.execute(query, tuple(row.values()))
        self._state.execute("REPLACE INTO files VALUES (?, ?)", (name, _version(path)))

    def _name(self, path: str) -> bytes:
        """It is relative, so that the folder can be moved."""
        return os.fsencode(path.removeprefix(os.path.join(self._root, "")))

    def _stem(self, job: PastJob) -> str:
        folder = _folder_name(job.ci.platform, job.ci.repository or "", job.repository_key)
        return os.path.join(self._own, folder, iso_month(job.start), str(job.id))


def _paths_under(folder: str) -> Iterator[str]:
    """What cannot be listed is passed over."""
    return (path for path, _ in files_under(folder, lambda reason: None))


def _folder_name(platform: str, repository_name: str, key: str) -> str:
    """Only characters that every file system takes, whatever the API calls the repository."""
    return re.sub(r"[^a-z0-9_-]", "-", f"{platform}-{repository_name}".lower())[:60] + f"-{_digest(key)}"


def _digest(repository_key: str) -> str:
    return hashlib.sha256(repository_key.encode()).hexdigest()[:6]


def _version(path: str) -> str:
    status = os.stat(path)
    return f"{status.st_size} {status.st_mtime_ns}"


class LeftOut:
    """Reports and artifacts that could not be used."""

    def __init__(self) -> None:
        self.count = 0
        self.first_reason = ""

    def add(self, reason: str) -> None:
        self.count += 1
        self.first_reason = self.first_reason or reason


class _Guesses:
    """Limits the requests for artifacts that may be anything. A family that has held a report gets more of them."""

    def __init__(self, misses_a_family: int) -> None:
        self._misses_a_family = misses_a_family
        self._misses_left = _MISSING_FAMILIES * misses_a_family
        self._misses: collections.Counter[str] = collections.Counter()
        self._proven: set[str] = set()

    def allow(self, artifact: Artifact) -> bool:
        if artifact.family is None:
            return True
        if artifact.family in self._proven:
            return self._misses[artifact.family] < 5 * self._misses_a_family
        # Every family gets one try while there are not too many, so that a common one cannot crowd the others out.
        is_new = artifact.family not in self._misses and len(self._misses) < 5 * _MISSING_FAMILIES
        return is_new or (self._misses_left > 0 and self._misses[artifact.family] < self._misses_a_family)

    def note(self, artifact: Artifact, *, was_right: bool) -> None:
        if artifact.family is None:
            return
        if was_right:
            self._proven.add(artifact.family)
            del self._misses[artifact.family]
        else:
            self._misses[artifact.family] += 1
            self._misses_left -= 1


class Downloader:
    def __init__(self, platform: Platform, state: PullState, progress: Progress) -> None:
        self._platform = platform
        self._state = state
        self._progress = progress
        self.left_out = LeftOut()

    def download(self, repository: Repository, since: float) -> None:
        """What fails with a ServiceError is tried again by the next pull. The first such error is raised at the end."""
        self._progress.begin(
            f"Downloading the reports of {repository.name}", self._state.count_waiting_artifacts(repository)
        )
        guesses = _Guesses(self._platform.misses_a_family)
        failure = None
        outages_in_a_row = 0
        for artifact in self._state.waiting_artifacts(repository):
            query = "SELECT 1 FROM jobs WHERE run_id = ? AND +repository = ? AND +start >= ?"
            if not self._state.one(query, str(artifact.run_id), repository.key, since):
                continue
            try:
                self._fetch(repository, artifact, guesses)
                outages_in_a_row = 0
            except ServiceError as error:
                self._state.postpone_artifact(repository, artifact)
                failure = failure or error
                is_outage = ends_everything(error) or error.outcome == "timeout"
                outages_in_a_row = outages_in_a_row + 1 if is_outage else 0
                if error.outcome in ("rate-limited", "down") or outages_in_a_row == _MOST_OUTAGES_IN_A_ROW:
                    raise
            finally:
                self._state.commit()
            self._progress.advance()
        if failure:
            raise failure

    def _fetch(self, repository: Repository, artifact: Artifact, guesses: _Guesses) -> None:
        reports: list[Report] | None = []
        if guesses.allow(artifact):
            reports = self._reports(repository, artifact)
            guesses.note(artifact, was_right=bool(reports))
        self._keep(repository, artifact, reports or [])
        # What came in place of a report may have been an error page, or have been cut short.
        if reports is None and not self._state.has_failed(repository, artifact):
            self._state.postpone_artifact(repository, artifact)
        else:
            self._state.finish_artifact(repository, artifact)

    def _keep(self, repository: Repository, artifact: Artifact, reports: list[Report]) -> None:
        for report in filter(is_measured, reports):
            claim = claim_of(report)
            claim = claim._replace(ci=without_listing(claim.ci))  # Only this pull's own API is believed.
            # A job may also store the reports of other runs, such as its baseline, or of the jobs before it.
            is_of_an_earlier_job = artifact.job_id and claim.ci.job_id not in (None, str(artifact.job_id))
            if is_of_an_earlier_job or claim.ci.run_id not in (None, str(artifact.run_id)):
                continue
            row = (repository.key, str(artifact.run_id), artifact.job_id, artifact.name, report.run_id)
            self._state.execute(
                "INSERT INTO downloads VALUES (?, ?, ?, ?, ?, ?, ?)",
                (*row, _CLAIM.dump_json(claim), report.model_dump_json()),
            )

    def _reports(self, repository: Repository, artifact: Artifact) -> list[Report] | None:
        """None if there should have been some."""
        is_sure = artifact.family is None or artifact.job_id  # Otherwise it was only a guess.
        try:
            return self._platform.reports_in(repository, artifact)
        except InputError as error:
            if is_sure:
                self.left_out.add(str(error))
        except ServiceError as error:
            if error.outcome == "too-large":
                self.left_out.add(f"the artifact {artifact.name} is too large")
                return []
            if not is_missing(error):  # Otherwise it has probably expired.
                raise
        return None if is_sure else []


class _Copy(NamedTuple):
    """A report in the folder, or one that was downloaded and has no file yet."""

    claim: Claim
    row_id: int
    path: str | None
    artifact: str | None = None
    repository_key: str | None = None
    job_id: int | None = None
    """Of the job that stored it, if the platform says."""


class _Place(NamedTuple):
    """The job that a report is taken to be of."""

    job: PastJob
    is_guess: bool


class Matcher:
    """Finds the job of each measured report, and stores each download under its job."""

    def __init__(self, state: PullState, folder: ReportFolder, runners: Runners, since: float, freeze: Freeze) -> None:
        self._state = state
        self._folder = folder
        self._runners = runners
        self._since = since
        self._freeze = freeze
        self.left_out = LeftOut()
        self.unmatched = 0
        """The user's own reports that are of a listed run, but of none of its jobs."""

    def match(self, repositories: Sequence[Repository]) -> None:
        self.left_out = LeftOut()
        self.unmatched = 0
        by_key = {repository.key: repository for repository in repositories}
        self._find_missing_run_ids()
        for run_id in self._run_ids():
            jobs = collections.defaultdict(list)
            for job in self._state.jobs_where("run_id = ?", run_id):
                jobs[job.repository_key].append(job)
            for key, copies in self._copies_by_repository(run_id, jobs).items():
                if key in by_key:
                    self._match_run(copies, jobs[key], is_open=self._state.is_open(by_key[key], int(run_id)))
        self._state.commit()

    def _run_ids(self) -> Iterator[str]:
        query = "SELECT run_id FROM measurements WHERE run_id > ? UNION SELECT run_id FROM downloads WHERE run_id > ?"
        last = ""
        while True:
            rows = self._state.execute(f"{query} ORDER BY run_id LIMIT {_BATCH}", (last, last)).fetchall()
            if not rows:
                return
            yield from (run_id for (run_id,) in rows)
            [last] = rows[-1]
            self._state.commit()

    def _find_missing_run_ids(self) -> None:
        """A report that names its repository but no run is of the one run that had its job at that time."""
        query = "SELECT rowid, repository_name, claim FROM measurements WHERE run_id ISNULL AND repository_name != ''"
        self._state.execute("CREATE TEMP TABLE IF NOT EXISTS found (row_id INTEGER PRIMARY KEY, run_id)")
        for row_id, name, text in self._state.execute(query):
            claim = stored_claim(text)
            condition = "start BETWEEN ? AND ? AND end >= ? AND repository_name = ?"
            jobs = self._state.jobs_where(condition, claim.start - DAY, claim.start + 60, claim.start, name)
            run_ids = {job.run_id for job in jobs if attempts.may_be_of(claim, job.listed())}
            if len(run_ids) == 1:
                self._state.execute("REPLACE INTO found VALUES (?, ?)", (row_id, str(run_ids.pop())))
        self._state.execute(
            "UPDATE measurements SET run_id = (SELECT run_id FROM found WHERE row_id = measurements.rowid) "
            "WHERE rowid IN (SELECT row_id FROM found)"
        )
        self._state.execute("DELETE FROM found")

    def _copies_by_repository(self, run_id: str, jobs: dict[str, list[PastJob]]) -> dict[str, list[_Copy]]:
        """Several servers may have a run with this id. What a pull has fetched is known to be its repository's."""
        found: dict[str, list[_Copy]] = collections.defaultdict(list)
        own = []
        query = "SELECT rowid, claim, path FROM measurements WHERE run_id = ?"
        stored = self._state.execute(query, (run_id,)) if jobs else ()
        for row_id, text, name in stored:
            path = self._folder.path_of(name)
            key = next((key for key in jobs if self._folder.is_pulled(path, key)), None)
            copy = _Copy(stored_claim(text), row_id, path, repository_key=key)
            if key:
                found[key].append(copy)
            else:
                own.append(copy)
        query = "SELECT rowid, claim, artifact, repository, job_id FROM downloads WHERE run_id = ?"
        for row_id, text, artifact, key, job_id in self._state.execute(query, (run_id,)):
            found[key].append(_Copy(stored_claim(text), row_id, None, artifact, key, job_id))
        if own:
            for key, copies in _by_repository(own, run_id, jobs):
                found[key] += copies
        return found

    def _match_run(self, copies: list[_Copy], jobs: list[PastJob], *, is_open: bool) -> None:
        by_key = collections.defaultdict(list)
        for copy in copies:
            by_key[copy.claim.key].append(copy)
        outermost = attempts.each_run_once([_as_said(copy) for copy in copies]).claims
        places = _places_of(outermost, jobs)
        by_recording = {claim.recording_id: places[claim.key] for claim in outermost if claim.key in places}
        counted = {claim.key for claim in outermost}
        for key, same_run in by_key.items():
            said = _as_said(same_run[0])
            if key in counted:
                place = places.get(key)
            else:  # It lies inside another run, and goes with that one.
                place = next((by_recording[name] for name in said.enclosing_ids if name in by_recording), None)
            # While a run goes on, the job that a report is really of may not be listed yet.
            is_early = is_open or _is_of_a_later_attempt(said, jobs)
            is_stored = any(copy.path and copy.repository_key for copy in same_run)
            if place and (said.ci.job_id or is_stored or not is_early):
                self._place(same_run, place.job, place.is_guess, counts=key in counted)
            else:
                self._leave_unplaced(same_run, jobs[0], is_early=is_early)

    def _leave_unplaced(self, copies: list[_Copy], a_job: PastJob, *, is_early: bool) -> None:
        for copy in copies:
            if copy.path:
                query = "UPDATE measurements SET job_repository = NULL, job = NULL WHERE rowid = ?"
                self._state.execute(query, (copy.row_id,))
                if not (is_early or copy.claim.ci.job_id):
                    self.unmatched += 1
            elif not is_early:
                self.left_out.add(_fits_no_job(copy, a_job.run_id))

    def _place(self, copies: list[_Copy], job: PastJob, is_guess: bool, *, counts: bool) -> None:
        """`copies` are of one run. Of those that a pull has fetched, the best is kept."""
        row_ids = [copy.row_id for copy in copies if not copy.repository_key]
        fetched = [copy for copy in copies if copy.repository_key]
        if job.start < self._since or self._freeze.holds(job):
            row_ids += [copy.row_id for copy in fetched if copy.path]
        elif fetched:
            row_ids += self._store(fetched, job, is_guess)
        for row_id in row_ids:
            columns = {
                "server": server_of(job.ci),
                "repository_name": job.repository_name,
                "listed_workflow": job.ci.workflow or "",
                "listed_name": job.ci.job or "",
                "job_repository": job.repository_key,
                "job": job.id,
                "label": job.ci.runner_label,
                "trusted": not job.from_fork,
                "counts": counts,
                "is_guess": is_guess,
            }
            changes = ", ".join(f"{name} = ?" for name in columns)
            self._state.execute(f"UPDATE measurements SET {changes} WHERE rowid = ?", (*columns.values(), row_id))
            counts = False  # The further rows are copies of the first.

    def _store(self, fetched: list[_Copy], job: PastJob, is_guess: bool) -> list[int]:
        """Returns the report's row in the index, unless it was refused."""
        best = max(fetched, key=lambda copy: (copy.claim.rank, copy.path is None))
        refusal = self._refusal(best, job)
        if refusal and not best.path:
            self.left_out.add(refusal)
            return []
        path = self._folder.measured_path(job, best.claim)
        row_ids = [] if refusal else [self._up_to_date(best, path, job, is_guess)]
        for copy in fetched:
            if copy.path is None:
                self._state.execute("DELETE FROM downloads WHERE rowid = ?", (copy.row_id,))
            elif refusal or copy.path != path:
                self._folder.remove_measured(copy.path)
        return row_ids

    def _refusal(self, copy: _Copy, job: PastJob) -> str | None:
        """Only a report that names the run, and that no fork made, is believed against its own times."""
        claim = copy.claim
        said = without_listing(claim.ci)
        names_its_job = said.run_id and (said.job_id or said.job == job.ci.job)
        if not (is_during(claim, job.listed()) or (names_its_job and not job.from_fork)):
            return _fits_no_job(copy, job.run_id)
        if job.from_fork and (is_absurd(claim) or self._is_in_another_run(claim, job)):
            return f"a fork's report in the artifact {copy.artifact} cannot be that of its job"
        return None

    def _is_in_another_run(self, claim: Claim, job: PastJob) -> bool:
        queries = (
            f"SELECT 1 FROM {table} WHERE recording_id = ? AND run_id != ?" for table in ("measurements", "downloads")
        )
        return any(self._state.one(query, claim.recording_id, str(job.run_id)) for query in queries)

    def _up_to_date(self, copy: _Copy, path: str, job: PastJob, is_guess: bool) -> int:
        """Writes the file unless it has the job and the price that it should. Returns its row in the index."""
        listing = copy.claim.ci.listing if copy.path else None
        price, gave_price = self._price_for(copy, job)
        listed = job.listed().model_copy(update={"is_guess": is_guess})
        ci = with_listing(without_listing(copy.claim.ci), listed, is_trusted=not job.from_fork)
        as_stored = _listed_at(ci, listing.written_unix_seconds if listing else 0.0, gave_price)
        if (copy.path, vars(copy.claim.ci), copy.claim.usd_per_minute) == (path, vars(as_stored), price):
            return copy.row_id
        ci = _listed_at(ci, time.time(), gave_price)
        return self._folder.write_measured(path, _with_job(self._report_of(copy), ci, price))

    def _price_for(self, copy: _Copy, job: PastJob) -> tuple[float | None, bool]:
        """The price that the report should have, and whether it is a pull's. Its own stays, unless a fork made it."""
        stored = copy.claim.usd_per_minute
        if self._has_pulls_price(copy):
            price = self._runners.price_of(job, otherwise=stored)
        elif stored is None or job.from_fork:
            price = self._runners.price_of(job)
        else:
            return stored, False
        return price, price is not None

    def _has_pulls_price(self, copy: _Copy) -> bool:
        if not copy.path:
            return False
        listing = copy.claim.ci.listing
        return listing.gave_price if listing else _has_old_price(load_report(copy.path))

    def _report_of(self, copy: _Copy) -> Report:
        if copy.path:
            return load_report(copy.path)
        return Report.model_validate_json(self._state.one("SELECT report FROM downloads WHERE rowid = ?", copy.row_id))


def _fits_no_job(copy: _Copy, run_id: int) -> str:
    return f"a report in the artifact {copy.artifact} fits no one job of run {run_id}"


def _listed_at(ci: CiJob, unix_seconds: float, gave_price: bool) -> CiJob:
    listing = ci.listing and ci.listing.model_copy(
        update={"written_unix_seconds": unix_seconds, "gave_price": gave_price}
    )
    return ci.model_copy(update={"listing": listing})


def _by_repository(own: list[_Copy], run_id: str, jobs: dict[str, list[PastJob]]) -> Iterator[tuple[str, list[_Copy]]]:
    """The user's own reports of a run, with the key of the repository whose jobs are in one pipeline with them."""
    claims = []
    for position, copy in enumerate(own):
        ci = copy.claim.ci.model_copy(update={"run_id": run_id})
        claims.append(copy.claim._replace(ci=ci, position=position))
    listed = [(job.listed(), key) for key in jobs for job in jobs[key]]
    for pipeline in attempts.pipelines(claims, [job for job, _ in listed]):
        if pipeline.listed:
            key = next(key for job, key in listed if job is pipeline.listed[0])
            yield key, [own[claim.position] for claim in pipeline.claims]


def _places_of(claims: list[Claim], jobs: list[PastJob]) -> dict[str, _Place]:
    """By the key of each claim that fits a job. `claims` are one for each run."""
    by_id = {job.ci.job_id: job for job in jobs}
    records = PipelineRecords(claims, [job.listed() for job in jobs])
    places = {}
    for attempt in attempts.attempts_in(records, lists_every_job=True):
        if attempt.listed:
            for claim in attempt.claims:
                places[claim.key] = _Place(by_id[attempt.ci.job_id], attempt.is_guess)
    return places


def _as_said(copy: _Copy) -> Claim:
    """What the report itself says of its job. GitLab, unlike GitHub, knows which job stored it."""
    ci = without_listing(copy.claim.ci)
    if copy.job_id:
        ci = ci.model_copy(update={"platform": "gitlab", "job_id": str(copy.job_id)})
    elif copy.repository_key and copy.claim.ci.platform == "gitlab":
        ci = copy.claim.ci.model_copy(update={"listing": None})
    return copy.claim._replace(ci=ci)


def _is_of_a_later_attempt(claim: Claim, jobs: list[PastJob]) -> bool:
    """The run may have been started again since it was listed."""
    is_unknown = claim.ci.attempt not in (None, *(job.ci.attempt for job in jobs))
    return is_unknown and all(job.end < claim.end for job in jobs)


def _has_old_price(report: Report) -> bool:
    text = report.recording.header.options.get("price_per_minute", "") if report.recording else ""
    return bool(_PRICE_OF_AN_EARLIER_PULL.fullmatch(text))


def _with_job(report: Report, ci: CiJob, usd_per_minute: float | None) -> Report:
    """The recording gets them too, so that `cisizer score` keeps them."""
    recording = report.recording
    if recording:
        options = recording.header.options
        if usd_per_minute != report.price_per_minute:
            options = {name: text for name, text in options.items() if name != "price_per_minute"}
            if usd_per_minute is not None:
                options["price_per_minute"] = f"{usd_per_minute:.10f}"
        header = recording.header.model_copy(update={"ci": ci, "options": options})
        recording = recording.model_copy(update={"header": header})
    return report.model_copy(update={"ci": ci, "recording": recording, "price_per_minute": usd_per_minute})
