"""The watch after a job, with a clock and counters that move only while it sleeps."""

import json
from types import SimpleNamespace

import pytest

from cisizer.record import afterwards
from cisizer.record.detect import detect
from cisizer.record.sampler import Sampler
from tests.support.journals import settings
from tests.support.machines import Machine, stat


def watched(monkeypatch, machine, scope, loads):
    """What is seen if the loads, in busy CPUs, follow one another every 0.1 s, and the seconds that it takes."""
    _, plan = detect(settings(proc_path=machine.proc, sys_path=machine.sys, scope=scope), "steps")
    passed = []

    def sleep(seconds):
        passed.append(seconds)
        busy_seconds = sum(load * seconds for load, seconds in zip(loads, passed, strict=False))
        machine.write({"proc/stat": stat(user=1000 + round(100 * busy_seconds))})
        machine.write({"sys/fs/cgroup/cpu.stat": f"usage_usec {5000 + round(1e6 * busy_seconds)}"})

    monkeypatch.setattr(afterwards, "time", SimpleNamespace(sleep=sleep, perf_counter=lambda: sum(passed)))
    return afterwards.busy_afterwards(plan)["millicpus_afterwards"], round(sum(passed), 3)


@pytest.mark.parametrize("scope", ["host", "cgroup"])
@pytest.mark.parametrize(
    ("loads", "expected"), [([0.1], (0, 0.1)), ([3, 2, 1, 0], (0, 0.4)), ([1, 2] * 50, (1500, 1.0))]
)
def test_only_work_that_goes_on_for_a_second_counts(monkeypatch, tmp_path, scope, loads, expected):
    assert watched(monkeypatch, Machine(tmp_path).cgroup_v2(), scope, loads) == expected


@pytest.mark.parametrize(("may_wait", "fields"), [(True, {"millicpus_afterwards": 2000}), (False, {})])
def test_the_watch_is_in_no_other_counter_and_can_be_left_out(monkeypatch, tmp_path, may_wait, fields):
    machine = Machine(tmp_path).cgroup_v2()
    _, plan = detect(settings(proc_path=machine.proc, sys_path=machine.sys, scope="host"), "steps")
    watches = []
    monkeypatch.setattr(afterwards, "busy_afterwards", lambda plan: watches.append(1) or {"millicpus_afterwards": 2000})
    sampler = Sampler(plan | {"watch_afterwards_from": 0}, 1, own_clock=lambda: len(watches))
    reading = json.loads(sampler.reading(may_wait=may_wait))
    assert {name: reading[name] for name in reading if name.startswith(("own", "milli"))} == {"own_us": 0, **fields}


@pytest.mark.parametrize(
    ("entry_point", "cgroup", "environ", "options", "is_watched"),
    [
        ("steps", "/runner.service", {}, {}, True),
        ("steps", "/runner.service", {}, {"scope": "host"}, False),
        ("steps", "/runner.service", {"TF_BUILD": "True", "AGENT_ISSELFHOSTED": "0"}, {}, False),
        ("steps", "/", {"GITLAB_CI": "true"}, {}, False),
        ("steps", "/", {"GITLAB_CI": "true", "CI_SHARED_ENVIRONMENT": "true"}, {}, True),
        ("run", "/runner.service", {"CI": "true"}, {}, False),
        ("sidecar", "/", {}, {}, False),
    ],
)
def test_a_job_waits_only_where_nothing_else_shows_others(
    monkeypatch, tmp_path, entry_point, cgroup, environ, options, is_watched
):
    machine = Machine(tmp_path).cgroup_v2(cgroup).write({"proc/self/stat": ""})
    for name, value in environ.items():
        monkeypatch.setenv(name, value)
    _, plan = detect(settings(proc_path=machine.proc, sys_path=machine.sys, **options), entry_point)
    assert ("watch_afterwards_from" in plan) == is_watched
