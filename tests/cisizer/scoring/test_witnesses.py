"""Jobs of 100 s, with what each counter saw."""

import pytest

from cisizer.record.system import OWN_MACHINE
from tests.support.journals import header, lines, score

HOSTED = {"platform": "github", "hosted": True}
CONTAINER = {"scope": "cgroup", "in_container": True}
POD = CONTAINER | {"vcpus": 4, "limited_by": "quota"}
QUOTA = {"scope": "cgroup", "vcpus": 4, "limited_by": "quota"}
CPUSET = QUOTA | {"limited_by": "cpuset"}
BATCH = CPUSET | {"scope": "process", "in_batch_job": True}
ASKED = {"scope_reason": "it was asked for"}
MAC = {"scope_reason": "it is the only scope on macOS"}


def scored(*, host, job=None, cgroup=None, command=None, afterwards=None, cpus=8, options=None, **facts):
    def reading(share):
        seconds = {"job_us": job, "cgroup_us": cgroup, "command_us": command}
        counters = {name: 1e6 * (7 + share * value) for name, value in seconds.items() if value is not None}
        return {"t": 100 * share, "busy_ticks": 100 * host * share, "all_ticks": 1e4 * cpus * share + 9} | counters

    facts = {"vcpus": cpus, "scope_reason": "chosen", "sees_command": command is not None} | facts
    first = header(**facts, host_cpus=cpus, interval_seconds=100)
    last = reading(1) if afterwards is None else reading(1) | {"millicpus_afterwards": 1000 * afterwards}
    return score(lines([first, reading(0), last]), **options or {})


@pytest.mark.parametrize(
    "job",
    [
        pytest.param({"host": 420, "command": 400}, id="a VM of its own"),
        pytest.param({"host": 30, "command": 0}, id="a job that waits beside the machine's own services"),
        pytest.param({"host": 400, "command": 1, "ci": HOSTED}, id="Docker on a hosted runner"),
        pytest.param({"host": 100, "cpus": 64, "ci": HOSTED}, id="a large hosted runner"),
        pytest.param({"host": 400, "command": 1, "scope_reason": "it was asked for"}, id="host scope on request"),
        pytest.param({"host": 5000, "command": 4900, "cpus": 64}, id="a large machine that the job fills"),
        pytest.param({"host": 100, "command": 100, "cpus": 16}, id="a mid-sized machine"),
        pytest.param({"host": 100, "cpus": 64, "options": {"vcpus": 64}}, id="all its vCPUs were given"),
        pytest.param({"host": 700, "job": 5, "command": 5} | POD, id="a pod among others"),
        pytest.param({"host": 400, "job": 400, "command": 1} | POD, id="Docker in Docker"),
        pytest.param({"host": 410, "job": 400, "outside_engine": "DOCKER_HOST"} | POD, id="an engine that did nothing"),
        pytest.param({"host": 700, "job": 101, "command": 100} | QUOTA, id="a quota in use, among others"),
        pytest.param({"host": 100, "job": 100, "cpus": 4} | CONTAINER, id="a container alone on a small VM"),
        pytest.param({"host": 400, "job": 400, "command": 1, "sees_command": False} | QUOTA, id="an unseen command"),
        pytest.param({"host": 100, "command": 100, "in_container": True}, id="host scope in a container"),
        pytest.param({"host": 420, "job": 400, "cgroup": 410} | POD | {"scope": "process"}, id="a quiet container"),
        pytest.param({"host": 520, "job": 410, "scope": "process"}, id="a build beside a browser"),
        pytest.param({"host": 700, "job": 300} | CPUSET, id="a scheduler's job on a shared node"),
        pytest.param({"host": 700, "job": 2, "in_batch_job": True} | CPUSET, id="a scheduler's job that waits"),
        pytest.param({"host": 700, "job": 2, "cgroup": 3} | BATCH, id="a scheduler's command that waits"),
        pytest.param({"host": 700, "job": 300, "cgroup": 690} | BATCH, id="a busy command in the scheduler's cgroup"),
        pytest.param(
            {"host": 100, "job": 100, "scope_reason": f"{OWN_MACHINE}, and so on"} | CONTAINER, id="Azure's container"
        ),
        pytest.param(
            {"host": 700, "job": 300} | QUOTA | {"limited_by": "affinity"}, id="CPUs that are bound and in use"
        ),
        pytest.param(
            {"host": 700, "job": 150, "scope": "process", "options": {"vcpus": 2}}, id="a stated share in use"
        ),
        pytest.param({"host": 700, "job": 200, "scope": "process"} | ASKED, id="process scope on request"),
        pytest.param({"host": 700, "job": 2, "outside_engine": "DOCKER_HOST"} | POD | ASKED, id="cgroup on request"),
        pytest.param({"host": 700, "job": 2, "cgroup": 300} | POD | ASKED | {"scope": "process"}, id="a chosen part"),
        pytest.param({"host": 400, "command": 1, "scope_reason": OWN_MACHINE}, id="Docker on Azure's own machine"),
        pytest.param(
            {"host": 700, "job": 390, "command": 380, "shared_cgroup": "container"} | POD, id="an agent's one job"
        ),
        pytest.param({"host": 400, "afterwards": 0}, id="a machine that falls quiet"),
        pytest.param({"host": 700, "afterwards": 1}, id="a busy job that leaves a little to do"),
        pytest.param({"host": 10, "afterwards": 8}, id="work that began only after the job"),
    ],
)
def test_a_runner_that_is_evidently_the_jobs_own_is_quiet(job):
    assert scored(**job).warnings == []


