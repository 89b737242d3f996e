import sys
from pathlib import Path

import pytest

from cisizer.record.linux import traffic
from cisizer.record.linux.procfs import OpenFiles, read_or_empty
from tests.support.machines import Machine

ROUTES = "Iface\tDestination\tGateway\n{}\t00000000\t010011AC\ndocker0\t000012AC\t00000000"
UNKNOWN = (None, None)


def interfaces(**received):
    """Each has sent a tenth of what it received."""
    lines = [f"{name:>6}:{count} 1 0 0 0 0 0 0 {count // 10} 1 0 0 0 0 0 0" for name, count in received.items()]
    return "\n".join(["Inter-|   Receive  |  Transmit", " face |bytes    packets|bytes    packets", *lines])


def planned(machine, scope, entry_point="run", *, hosted=False, **known):
    plan = {"proc_path": machine.proc, "scope": scope, "entry_point": entry_point, "cgroup_cpu": "", **known}
    traffic.add_counters(plan, machine.sys, hosted=hosted)
    return plan


@pytest.fixture(autouse=True)
def outside_kubernetes(monkeypatch):
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)


def network_bytes(plan):
    return traffic.network_bytes(plan, traffic.read_network(plan, read_or_empty))


def disk_bytes(plan):
    return traffic.disk_bytes(plan, traffic.read_disks(plan, read_or_empty))


@pytest.mark.parametrize(
    ("scope", "hosted", "expected"),
    [
        ("host", False, (1000, 100)),
        ("process", True, (1000, 100)),
        ("process", False, UNKNOWN),
        ("cgroup", False, UNKNOWN),
    ],
)
def test_a_hosts_bytes_count_once_and_only_if_they_are_the_jobs(tmp_path, scope, hosted, expected):
    files = {
        "proc/self/net/dev": interfaces(lo=70, eth0=1000, enP1s1=900, docker0=800, veth1=800),
        "sys/class/net/eth0/device": "",
        "sys/class/net/enP1s1/device": "",
        "sys/class/net/enP1s1/master/device": "",
    }
    plan = planned(Machine(tmp_path).write(files), scope, hosted=hosted, is_alone=True)
    assert network_bytes(plan) == expected


@pytest.mark.parametrize("name", ["eth0", "tap0"])
def test_a_container_with_an_engine_inside_counts_only_its_way_out(tmp_path, name):
    files = {
        "proc/self/net/dev": interfaces(lo=70, docker0=800, veth1=800, **{name: 1000}),
        "proc/self/net/route": ROUTES.format(name),
    }
    machine = Machine(tmp_path).write(files)
    assert network_bytes(planned(machine, "cgroup", is_alone=True)) == (1000, 100)
    assert network_bytes(planned(machine, "cgroup", is_alone=False)) == UNKNOWN


def test_a_sidecar_never_takes_its_own_network_for_the_jobs(tmp_path, monkeypatch):
    machine = Machine(tmp_path).write(
        {"proc/self/net/dev": interfaces(eth0=10), "proc/1/net/dev": interfaces(eth0=500)}
    )
    assert network_bytes(planned(machine, "host", "sidecar")) == UNKNOWN
    assert network_bytes(planned(machine, "process", "sidecar", is_alone=True)) == (500, 50)
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "set")
    assert network_bytes(planned(machine, "host", "sidecar")) == (10, 1)


def test_a_volume_and_the_disk_under_it_count_once(tmp_path):
    files = {
        "sys/block/sda/device": "",
        "sys/block/sda/dev": "8:0",
        "sys/block/sda/stat": "5 0 2 0 5 0 6 0 0 0 0",
        "sys/block/dm-0/dev": "253:0",
        "sys/block/dm-0/stat": "5 0 2 0 5 0 6 0 0 0 0",
        "sys/fs/cgroup/io.stat": "253:0 rbytes=7 wbytes=9 rios=1\n8:0 rbytes=7 wbytes=9 rios=1",
    }
    machine = Machine(tmp_path).write(files)
    assert disk_bytes(planned(machine, "host")) == (1024, 3072)
    for counter, expected in (("cpu.stat", (7, 9)), ("cpuacct.usage", UNKNOWN), ("other/cpu.stat", UNKNOWN)):
        plan = planned(machine, "cgroup", cgroup_cpu=f"{machine.sys}/fs/cgroup/{counter}")
        assert disk_bytes(plan) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the kernel's files")
def test_a_list_of_the_kernels_is_read_past_its_first_page():
    """Like /proc/net/dev on a host with many containers, this one comes in whole lines, so each read is short."""
    lines = Path("/proc/self/maps").read_bytes().splitlines()
    assert len(b"".join(lines)) > 4096
    for read in (read_or_empty, OpenFiles().read_list_or_empty):
        assert read("/proc/self/maps").splitlines()[-1] == lines[-1]
