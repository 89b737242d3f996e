"""Every run once, in a temporary SQLite file, so that memory grows with neither the runs nor their names."""

import collections
import itertools
import math
import pickle
import re
import sqlite3
import zlib
from typing import Any, NamedTuple

import orjson

from cisizer import attempts
from cisizer.attempts import Claim, PipelineRecords
from cisizer.errors import InputError
from cisizer.gate.location import Breakdown, Programs, Times, programs_of, times_by_step
from cisizer.history.runs import Run, cut, run_of, runs_in
from cisizer.history.selection import Selection
from cisizer.history.totals import Cost
from cisizer.report.identity import Job, ListedJob
from cisizer.report.model import Credit, Report
from cisizer.report.recording import WHOLE_JOB
from cisizer.scoring.components import RAPL
from cisizer.scoring.score import score_on_its_own_grid

_COLUMNS = ", ".join(Run._fields)
_SCHEMA = f"""
    PRAGMA temp_store = FILE;
    PRAGMA journal_mode = OFF;
    PRAGMA cache_size = -16000;
    -- What was read. The records of one batch are reconciled together, and so are batches that share a tie.
    CREATE TABLE records (batch INTEGER, pickled);
    CREATE TABLE ties (tie INTEGER, batch INTEGER);
    -- What counts. `id` is the report's place in the order of reading.
    CREATE TABLE runs (id INTEGER, names_no_pipeline, {_COLUMNS});
    CREATE TABLE programs (run_id INTEGER PRIMARY KEY, listed);
    CREATE TABLE rescoring_warnings (run_id INTEGER, text);
    CREATE TABLE credits (id INTEGER PRIMARY KEY, listed);
    CREATE TABLE step_rows (
        run_id INTEGER, place INTEGER, step, duration_seconds, cpu_seconds, energy_kwh, carbon_gco2eq,
        PRIMARY KEY (run_id, place)
    ) WITHOUT ROWID;
    CREATE VIEW steps AS
        SELECT id, repository, workflow, job, start, measured, step_rows.*, NULL AS carbon_gco2eq_low,
            NULL AS carbon_gco2eq_high, NULL AS embodied_gco2eq, NULL AS energy_raw_kwh
        FROM runs CROSS JOIN step_rows ON runs.id = run_id;
"""
_INSERT_RUN = f"INSERT INTO runs VALUES (?, ?, {', '.join('?' * len(Run._fields))})"
_SHARED_TIES = """
    SELECT DISTINCT tie, batch FROM ties
    WHERE tie IN (SELECT tie FROM ties GROUP BY tie HAVING min(batch) != max(batch)) ORDER BY tie
"""
# A job on a hosted runner lasts six hours at most.
_MARK_THOSE_DURING_ESTIMATES = """
    UPDATE runs SET is_guess = 1 WHERE measured AND names_no_pipeline AND EXISTS (
        SELECT 1 FROM runs AS estimate INDEXED BY estimates_by_start
        WHERE NOT estimate.measured AND NOT estimate.names_no_pipeline
        AND estimate.start BETWEEN runs.start - 6 * 3600 AND runs.start + 30
        AND estimate.start + estimate.duration_seconds + 30 >= runs.start + runs.duration_seconds
        AND runs.repository IN ('', estimate.repository)
    )
"""
_GIVE_THE_MEAN_RANGE = """
    UPDATE runs SET (carbon_gco2eq_low, carbon_gco2eq_high) = (carbon_gco2eq * ?, carbon_gco2eq * ?)
    WHERE carbon_gco2eq_low ISNULL
"""
_SUMS = """
    {count}, total(duration_seconds), CASE count(cpu_seconds) WHEN count(*) THEN total(cpu_seconds) END,
    total(energy_kwh), total(carbon_gco2eq), {count_estimated},
    sum(carbon_gco2eq_low), sum(carbon_gco2eq_high), sum(embodied_gco2eq), sum(energy_raw_kwh) * {litres_per_kwh}
"""
_NEWEST_OF_SEVERAL_SPELLINGS = """
    SELECT lower(repository), repository, max(start) FROM runs
    GROUP BY lower(repository) HAVING count(DISTINCT repository) > 1
"""
_ADVICE_ON_FLAGS = re.compile(r"[.:] (?:(?![.:] ).)*--.*")
"""A warning's last clause, if it names flags. They are those of a job, and `history` does not have them."""
_MOST_WARNINGS = 10
_MOST_CREDITS = 100


class _Rename(NamedTuple):
    server: str
    old: str
    new: str