@pytest.mark.parametrize(
    ("job", "phrases"),
    [
        ({"host": 400, "command": 100}, ["host's 400 s", "only 100 s", "--scope process"]),
        ({"host": 40, "command": 0}, ["host's 40.0 s", "only 0.00 s"]),
        ({"host": 400, "command": 100, "cgroup": 400}, ["only 100 s", "--scope process"]),
        ({"host": 400, "cgroup": 50}, ["host's 400 s", "own cgroup used only 50.0 s", "--scope cgroup"]),
        ({"host": 150, "options": {"vcpus": 2}}, ["2 of the host's 8 CPUs", "150 s", "`cisizer run`"]),
        ({"host": 150, "options": {"vcpus": 2}, "ci": {"platform": "gitlab", "os": "macos"}}, ["one job at a time"]),
        ({"host": 390, "job": 390, "command": 90} | QUOTA, ["cgroup's 390 s", "only 90.0 s", "--scope process"]),
        ({"host": 390, "job": 390, "cgroup": 90} | POD, ["cgroup's 390 s", "only 90.0 s", "`cisizer run`"]),
        ({"host": 700, "job": 40} | QUOTA | {"limited_by": "affinity"}, ["40.0 s", "660 s", "--scope host"]),
        ({"host": 700, "job": 2, "outside_engine": "DOCKER_HOST"} | CPUSET, ["698 s", "DOCKER_HOST"]),
        ({"host": 700, "job": 390, "command": 90, "shared_cgroup": "container"} | POD, ["90.0 s", "--scope process"]),
        ({"host": 700, "job": 2} | CPUSET, ["698 s", "--scope host"]),
        ({"host": 700, "job": 2, "cgroup": 380} | BATCH, ["scheduler's job 378 s", "--scope cgroup", "srun"]),
        ({"host": 700, "job": 120, "cgroup": 380} | BATCH, ["scheduler's job 260 s", "--scope cgroup"]),
        ({"host": 700, "job": 2, "cgroup": 690} | BATCH, ["host 698 s", "let it start `cisizer run`"]),
        ({"host": 700, "job": 2} | BATCH | {"scope": "cgroup", "limited_by": "affinity"}, ["698 s", "srun"]),
        ({"host": 700, "job": 2, "scope": "process", "in_batch_job": True}, ["host 698 s", "--scope host"]),
        ({"host": 700, "job": 700} | CPUSET, ["4 CPUs of its own", "other jobs", "700 s"]),
        ({"host": 700, "job": 200, "shared_cgroup": "service"} | CPUSET, ["other jobs", "200 s", "`cisizer run"]),
        (
            {"host": 400, "afterwards": 3},
            ["3.0 CPUs stayed busy", "300 s of the 400 s", "`cisizer run --scope process`"],
        ),
        ({"host": 400, "cgroup": 395, "afterwards": 5}, ["400 s of the 400 s", "--scope host"]),
        ({"host": 400, "job": 400, "afterwards": 3} | QUOTA, ["300 s of the 400 s", "--scope cgroup"]),
        ({"host": 400, "afterwards": 3} | MAC, ["300 s of the 400 s", "run one job at a time"]),
        ({"host": 700, "job": 99} | QUOTA, ["99.0 s", "601 s", "--scope host"]),
        ({"host": 400, "job": 2, "outside_engine": "DOCKER_HOST"} | POD, ["2.0 s", "398 s", "DOCKER_HOST"]),
        ({"host": 100, "job": 2, "scope": "process"}, ["processes used 2.0 s", "host 98.0 s", "--scope host"]),
        ({"host": 540, "job": 410, "scope": "process"}, ["410 s", "130 s"]),
        ({"host": 700, "job": 2, "cgroup": 100} | POD | {"scope": "process"}, ["container 98.0 s", "--scope cgroup"]),
        ({"host": 700, "job": 2, "scope": "cgroup"}, ["the job's cgroup used 2.0 s", "host 698 s"]),
        ({"host": 400, "command": 100, "sees_command": False}, ["the command's own processes used only 100 s"]),
        ({"host": 400, "command": 9, "cgroup": 100, "sees_command": False}, ["own cgroup used only 100 s"]),
        ({"host": 400, "command": 400, "options": {"vcpus": 2}}, ["the host used 400 s", "200 s does not fit"]),
        ({"host": 300, "job": 300, "options": {"vcpus": 2}} | POD, ["the job used 300 s", "100 s does not fit"]),
        ({"host": 200, "command": 200, "cpus": 128}, ["all 128 CPUs", "2.0 were busy", "--vcpus"]),
        ({"host": 100, "command": 100, "cpus": 17}, ["all 17 CPUs"]),
        ({"host": 5000, "cpus": 64}, ["all 64 CPUs", "50.0 were busy"]),
        ({"host": 50, "job": 50} | CONTAINER, ["no CPU limit was found", "all 8 CPUs"]),
        ({"host": 300, "job": 50, "cpus": 4} | CONTAINER, ["no CPU limit was found", "all 4 CPUs"]),
    ],
)
def test_counters_that_disagree_give_one_sentence_with_both_figures_and_the_way_out(job, phrases):
    (warning,) = scored(**job).warnings
    assert [phrase for phrase in phrases if phrase not in warning] == []


