import os
import shutil

import pytest

from cisizer.errors import RecordingError
from cisizer.record.linux.cgroup import Cgroup, usage_microseconds, working_set_bytes
from cisizer.record.linux.procfs import read_or_empty
from cisizer.record.linux.scope import ScopeEvidence
from tests.support.machines import Machine, stat

A_PROCESS = {"proc/7/stat": "7 (job) S 0 7 7 0 -1 0 0 0 0 0 1 1 0 0 20 0 1 0 5 1 1"}
DEAD_STAT = {"proc/stat": stat(user=0, idle=0)}


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path, cpus=128)


def working_set(usage_file):
    return working_set_bytes(read_or_empty(usage_file), read_or_empty(f"{os.path.dirname(usage_file)}/memory.stat"))


def choice(machine, entry_point="run", wanted="auto", hosted=False, **evidence):
    around = ScopeEvidence(entry_point, machine.proc, machine.sys)
    (scope, _, _), warnings = around.choose(wanted, hosted=hosted, **evidence)
    return scope, around.vcpus(scope), *warnings


def test_a_vm_of_the_jobs_own_keeps_host_scope(machine):
    machine.cgroup_v2("/system.slice/runner.service")
    assert choice(machine) == ("host", 128)


@pytest.mark.parametrize("entry_point", ["run", "steps", "api"])
def test_a_quota_narrows_the_scope_even_on_a_hosted_runner(machine, entry_point):
    machine.cgroup_v2(cpu_max="200000 100000")
    assert choice(machine, entry_point, hosted=True) == ("cgroup", 2)


@pytest.mark.parametrize(
    ("platform", "narrowed"), [("GITHUB_ACTIONS", "host"), ("TF_BUILD", "cgroup"), ("BUILDKITE", "cgroup")]
)
def test_a_platforms_own_machine_keeps_the_scope_of_its_stored_baselines(monkeypatch, tmp_path, platform, narrowed):
    monkeypatch.setenv(platform, "true")
    vm = Machine(tmp_path / "vm", cpus=4).cgroup_v2("/system.slice/runner.service")
    container = Machine(tmp_path / "container", cpus=4).cgroup_v2(f"/docker/{'a' * 64}")
    assert choice(vm, hosted=True) == ("host", 4)
    assert choice(vm, hosted=True, stated_vcpus=1) == (narrowed, 4)
    assert choice(container, hosted=True) == (narrowed, 4)


def test_the_tightest_limit_may_sit_on_an_ancestor(machine):
    machine.cgroup_v2("/pods/job", cpu_max="400000 100000", **{"cpuset.cpus.effective": "0-2"})
    assert choice(machine) == ("cgroup", 3)
    machine.write({"sys/fs/cgroup/pods/cpu.max": "50000 100000"})
    assert choice(machine) == ("cgroup", 0.5)


def test_a_quota_above_the_host_is_no_limit(machine):
    machine.cgroup_v2("/user.slice", cpu_max="99900000 100000")
    assert choice(machine) == ("host", 128)


def test_a_container_is_narrowed_unless_the_runner_is_hosted(machine):
    machine.cgroup_v2()
    assert choice(machine) == ("cgroup", 128)
    assert choice(machine, hosted=True) == ("host", 128)


@pytest.mark.parametrize(("cpu", "cpuacct"), [("cpu", "cpuacct"), ("cpu,cpuacct", "cpu,cpuacct")])
def test_v1_in_a_container_that_mounts_only_its_own_cgroup(machine, cpu, cpuacct):
    machine.write(
        {
            "proc/self/cgroup": f"3:{cpuacct}:/docker/abc\n2:{cpu}:/docker/abc\n0::/",
            f"sys/fs/cgroup/{cpuacct}/cpuacct.usage": "2500000000",
            f"sys/fs/cgroup/{cpu}/cpu.stat": "nr_periods 1",
            f"sys/fs/cgroup/{cpu}/cpu.cfs_quota_us": "150000",
            f"sys/fs/cgroup/{cpu}/cpu.cfs_period_us": "100000",
        }
    )
    assert choice(machine) == ("cgroup", 1.5)
    assert usage_microseconds(Cgroup(machine.proc, machine.sys, 128).usage_file()) == 2_500_000