def _energy_warnings(stored: Report, rescored: Report) -> list[str]:
    """Changes of a run's energy that whoever asked for another model, or for embodied carbon, does not expect."""
    if stored.power_model == RAPL and rescored.power_model != RAPL:
        return ["--power-model puts modelled watts in place of a meter's readings"]
    is_same_energy = math.isclose(stored.energy_kwh, rescored.energy_kwh, rel_tol=0.001)
    if stored.power_model == rescored.power_model and not is_same_energy:
        return ["scoring again also corrects the energy that an earlier release stored, and `cisizer score` says why"]
    return []


class RunStore:
    """`add` every record, then `finish`, and then ask."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._database = sqlite3.connect("")  # With an empty name, SQLite makes a private temporary file.
        self._database.executescript(_SCHEMA)
        self.execute = self._database.execute
        self._reports = 0
        self._last_credits_id: int | None = None
        self._renames: dict[_Rename, float] = {}
        """Each with the last start of a run under the old name."""
        self.duplicates = 0
        self.nested_runs = 0
        self.tied_runs = 0
        self.attempts = 0
        self.attempts_without_figures = 0
        self.runs_without_a_range = 0
        self.whole_span = (math.inf, -math.inf)
        """The first and the last start of all that was read, whether it is selected or not."""

    def close(self) -> None:
        self._database.close()

    def add(self, record: Report | ListedJob) -> None:
        if isinstance(record, ListedJob):
            self._add(record, None)
            return
        self._reports += 1
        claim = attempts.claim_of(record, self._reports)
        first, last = self.whole_span
        self.whole_span = (min(first, claim.start), max(last, claim.start))
        if not self._selection.has(claim.start):  # It still shows what became of the other attempts of its job.
            self._add(claim, run_of(record))
            return
        report = self._rescored(record)
        run = run_of(report)._replace(
            report_id=self._reports,
            credits_id=self._keep_credits(report),
            was_not_rescored=self._selection.rescoring is not None and report is record,
        )
        self._add(claim, run)
        self._keep_breakdown(report)

    def _keep_breakdown(self, report: Report) -> None:
        steps = [
            (cut(step.name), step.duration_seconds, step.cpu_seconds, step.energy_kwh, step.carbon_gco2eq)
            for step in report.steps
        ]
        whole = (WHOLE_JOB, report.duration_seconds, report.cpu.cpu_seconds, report.energy_kwh, report.carbon_gco2eq)
        rows = [(self._reports, place, *step) for place, step in enumerate(steps or [whole])]
        self._database.executemany("INSERT INTO step_rows VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
        programs = programs_of(report)
        if programs:
            self.execute("INSERT INTO programs VALUES (?, ?)", (self._reports, orjson.dumps(tuple(programs))))

    def breakdown_of(self, run: Run) -> Breakdown:
        query = "SELECT step, duration_seconds, cpu_seconds FROM step_rows WHERE run_id = ?"
        steps = times_by_step(self.execute(query, (run.report_id,)).fetchall())
        row = self.execute("SELECT listed FROM programs WHERE run_id = ?", (run.report_id,)).fetchone()
        programs = Programs(*orjson.loads(row[0])) if row else None
        return Breakdown(Times(run.duration_seconds, run.cpu_seconds), steps, programs)

    def _rescored(self, report: Report) -> Report:
        """The report itself if it is not to be scored again, or cannot be."""
        if self._selection.rescoring is None or report.recording is None:
            return report
        try:
            rescored = score_on_its_own_grid(report, report.recording, self._selection.rescoring)
        except InputError:  # Another release wrote an option that this one does not know.
            return report
        warnings = {_ADVICE_ON_FLAGS.sub("", each) for each in rescored.warnings if each not in report.warnings}
        rows = [(self._reports, warning) for warning in (*warnings, *_energy_warnings(report, rescored))]
        self._database.executemany("INSERT INTO rescoring_warnings VALUES (?, ?)", rows)
        return rescored

    def said_by_rescoring(self) -> dict[str, int]:
        """The commonest warnings, each with its number of runs."""
        query = (
            "SELECT text, count(*) FROM rescoring_warnings WHERE run_id IN (SELECT id FROM runs) "
            "GROUP BY text ORDER BY count(*) DESC, text LIMIT ?"
        )
        return dict(self.execute(query, (_MOST_WARNINGS,)))

    def _keep_credits(self, report: Report) -> int:
        listed = orjson.dumps([(cut(each.name), cut(each.used_for), cut(each.licence)) for each in report.credits])
        credits_id = zlib.crc32(listed)
        if credits_id != self._last_credits_id:
            self.execute("INSERT OR IGNORE INTO credits VALUES (?, ?)", (credits_id, listed))
            self._last_credits_id = credits_id
        return credits_id

    def credits(self) -> list[Credit]:
        found: set[tuple[str, str, str]] = set()
        for (listed,) in self.execute("SELECT listed FROM credits WHERE id IN (SELECT credits_id FROM runs)"):
            found.update((name, used_for, licence or "") for name, used_for, licence in orjson.loads(listed))
            found = set(sorted(found)[:_MOST_CREDITS])
        return [Credit(name=name, used_for=use, licence=licence or None) for name, use, licence in sorted(found)]

    def _add(self, record: Claim | ListedJob, run: Run | None) -> None:
        # Two ties with one checksum only make a batch larger.
        ties = [zlib.crc32(tie.encode("utf-8", "replace")) for tie in attempts.ties_of(record)] or [0]
        batch = ties[0]
        self.execute("INSERT INTO records VALUES (?, ?)", (batch, pickle.dumps((record, run))))
        self._database.executemany("INSERT INTO ties VALUES (?, ?)", [(tie, batch) for tie in ties])

    def finish(self) -> None:
        self.execute("CREATE INDEX records_by_batch ON records (batch)")
        self._join_tied_batches()
        rows = self.execute("SELECT batch, pickled FROM records ORDER BY batch")
        for _, batch in itertools.groupby(rows, key=lambda row: row[0]):
            self._reconcile([pickle.loads(pickled) for _, pickled in batch])
        self.execute("CREATE INDEX runs_by_job ON runs (repository, workflow, job, start)")
        self._follow_renames()
        self._assign_teams()
        self._fill_in_ranges()
        self.execute("CREATE INDEX estimates_by_start ON runs (start) WHERE NOT measured")
        self.execute(_MARK_THOSE_DURING_ESTIMATES)

    def _join_tied_batches(self) -> None:
        joined_to: dict[int, int] = {}

        def lowest(batch: int) -> int:
            passed = []
            while batch in joined_to:
                passed.append(batch)
                batch = joined_to[batch]
            joined_to.update(dict.fromkeys(passed, batch))
            return batch

        for _, rows in itertools.groupby(self.execute(_SHARED_TIES), key=lambda row: row[0]):
            first, *others = sorted({lowest(batch) for _, batch in rows})
            joined_to.update(dict.fromkeys(others, first))
        moves = [(lowest(batch), batch) for batch in list(joined_to)]
        self._database.executemany("UPDATE records SET batch = ? WHERE batch = ?", moves)

    def _reconcile(self, records: list[tuple[Any, Any]]) -> None:
        """A record is a claim with its run, or a listed job with None."""
        claims = [claim for claim, run in records if run]
        listed = [job for job, run in records if not run]
        runs: dict[int, Run] = {claim.position: run for claim, run in records if run}
        counted = attempts.each_run_once(claims)
        self.duplicates += counted.duplicates
        self.nested_runs += counted.nested
        self.tied_runs += counted.tied
        for pipeline in attempts.pipelines(counted.claims, listed):
            self._insert(pipeline, runs)

    def _insert(self, pipeline: PipelineRecords, runs: dict[int, Run]) -> None:
        repository = pipeline.repository or ""
        run_id = pipeline.run_id
        for claim in pipeline.claims:
            if claim.ci.repository and claim.ci.repository != repository:
                rename = _Rename(attempts.server_of(claim.ci), claim.ci.repository, repository)
                self._renames[rename] = max(claim.start, self._renames.get(rename, 0.0))
        rows = []
        replaced_estimates = len(pipeline.claims)
        for attempt in attempts.attempts_in(pipeline):
            replaced_estimates -= len(attempt.claims)
            if not attempt.claims:
                self.attempts_without_figures += self._selection.has(attempt.start)
                continue
            self.attempts += self._selection.has(attempt.claims[0].start)
            its_runs = [runs[claim.position] for claim in attempt.claims]
            placed = runs_in(attempt, its_runs, repository, self._selection.usd_per_minute)
            for claim, run in zip(attempt.claims, placed, strict=True):
                if self._selection.has(claim.start):
                    names_no_pipeline = not (run_id or claim.ci.job_id)
                    rows.append((claim.position, names_no_pipeline, *run))
        self._database.executemany(_INSERT_RUN, rows)
        self.duplicates += replaced_estimates

    def _follow_renames(self) -> None:
        """Runs from before a rename get the new name. Later ones do not, as another repository may have the old."""
        for rename in sorted(self._renames, key=lambda rename: (self._renames[rename], rename)):
            self.execute(
                "UPDATE runs SET repository = ? WHERE repository = ? AND server IN ('', ?) AND start <= ?",
                (cut(rename.new), cut(rename.old), rename.server, self._renames[rename]),
            )
        # Neither platform tells capitals from small letters in a repository's name.
        for lowered, newest, _ in self.execute(_NEWEST_OF_SEVERAL_SPELLINGS).fetchall():
            self.execute("UPDATE runs SET repository = ? WHERE lower(repository) = ?", (newest, lowered))

    def _assign_teams(self) -> None:
        """The table of teams may still have a repository's former name."""
        teams = self._selection.teams
        if teams is None:
            return
        former_names = collections.defaultdict(list)
        for rename in sorted(self._renames):
            former_names[rename.new].append(rename.old)
        self.execute("CREATE TABLE repositories AS SELECT DISTINCT repository FROM runs WHERE repository != ''")
        for (repository,) in self.execute("SELECT repository FROM repositories"):
            team = teams.of(repository, *former_names.get(repository, ()))
            if team:
                self.execute("UPDATE runs SET team = ? WHERE repository = ?", (team, repository))

    def _fill_in_ranges(self) -> None:
        """A report that was cut down has no range, and must not make the total look surer."""
        self.runs_without_a_range = self.count("carbon_gco2eq_low ISNULL")
        if self.runs_without_a_range:
            factors = self.execute(
                "SELECT sum(carbon_gco2eq_low) / sum(carbon_gco2eq), sum(carbon_gco2eq_high) / sum(carbon_gco2eq) "
                "FROM runs WHERE carbon_gco2eq_low NOTNULL"
            ).fetchone()
            self.execute(_GIVE_THE_MEAN_RANGE, factors)

    def span(self) -> tuple[float, float] | None:
        """The first and the last start."""
        first, last = self.execute("SELECT min(start), max(start) FROM runs").fetchone()
        return None if first is None else (first, last)

    def count(self, only: str) -> int:
        """`only` is SQL, here and below."""
        return int(self.execute(f"SELECT count(*) FROM runs WHERE {only}").fetchone()[0])

    def sums(
        self, keys: str, *, table: str = "runs", after: float = -math.inf, only: str = "1", first_by: str = ""
    ) -> sqlite3.Cursor:
        """The keys and the FIGURES of each group, the heaviest first."""
        return self.execute(
            f"SELECT {keys}, {self._sums(table)} FROM {table} WHERE start > ? AND {only} GROUP BY {keys} "
            f"ORDER BY {first_by + ',' if first_by else ''} total(energy_kwh) DESC, {keys}",
            (after,),
        )

    def sum_of(self, only: str = "1", table: str = "runs") -> tuple[Any, ...]:
        return tuple(self.execute(f"SELECT {self._sums(table)} FROM {table} WHERE {only}").fetchone())

    def _sums(self, table: str) -> str:
        """A run may have two steps of one name."""
        which = "DISTINCT " if table == "steps" else ""
        return _SUMS.format(
            count=f"count({which}id)",
            count_estimated=f"count({which}CASE WHEN NOT measured THEN id END)",
            litres_per_kwh="NULL" if self._selection.litres_per_kwh is None else self._selection.litres_per_kwh,
        )

    def costs(self, after: float = -math.inf, job: Job | None = None, *, only: str = "1") -> Cost:
        """The price is that of the runs that have one."""
        of_job = " AND (repository, workflow, job) = (?, ?, ?)" if job else ""
        sums = "total(energy_kwh), total(carbon_gco2eq), total(minutes), sum(usd)"
        query = f"SELECT {sums} FROM runs WHERE start > ? AND {only}{of_job}"
        energy_kwh, carbon_gco2eq, minutes, usd = self.execute(query, (after, *(job or ()))).fetchone()
        # A job's whole minutes are shared among its runs, and must add up to a whole number again.
        return Cost(energy_kwh=energy_kwh, carbon_gco2eq=carbon_gco2eq, runner_minutes=round(minutes, 9), usd=usd)

    def newest_runs(self, job: Job, after: float, most: int, *, only: str = "1") -> list[Run]:
        query = (
            f"SELECT {_COLUMNS} FROM runs WHERE (repository, workflow, job) = (?, ?, ?) AND start > ? "
            f"AND {only} ORDER BY start DESC LIMIT ?"
        )
        return list(map(Run._make, self.execute(query, (*job, after, most))))
