"""What earlier pulls have learnt. It is a SQLite file, so that a pull can resume and its memory does not grow."""

import contextlib
import os
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from cisizer.attempts import server_of
from cisizer.errors import InputError
from cisizer.pull.past_jobs import Artifact, PastJob, Repository
from cisizer.report.identity import ListedJob
from cisizer.report.reader import PULL_STATE_FOLDER

_BATCH = 200
_VERSIONS = (
    """
    -- How far a repository's lists have been read.
    CREATE TABLE bookmarks (repository PRIMARY KEY, facts);
    -- Runs or pipelines. The jobs of those that are `open` must be listed again.
    CREATE TABLE runs (repository, id INTEGER, facts, open, PRIMARY KEY (repository, id));
    -- `inputs` is a hash of what the estimate was made from. `grid_rank` is null once its grid data cannot improve.
    CREATE TABLE jobs (
        repository, id INTEGER, repository_name, run_id TEXT, start, end, from_fork, facts, inputs, grid_rank,
        PRIMARY KEY (repository, id)
    );
    CREATE INDEX jobs_by_run ON jobs (run_id);
    CREATE INDEX jobs_by_start ON jobs (start);
    -- `done` is 1 once it has been read, and -1 if its download has failed.
    CREATE TABLE artifacts (repository, id INTEGER, run_id, job_id, name, family, done, PRIMARY KEY (repository, id));
    """,
    """
    -- For a job that has no file of its own in the folder, its line in LISTED_JOBS_FILE.
    ALTER TABLE jobs ADD COLUMN record;
    -- Downloaded reports whose job is not known yet.
    CREATE TABLE downloads (repository, run_id TEXT, job_id, artifact, recording_id, claim, report);
    CREATE INDEX downloads_by_run ON downloads (run_id);
    CREATE INDEX downloads_by_recording ON downloads (recording_id);
    -- The folder's files and the measured reports in them. Each pull brings these up to date.
    DROP TABLE IF EXISTS files;
    DROP TABLE IF EXISTS measurements;
    CREATE TABLE files (path PRIMARY KEY, version);
    -- `job_repository` and `job` are a row of `jobs`. A report `counts` unless it is a copy, or lies inside another.
    CREATE TABLE measurements (
        path, claim, recording_id, run_id TEXT, start, end, carbon, workflow, name, label, load, vcpus, cpu,
        server, repository_name, listed_workflow, listed_name, trusted, counts, job_repository, job, is_guess
    );
    CREATE INDEX measurements_by_path ON measurements (path);
    CREATE INDEX measurements_by_recording ON measurements (recording_id);
    CREATE INDEX measurements_by_run ON measurements (run_id);
    CREATE INDEX measurements_by_job ON measurements (job_repository, job);
    CREATE INDEX measurements_by_name ON measurements (repository_name, listed_workflow, listed_name, start);
    """,
)
"""What each version of the file adds to the one before."""
_JOBS_OF_ARTIFACT = (
    "SELECT 1 FROM jobs INDEXED BY jobs_by_run "
    "WHERE jobs.run_id = CAST(artifacts.run_id AS TEXT) AND jobs.repository = artifacts.repository"
)
_WAITING = f"done < 1 AND EXISTS ({_JOBS_OF_ARTIFACT})"