def test_a_quota_whose_usage_counter_is_the_hosts_follows_the_processes(machine):
    machine.write(
        {
            "proc/self/cgroup": "3:cpuacct:/\n2:cpu:/job",
            "sys/fs/cgroup/cpuacct/cpuacct.usage": "5000",
            "sys/fs/cgroup/cpuacct/release_agent": "",
            "sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "200000",
            "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": "100000",
        }
    )
    assert choice(machine) == ("process", 2)
    assert "root cgroup" in choice(machine, wanted="cgroup")[2]


def test_an_affinity_mask_is_a_limit(machine):
    machine.write({"proc/self/status": "Name:\tpython\nCpus_allowed_list:\t4-7\nMems_allowed:\t1"})
    assert choice(machine) == ("process", 4)


ID = "0123456789abcdef" * 4


def tree(machine, own, limits=(), namespace=False):
    """A v2 hierarchy with a counter at each level. Returns the cgroup whose counter is chosen, and the limit."""
    parts = own.strip("/").split("/")
    for depth in range(len(parts) + 1):
        machine.write({"/".join(["sys/fs/cgroup", *parts[:depth], "cpu.stat"]): "usage_usec 5"})
    machine.write({"proc/self/cgroup": f"0::{own}"} | {f"sys/fs/cgroup/{name}": text for name, text in limits})
    machine.write({"sys/fs/cgroup/cgroup.type": "domain"} if namespace else {})
    around = ScopeEvidence("run", machine.proc, machine.sys)
    (scope, _, _), _ = around.choose("auto", hosted=False)
    return scope, around.usage_file.split("fs/cgroup/")[1].removesuffix("cpu.stat"), around.vcpus(scope)


@pytest.mark.parametrize(
    ("own", "limits", "namespace", "expected"),
    [
        ("/dind", [("cpu.max", "400000 100000")], True, ("cgroup", "", 4)),
        ("/init", [], True, ("cgroup", "", 128)),
        ("/system.slice/runner.service", [], True, ("cgroup", "", 128)),
        ("/a", [("cpu.max", "200000 100000"), ("a/cpu.max", "200000 100000")], True, ("cgroup", "", 2)),
        ("/a/b", [("cpu.max", "800000 100000"), ("a/cpu.max", "200000 100000")], True, ("cgroup", "a/", 2)),
        ("/a", [("cpuset.cpus.effective", "0-3"), ("a/cpuset.cpus.effective", "0-3")], True, ("cgroup", "", 4)),
        ("/job/agent", [("job/cpu.max", "300000 100000")], False, ("cgroup", "job/", 3)),
        (f"/x.slice/docker-{ID}.scope/init", [], False, ("cgroup", f"x.slice/docker-{ID}.scope/", 128)),
        (f"/docker/{ID}/docker/f{ID[1:]}", [], False, ("cgroup", f"docker/{ID}/docker/f{ID[1:]}/", 128)),
        ("/lxc.payload.ci/system.slice/x.service", [], False, ("cgroup", "lxc.payload.ci/", 128)),
        (f"/kubepods/{ID}", [("kubepods/cpuset.cpus.effective", "2-127")], False, ("cgroup", f"kubepods/{ID}/", 126)),
        ("/system.slice/docker.service", [], False, ("host", "system.slice/docker.service/", 128)),
    ],
)
def test_the_counter_is_that_of_the_limit_or_else_of_the_container(machine, own, limits, namespace, expected):
    assert tree(machine, own, limits, namespace) == expected


def test_v1_counts_where_the_quota_is_and_takes_the_memory_from_there(machine):
    machine.write(
        {"proc/self/cgroup": "\n".join(f"1:{kind}:/docker/abc/init" for kind in ("cpu", "cpuacct", "memory"))}
    )
    for leaf, quota in (("", 200000), ("init/", -1)):
        files = {"cpu/{}cpu.cfs_quota_us": quota, "cpu/{}cpu.cfs_period_us": 100000, "cpuacct/{}cpuacct.usage": 5000}
        files["memory/{}memory.usage_in_bytes"] = 1
        machine.write({f"sys/fs/cgroup/{name.format(leaf)}": text for name, text in files.items()})
    cgroup = Cgroup(machine.proc, machine.sys, 128)
    assert cgroup.usage_file().endswith("cgroup/cpuacct/cpuacct.usage")
    assert cgroup.memory_file().endswith("cgroup/memory/memory.usage_in_bytes")


def test_fewer_vcpus_than_the_host_has_show_that_it_is_shared(machine):
    assert choice(machine, stated_vcpus=2)[0] == "process"
    machine.cgroup_v2("/system.slice/runner.service")
    assert choice(machine, "steps", stated_vcpus=2)[0] == "cgroup"
    assert choice(machine, stated_vcpus=128)[0] == choice(machine, stated_vcpus=2, hosted=True)[0] == "host"