def test_the_report_gives_each_counters_figure():
    cpu = scored(host=700, job=300, command=20, **POD).cpu
    assert (cpu.cpu_seconds, cpu.host_cpu_seconds, cpu.command_cpu_seconds) == (300, 700, 20)
    cpu = scored(host=700, job=300, scope="process", sees_command=True).cpu
    assert (cpu.host_cpu_seconds, cpu.command_cpu_seconds) == (700, 300)
    cpu = scored(host=700).cpu
    assert (cpu.host_cpu_seconds, cpu.command_cpu_seconds) == (700, None)


def test_a_witness_that_was_reset_or_not_read_at_the_end_is_unknown():
    first = {"t": 0, "job_us": 0, "busy_ticks": 900, "all_ticks": 1000, "command_us": 0}
    cpu = score(lines([header(scope="cgroup"), first, {"t": 1, "job_us": 5, "busy_ticks": 0, "all_ticks": 9}])).cpu
    assert (cpu.host_cpu_seconds, cpu.command_cpu_seconds) == (None, None)


@pytest.mark.parametrize(("by", "warnings"), [("option", 0), ("own-machine", 0), ("evidence", 1)])
def test_what_chose_the_scope_is_read_from_its_field_whatever_the_reason_says(by, warnings):
    reason = "it was asked for" if warnings else "in other words"
    assert len(scored(host=400, command=100, scope_by=by, scope_reason=reason).warnings) == warnings
