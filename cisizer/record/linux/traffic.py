"""The bytes that a job moves over the network and to disk: which counters are the job's, and reading them.

Network bytes include the packets' headers. Reads from the page cache are not disk reads. The host and a cgroup count a
write when it reaches the disk, which may be a step later.
"""

from __future__ import annotations

import os

from cisizer.record.linux.procfs import field, read_or_empty, read_text

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cisizer.record.linux.procfs import Reader
    from cisizer.record.system import DetailedPlan

    Pair = tuple[int | None, int | None]

UNKNOWN = (None, None)
_SECTOR_BYTES = 512  # In the kernel's counters, whatever the disk's own.
_READ_SECTORS, _WRITTEN_SECTORS = 2, 6  # In /sys/block/DISK/stat.
_RECEIVED_BYTES, _SENT_BYTES = 0, 8  # In /proc/net/dev, after the interface's name.


def add_counters(plan: DetailedPlan, sys_path: str, *, hosted: bool) -> None:
    """Name the counters that count what the scope does. Where there are none, the bytes stay unknown."""
    _add_network(plan, sys_path, hosted=hosted)
    if plan["scope"] == "process":
        return
    disks = _real_disks(sys_path)
    if plan["scope"] == "host":
        plan["disk_files"] = [f"{disk}/stat" for disk in disks]
    elif plan["cgroup_cpu"].endswith("cpu.stat"):  # cgroup v1 does not see buffered writes.
        plan["cgroup_io"] = f"{os.path.dirname(plan['cgroup_cpu'])}/io.stat"
        plan["disk_numbers"] = [read_text(f"{disk}/dev") for disk in disks]


def _add_network(plan: DetailedPlan, sys_path: str, *, hosted: bool) -> None:
    """Bytes are counted once, where they leave the network namespace, and so never on loopback or an inner bridge."""
    is_sidecar = plan["entry_point"] == "sidecar"
    # A sidecar may have a network of its own, but the first of the processes that it shares is in the job's.
    sees_the_job = not is_sidecar or plan["scope"] == "process"
    folder = f"{plan['proc_path']}/{'1' if is_sidecar and sees_the_job else 'self'}/net"
    names = list(_interfaces(read_or_empty(f"{folder}/dev")))
    cards = [name for name in names if _is_a_card(f"{sys_path}/class/net/{name}")]
    if cards:
        is_the_jobs = plan["scope"] == "host" or hosted
    elif sees_the_job:
        is_the_jobs = plan["scope"] == "host" or plan.get("is_alone", False)
    else:
        is_the_jobs = "KUBERNETES_SERVICE_HOST" in os.environ  # A pod's containers share one network.
    if names and is_the_jobs:
        plan["network_file"] = f"{folder}/dev"
        plan["interfaces"] = cards or _ways_out(names, folder)


def _is_a_card(folder: str) -> bool:
    """Azure puts a second card behind the first, which counts the traffic of both."""
    return os.path.exists(f"{folder}/device") and not os.path.exists(f"{folder}/master/device")


def _ways_out(names: list[str], folder: str) -> list[str]:
    """Of a container: the interfaces that its engine gave it, else that of the default route, else any with a route."""
    routes = [line.split() for line in read_text(f"{folder}/route").splitlines()[1:]]
    given = [name for name in names if name.startswith("eth") and name[3:].isdigit()]
    default = [name for name, destination, *_ in routes if destination == "00000000"]
    routed = [name for name in names if name != "lo" and any(route[0] == name for route in routes)]
    return given or default[:1] or routed


def _real_disks(sys_path: str) -> list[str]:
    """Not the volumes, arrays and loop devices that lie on top of them, nor each path to an NVMe drive."""
    try:
        folders = [f"{sys_path}/block/{name}" for name in os.listdir(f"{sys_path}/block")]
    except OSError:
        return []
    return [each for each in folders if os.path.exists(f"{each}/device") and read_text(f"{each}/hidden") != "1"]


def _interfaces(text: bytes) -> dict[str, bytes]:
    """From /proc/net/dev: each one's counters, unparsed."""
    lines = [line.partition(b":") for line in text.splitlines()]
    return {os.fsdecode(name.strip()): counters for name, colon, counters in lines if colon}


def read_network(plan: DetailedPlan, read: Reader) -> bytes:
    return read(plan["network_file"]) if "network_file" in plan else b""


def network_bytes(plan: DetailedPlan, text: bytes) -> Pair:
    """Received and sent."""
    interfaces = _interfaces(text)
    if not interfaces:
        return UNKNOWN
    return _sums([interfaces.get(name, b"") for name in plan["interfaces"]], _RECEIVED_BYTES, _SENT_BYTES, 1)


def read_disks(plan: DetailedPlan, read: Reader) -> list[bytes]:
    """Each disk's file, or the cgroup's one."""
    if plan.get("disk_numbers") and os.path.exists(plan["cgroup_io"]):
        return [read(plan["cgroup_io"])]
    return [read(path) for path in plan.get("disk_files", ())]


def disk_bytes(plan: DetailedPlan, texts: list[bytes]) -> Pair:
    """Read and written, by the host or the cgroup."""
    if not texts:
        return UNKNOWN
    if "disk_files" in plan:
        return _sums(texts, _READ_SECTORS, _WRITTEN_SECTORS, _SECTOR_BYTES)
    (cgroups_text,) = texts
    read_bytes = written_bytes = 0
    for line in cgroups_text.splitlines():
        number, _, counters = line.partition(b" ")
        if os.fsdecode(number) in plan["disk_numbers"]:
            counters = counters.replace(b" ", b"\n")
            read_bytes += field(counters, b"rbytes=") or 0
            written_bytes += field(counters, b"wbytes=") or 0
    return read_bytes, written_bytes


def _sums(lines: list[bytes], first: int, second: int, unit: int) -> Pair:
    """Of two columns."""
    rows = [line.split() for line in lines]
    try:
        return unit * sum(int(row[first]) for row in rows), unit * sum(int(row[second]) for row in rows)
    except (IndexError, ValueError):
        return UNKNOWN