class PullState:
    """Nothing is kept until `commit`. The file stays locked, so two pulls cannot share a folder."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.execute = database.execute
        self.commit = database.commit

    def one(self, query: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        row = self.execute(query, values).fetchone()
        return row[0] if row else None

    def bookmark(self, repository: Repository) -> dict[str, Any]:
        facts: dict[str, Any] = orjson.loads(
            self.one("SELECT facts FROM bookmarks WHERE repository = ?", repository.key) or "{}"
        )
        return facts

    def save_bookmark(self, repository: Repository, **changes: object) -> None:
        facts = orjson.dumps(self.bookmark(repository) | changes)
        self.execute("REPLACE INTO bookmarks VALUES (?, ?)", (repository.key, facts))
        self.commit()

    def recognised(self, repository: Repository) -> Repository:
        """The repository under a key of its own, as two servers may have given one id."""
        server = self.bookmark(repository).get("server")
        if not server:  # An earlier release did not note it.
            facts = self.one("SELECT facts FROM jobs WHERE repository = ?", repository.key)
            server = server_of(PastJob.model_validate_json(facts).ci) if facts else None
        if server and repository.server and server != repository.server:
            return repository._replace(namesake_of=repository.key)
        return repository

    def rename_jobs(self, repository: Repository) -> None:
        """Until a job's file is written again, a record of the job tells the history of the new name."""
        name = repository.name.lower()
        has_figures = (
            "inputs NOTNULL OR EXISTS (SELECT 1 FROM measurements WHERE (job_repository, job) = (repository, id))"
        )
        rows = self._newest_first(f"id, facts, record, {has_figures}", "jobs", "repository_name != ?", repository, name)
        for job_id, facts, record, is_in_a_file in rows:
            job = _renamed(PastJob.model_validate_json(facts), repository)
            self.execute(
                "UPDATE jobs SET repository_name = ?, facts = ? WHERE repository = ? AND id = ?",
                (name, job.model_dump_json(exclude_defaults=True), repository.key, job_id),
            )
            if record:
                self.save_record(job, ListedJob.model_validate_json(record).model_copy(update={"ci": job.ci}))
            elif is_in_a_file:
                self.save_record(job, job.listed())

    def run_facts(self, repository: Repository, run_id: int) -> str | None:
        facts: str | None = self.one("SELECT facts FROM runs WHERE repository = ? AND id = ?", repository.key, run_id)
        return facts

    def open_run(self, repository: Repository, run_id: int, facts: str) -> None:
        self.execute("REPLACE INTO runs VALUES (?, ?, ?, 1)", (repository.key, run_id, facts))

    def forget_run(self, repository: Repository, run_id: int) -> None:
        self.execute("DELETE FROM runs WHERE repository = ? AND id = ?", (repository.key, run_id))

    def count_open_runs(self, repository: Repository) -> int:
        return int(self.one("SELECT count(*) FROM runs WHERE repository = ? AND open", repository.key))

    def open_runs(self, repository: Repository) -> Iterator[tuple[Any, ...]]:
        """The id and the facts of each, the newest first."""
        return self._newest_first("id, facts", "runs", "open", repository)

    def close_run(self, repository: Repository, run_id: int) -> None:
        self.execute("UPDATE runs SET open = 0 WHERE repository = ? AND id = ?", (repository.key, run_id))

    def is_open(self, repository: Repository, run_id: int) -> bool:
        return bool(self.one("SELECT open FROM runs WHERE repository = ? AND id = ?", repository.key, run_id))

    def add_jobs(self, jobs: Iterable[PastJob]) -> None:
        """A job that has ended does not change, so the first account of it stays."""
        for job in jobs:
            facts = job.model_dump_json(exclude_defaults=True)
            row = (
                job.repository_key,
                job.id,
                job.repository_name,
                job.run_id,
                job.start,
                job.end,
                job.from_fork,
                facts,
            )
            self.execute("INSERT OR IGNORE INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, NULL, NULL, NULL)", row)

    def save_record(self, job: PastJob, record: ListedJob | None) -> None:
        text = record and record.model_dump_json(exclude_none=True)
        query = "UPDATE jobs SET record = ? WHERE repository = ? AND id = ? AND record IS NOT ?"
        self.execute(query, (text, job.repository_key, job.id, text))

    def jobs_where(self, condition: str, *values: object) -> list[PastJob]:
        rows = self.execute(f"SELECT facts FROM jobs WHERE {condition}", values)
        return [PastJob.model_validate_json(facts) for (facts,) in rows]

    def add_artifact(self, repository: Repository, artifact: Artifact) -> None:
        self.execute("INSERT OR IGNORE INTO artifacts VALUES (?, ?, ?, ?, ?, ?, 0)", (repository.key, *artifact))

    def count_waiting_artifacts(self, repository: Repository) -> int:
        return int(self.one(f"SELECT count(*) FROM artifacts WHERE repository = ? AND {_WAITING}", repository.key))

    def waiting_artifacts(self, repository: Repository) -> Iterator[Artifact]:
        """Those of runs with jobs. Those that failed in an earlier pull come last, and keep no others waiting."""
        query = "SELECT id FROM artifacts WHERE repository = ? AND done = -1"
        failed_before = {artifact_id for (artifact_id,) in self.execute(query, (repository.key,))}
        columns = ", ".join(Artifact._fields)
        for row in self._newest_first(columns, "artifacts", f"done = 0 AND {_WAITING}", repository):
            yield Artifact(*row)
        for row in self._newest_first(columns, "artifacts", f"done = -1 AND {_WAITING}", repository):
            artifact = Artifact(*row)
            if artifact.id in failed_before:
                yield artifact

    def has_failed(self, repository: Repository, artifact: Artifact) -> bool:
        return bool(
            self.one("SELECT done = -1 FROM artifacts WHERE repository = ? AND id = ?", repository.key, artifact.id)
        )

    def postpone_artifact(self, repository: Repository, artifact: Artifact) -> None:
        self.execute("UPDATE artifacts SET done = -1 WHERE repository = ? AND id = ?", (repository.key, artifact.id))

    def finish_artifact(self, repository: Repository, artifact: Artifact) -> None:
        self.execute("UPDATE artifacts SET done = 1 WHERE repository = ? AND id = ?", (repository.key, artifact.id))

    def _newest_first(
        self, columns: str, table: str, condition: str, repository: Repository, *values: object
    ) -> Iterator[tuple[Any, ...]]:
        """In batches, so that the caller may change the table. The first column must be `id`."""
        query = f"SELECT {columns} FROM {table} WHERE repository = ? AND id <= ? AND {condition} ORDER BY id DESC"
        highest = 2**63 - 1
        while True:
            rows = self.execute(f"{query} LIMIT {_BATCH}", (repository.key, highest, *values)).fetchall()
            if not rows:
                return
            yield from rows
            highest = rows[-1][0] - 1


def _renamed(job: PastJob, repository: Repository) -> PastJob:
    url = job.ci.url
    if url and job.ci.repository_url and repository.url:
        url = url.replace(job.ci.repository_url, repository.url, 1)
    ci = job.ci.model_copy(update={"repository": repository.name, "repository_url": repository.url, "url": url})
    return job.model_copy(update={"ci": ci})


@contextlib.contextmanager
def opened_state(folder: str) -> Iterator[PullState]:
    path = os.path.join(folder, PULL_STATE_FOLDER)
    os.makedirs(path, exist_ok=True)
    try:
        with contextlib.closing(sqlite3.connect(os.path.join(path, "state.sqlite"), timeout=0.5)) as database:
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; "
                "PRAGMA temp_store = FILE; BEGIN EXCLUSIVE; COMMIT;"
            )
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if version > len(_VERSIONS):
                raise InputError(f"{folder} was filled by a newer cisizer")
            for number, script in enumerate(_VERSIONS[version:], version + 1):
                database.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
            yield PullState(database)
    except sqlite3.OperationalError as error:
        if "locked" in str(error):
            raise InputError(f"another `cisizer pull` is filling {folder}") from None
        raise InputError(f"cannot write to {path}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}). Delete it and pull again: the reports are kept") from None