def test_outside_ci_a_command_counts_its_own_processes(machine):
    machine.write({"proc/self/stat": "", **A_PROCESS})
    scopes = {
        entry_point: choice(machine, entry_point, in_ci=False)[0] for entry_point in ("run", "api", "steps", "sidecar")
    }
    assert scopes == {"run": "process", "api": "process", "steps": "host", "sidecar": "host"}


def test_a_container_engine_elsewhere(machine):
    def engine(**environ):
        return ScopeEvidence("run", machine.proc, machine.sys).outside_engine(environ)

    assert (engine(), engine(CONTAINER_HOST="unix:///run/podman.sock")) == (None, "CONTAINER_HOST")
    machine.write({"proc/self/root/var/run/docker.sock": ""})
    assert engine() == "the Docker socket"
    machine.write({"proc/self/root/var/run/docker.pid": "9"})
    assert (engine(DOCKER_HOST="unix:///var/run/docker.sock"), engine(DOCKER_HOST="tcp://x")) == (None, "DOCKER_HOST")


def test_a_sidecar_never_takes_its_own_cgroup_for_the_jobs(machine):
    machine.cgroup_v2(cpu_max="10000 100000")
    assert choice(machine, "sidecar") == ("host", 128)
    machine.write({"proc/1/comm": "pause", **A_PROCESS})
    assert choice(machine, "sidecar") == ("process", 128)


def test_a_sidecar_that_is_told_to_measure_its_own_empty_cgroup_says_so(machine):
    machine.cgroup_v2(cgroup_procs="1")
    assert "alone in its cgroup" in choice(machine, "sidecar", "cgroup")[2]


def test_a_dead_stat_file_is_passed_over(machine):
    machine.write(DEAD_STAT | A_PROCESS)
    assert choice(machine, "steps")[0] == "process"
    machine.cgroup_v2()
    assert choice(machine)[0] == "cgroup"
    assert "all zeros" in choice(machine, wanted="host")[2]


def test_a_scope_that_cannot_be_read_falls_back_with_a_warning(machine):
    scope, _, warning = choice(machine, wanted="cgroup")
    assert scope == "host"
    assert "no cgroup CPU counter" in warning


def test_no_counter_at_all(tmp_path):
    with pytest.raises(RecordingError, match="stat cannot be read"):
        ScopeEvidence("run", str(tmp_path), str(tmp_path)).choose("auto", hosted=False)


def test_a_cgroups_memory_is_its_working_set(machine):
    machine.cgroup_v2(memory_current="1000", memory_stat="anon 1\ninactive_file 300", memory_max="4096")
    cgroup = Cgroup(machine.proc, machine.sys, 128)
    assert (working_set(cgroup.memory_file()), cgroup.memory_limit_bytes()) == (700, 4096)


@pytest.mark.parametrize(
    ("name", "stat", "needed"),
    [
        ("memory.current", "anon 300\nshmem 50\ninactive_file 100\nactive_file 500\nworkingset_activate_file 7", 400),
        ("memory.current", "active_file 500\ninactive_file 100\nslab_reclaimable 150\nslab_unreclaimable 9", 250),
        (
            "memory.usage_in_bytes",
            "inactive_file 1\nactive_file 2\ntotal_inactive_file 100\ntotal_active_file 500",
            400,
        ),
        ("memory.current", "", 1000),
        ("memory.current", "inactive_file 700\nactive_file 700", 0),
    ],
)
def test_no_cache_that_can_be_dropped_counts_as_memory_in_use(machine, name, stat, needed):
    machine.write({name: 1000, "memory.stat": stat})
    assert working_set(str(machine.root / name)) == needed


@pytest.mark.parametrize(
    ("limits", "limit", "counted"),
    [
        ({"a/b": 64, "a/b/c": 64}, 64, "a/b"),
        ({"a": 64, "a/b/c": 32}, 32, "a/b/c"),
        ({"a": 16, "a/b": 64}, 16, "a"),
        ({"": 16}, 16, "a"),
        ({}, None, "a"),
    ],
)
def test_memory_is_limited_and_counted_wherever_it_can_run_out(machine, limits, limit, counted):
    for path in ("", "a", "a/b", "a/b/c"):
        machine.cgroup_v2(f"/{path}", memory_current=1, memory_max=limits.get(path, "max"))
    machine.write({"sys/fs/cgroup/a/cpu.max": "200000 100000"})
    cgroup = Cgroup(machine.proc, machine.sys, 128)
    folder = f"{machine.sys}/fs/cgroup/{counted}"
    assert cgroup.memory_limit_bytes() == limit
    assert (cgroup.memory_file(), cgroup.oom_file()) == (f"{folder}/memory.current", f"{folder}/memory.events")


