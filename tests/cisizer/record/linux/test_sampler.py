"""Readings that wait to be written, with a made-up machine and a clock that the test moves."""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from cisizer.record import sampler, steps
from cisizer.record.posix import background
from cisizer.record.recorder import Recorder
from cisizer.record.state import State
from tests.support.journals import settings
from tests.support.machines import Machine, stat


class Job:
    """In its nth second, the job has used n seconds of CPU time and holds n kB."""

    def __init__(self, folder, monkeypatch, scope="host", **options):
        self.machine = Machine(folder).cgroup_v2(memory_current=0, memory_stat="anon 1")
        self.now = 0.0
        self._move_counters()
        monkeypatch.setattr("cisizer.record.detect.time", SimpleNamespace(perf_counter=lambda: 0.0, time=lambda: 1e9))
        monkeypatch.setattr(sampler, "time", SimpleNamespace(perf_counter=lambda: self.now))
        paths = {"proc_path": self.machine.proc, "sys_path": self.machine.sys}
        self.recorder = Recorder(settings(scope=scope, **paths, **options), "sidecar")

    def _move_counters(self):
        self.machine.write(
            {
                "proc/stat": stat(user=round(100 * self.now)),
                "proc/meminfo": f"MemTotal: 90000 kB\nMemFree: 1 kB\nMemAvailable: {90000 - round(self.now)} kB",
                "sys/fs/cgroup/cpu.stat": f"usage_usec {round(1e6 * self.now)}",
                "sys/fs/cgroup/memory.current": 1024 * round(self.now),
            }
        )

    def sample_after(self, seconds):
        self.now += seconds
        self._move_counters()
        self.recorder.sample()

    def written(self):
        _, *readings = map(json.loads, self.recorder.lines())
        return readings


@pytest.fixture
def job(tmp_path, monkeypatch):
    jobs = []

    def begin(**options):
        jobs.append(Job(tmp_path, monkeypatch, **options))
        return jobs[-1]

    yield begin
    for each in jobs:
        each.recorder.close()


@pytest.mark.parametrize(("scope", "counter", "unit"), [("host", "busy_ticks", 100), ("cgroup", "job_us", 1_000_000)])
def test_a_reading_that_waited_has_the_counters_of_its_own_moment(job, scope, counter, unit):
    job = job(scope=scope)
    for second in range(1, 81):
        job.sample_after(1)
        if second == 70:
            job.recorder.mark("late")
    job.recorder.take_last_reading()
    found = [(each["t"], each[counter], each["memory_bytes"], each.get("mark")) for each in job.written()]
    expected = [(second, unit * second, 1024 * second, None) for second in [*range(81), 80]]
    expected.insert(71, (70, unit * 70, 1024 * 70, "late"))
    assert found == expected


@pytest.mark.parametrize(("interval", "most"), [(0.25, 29), (1, 29), (10, 2), (60, 0)])
def test_what_waits_is_within_half_of_the_job_and_30_seconds_and_30_readings(job, interval, most):
    job = job(interval=interval)
    most_waiting = 0
    for taken in range(2, 70):
        job.sample_after(interval)
        written = job.written()
        assert job.now - written[-1]["t"] <= min(job.now / 2, 30)
        most_waiting = max(most_waiting, taken - len(written))
    assert most_waiting == most


def test_the_users_journal_has_each_reading_at_once(job, tmp_path):
    journal = tmp_path / "journal.jsonl"
    job = job(journal=str(journal))
    for second in range(1, 20):
        job.sample_after(1)
        assert json.loads(journal.read_bytes().splitlines()[-1])["t"] == second


@pytest.mark.parametrize("options", [{}, {"scope": "process"}, {"programs": "false"}], ids=str)
def test_the_background_recorder_writes_what_waits_at_a_mark_and_at_its_end(tmp_path, monkeypatch, options):
    """Where a mark cannot wake it, or only it knows of the processes that are gone, nothing waits."""
    monkeypatch.chdir(tmp_path)  # The recorder leaves its folder.
    monkeypatch.setattr(background, "start_recorder", lambda *_: None)
    steps.start(settings(state_dir=str(tmp_path), **{"scope": "host"} | options))
    state = State(str(tmp_path))
    saved, opened = state.open()
    opened.close()
    journal = Path(state.journal_file)
    requests = [*[None] * 100, *(["look"] if "programs" not in options else []), *[None] * 100, "end"]
    clock = SimpleNamespace(now=saved["plan"]["origin"] + 0.5)
    lines_before = []

    def next_request(seconds):
        clock.now += 1
        lines_before.append(journal.read_bytes().count(b"\n") - 2)  # Without the header and the first reading.
        return requests[len(lines_before) - 1]

    monkeypatch.setattr(sampler, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(background, "next_request", next_request)
    steps.record(str(tmp_path))
    waiting = [taken - written for taken, written in enumerate(lines_before)]
    if options:
        assert set(waiting) == {0}
    else:
        assert (waiting[101], max(waiting) > 10) == (0, True)
        assert all(count <= taken / 10 for taken, count in enumerate(waiting))
        assert journal.read_bytes().count(b"\n") - 2 == len(requests)