def test_v1_tells_of_a_memory_limit_above_the_container(machine):
    machine.write(
        {
            "proc/self/cgroup": "3:cpuacct:/ecs/task/abc\n2:memory:/ecs/task/abc",
            "sys/fs/cgroup/cpuacct/cpuacct.usage": 5000,
            "sys/fs/cgroup/memory/memory.limit_in_bytes": 9223372036854771712,
            "sys/fs/cgroup/memory/memory.stat": "cache 1\nhierarchical_memory_limit 4096",
        }
    )
    assert Cgroup(machine.proc, machine.sys, 128).memory_limit_bytes() == 4096


@pytest.mark.parametrize(
    ("counter", "entry_point", "expected"),
    [
        ("batch/job", "run", ("cgroup", None)),
        ("batch/job", "steps", ("cgroup", None)),
        ("system.slice/batch.service", "run", ("process", None)),
        ("system.slice/batch.service", "steps", ("cgroup", "service")),
    ],
)
def test_under_v1_a_job_with_cpus_of_its_own_may_be_counted_with_its_scheduler(machine, counter, entry_point, expected):
    machine.write(
        {
            "proc/self/stat": "",
            "proc/self/cgroup": f"3:cpuacct:/{counter}\n2:cpuset:/batch/job",
            "sys/fs/cgroup/cpuset/batch/job/cpuset.cpus": "4-7",
            f"sys/fs/cgroup/cpuacct/{counter}/cpuacct.usage": 5000,
        }
    )
    around = ScopeEvidence(entry_point, machine.proc, machine.sys)
    (scope, _, _), _ = around.choose("auto", hosted=False)
    assert ((scope, around.shared_cgroup(scope, {})), around.vcpus(scope)) == (expected, 4)


JENKINS = {"JENKINS_URL": "https://ci.example/", "BUILD_NUMBER": "7"}


@pytest.mark.parametrize(
    ("own", "environ", "is_shared"),
    [
        ("/", JENKINS, True),
        ("/", JENKINS | {"POD_LABEL": "shop-7"}, False),
        ("/", {"GITLAB_CI": "true", "CI_SHARED_ENVIRONMENT": "true"}, True),
        ("/", {"GITLAB_CI": "true", "CI_DISPOSABLE_ENVIRONMENT": "true"}, False),
        ("/", {"BUILDKITE": "true"}, True),
        ("/", {"BUILDKITE": "true", "KUBERNETES_SERVICE_HOST": "10.0.0.1"}, False),
        ("/init", {"GITHUB_ACTIONS": "true"}, False),
        ("/system.slice/runner.service", {"GITHUB_ACTIONS": "true"}, True),
        (f"/system.slice/docker-{ID}.scope", {"GITHUB_ACTIONS": "true"}, False),
    ],
)
def test_a_container_may_be_an_agents_and_not_the_jobs(machine, own, environ, is_shared):
    machine.cgroup_v2().cgroup_v2(own)
    around = ScopeEvidence("run", machine.proc, machine.sys)
    assert around.shared_cgroup("cgroup", environ) == ("container" if is_shared else None)


@pytest.mark.parametrize(
    ("system", "pid", "counter", "cpus", "container"),
    [
        ("amzn2", 493239, "4a8496.scope/cpuacct.usage", 8, True),
        ("docker", 985, "fba4242/cpuacct.usage", 4, True),
        ("docker", 312, "84b039.scope/cpu.stat", None, True),
        ("ubuntu1804", 3757, "unified/system.slice/networkd-dispatcher.service/cpu.stat", None, False),
    ],
)
def test_real_cgroup_trees(reference_data, tmp_path, system, pid, counter, cpus, container):
    root = reference_data / "kernel/cgroup" / system
    (tmp_path / "self").mkdir()
    shutil.copy(root / f"proc/{pid}/cgroup", tmp_path / "self")
    cgroup = Cgroup(str(tmp_path), str(root / "sys"), 128)
    assert cgroup.usage_file().endswith(counter)
    assert (cgroup.cpu_limit and cgroup.cpu_limit.cpus, cgroup.is_container) == (cpus, container)
