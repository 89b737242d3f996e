"""What a job costs with this tree, with a commit, with CodeCarbon and with a bare loop. Run it as root on Linux.

    python -m benchmarks.overhead COMMIT [--rounds N] [--seconds N] [--all]

The figures are CPU times, and the tools take turns, so that a busy machine burdens them alike.

CodeCarbon runs as its offline tracker. cisizer makes one request to a local server, with an empty cache, and nowcasts
from data that is three hours old. The HTTPS rows read a whole bundle of certificates. An ordinary file stands in for
the /proc/stat of 256 CPUs.

- An empty job: the mean of the rounds. A virtual machine has slow and quick spells, and a median jumps between them.
- One sample: three jobs of each tool run at once, and their CPU clocks are watched. The first minutes of a job cost
  more than the rest, so fewer --seconds than 600 overstate this.
- Ten minutes: an empty job, 600 samples, and the time to score them, which is taken from a 24-hour journal. For
  this tree, that journal also has the programs and bytes that it records.
- A whole job: the median total of those three jobs. It checks the sum.
- Memory: what the sampling process holds during the job.
- Delay: the time on the clock before the job can start.
"""

import argparse
import contextlib
import ssl
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

import certifi

from benchmarks import measuring
from benchmarks.measuring import MIB, REPOSITORY, Command, finish, launch, print_table
from benchmarks.outputs import check_out
from tests.support import grid_server, journals
from tests.support.commands import read_json, recorder_pid
from tests.support.machines import Machine

THIS_TREE = "this tree"
TEN_MINUTES = 600
COPIES = 3
# Like `cat`, these two answer a line once they have started, and end when their input does.
CODECARBON = """
import sys
from codecarbon import OfflineEmissionsTracker
tracker = OfflineEmissionsTracker(country_iso_code="DEU", measure_power_secs=1, log_level="error")
tracker.start()
print(input(), flush=True)
sys.stdin.read()
tracker.stop()
"""
BARE_LOOP = """
import select, sys
print(input(), flush=True)
while select.select([0], [], [], 1) == ([], [], []):
    open(sys.argv[1], "rb").read()
"""
FUELS = ("Fossil hard coal", "Fossil gas", "Fossil oil", "Biomass", "Waste", "Others", "Geothermal", "Solar",
         "Wind onshore", "Wind offshore", "Hydro Run-of-River", "Hydro water reservoir", "Hydro pumped storage",
         "Fossil brown coal / lignite", "Fossil coal-derived gas", "Load", "Residual load")  # fmt: skip


class Job(NamedTuple):
    """A job that is being measured."""

    pid: int
    """Of the process that takes the samples."""
    delay_seconds: float | None
    """How long the job had to wait for the tool."""
    end: Callable[[], float]
    """Ends it, and gives the CPU seconds of the whole."""


class Tool(NamedTuple):
    name: str
    version: str
    """A commit or THIS_TREE for cisizer, and else empty."""
    begin: Callable[[Path], Job]
    """Begins a job in an empty folder."""


class Watched(NamedTuple):
    cpu_seconds_a_second: float
    resident_bytes: int


def begin_wrapped(command: Command, folder: Path, environment: Mapping[str, str] | None = None) -> Job:
    began = time.monotonic()
    process = launch(command, folder, environment)
    process.stdin.write(b"\n")
    if not process.stdout.readline():
        raise SystemExit(f"{process.args!r} did not start")
    return Job(process.pid, time.monotonic() - began, lambda: finish(process).cpu_seconds)


def begin_steps(cisizer: Path, options: Command, folder: Path, environment: Mapping[str, str] | None = None) -> Job:
    began = time.monotonic()
    start = finish(launch([cisizer, "start", *options, "--state-dir", "state"], folder, environment))
    delay_seconds = time.monotonic() - began
    pid = recorder_pid(folder / "state")

    def end() -> float:
        recorder_seconds = measuring.cpu_seconds(pid)
        stop = finish(launch([cisizer, "stop", "--state-dir", "state"], folder))
        return start.cpu_seconds + recorder_seconds + stop.cpu_seconds

    return Job(pid, delay_seconds, end)


def begin_sidecar(cisizer: Path, options: Command, folder: Path) -> Job:
    process = launch([cisizer, "collect", *options], folder)

    def end() -> float:
        process.terminate()
        return finish(process).cpu_seconds

    return Job(process.pid, None, end)


def bare_loop(python: Path, stat_file: str = "/proc/stat") -> Command:
    return [python, "-S", "-I", "-c", BARE_LOOP, stat_file]


def job_options(url: str) -> Command:
    return ["--energy-charts-url", url, "--ffe-url", url, "--cache-dir", "cache", "--output", "report.json"]


def cisizer_tools(version: str, cisizer: Path, plain_url: str, secure_url: str, bundle: Path) -> list[Tool]:
    options = job_options(plain_url)
    run = [cisizer, "run", *options, "--", "cat"]
    run_securely = [cisizer, "run", *job_options(secure_url), "--", "cat"]
    with_bundle = {"CI": "true", "SSL_CERT_FILE": str(bundle)}
    without_programs = {"CI": "true", "CISIZER_PROGRAMS": "false"}
    listening = [*options, "--listen", "127.0.0.1:0"]
    return [
        Tool("`run`, in CI", version, lambda folder: begin_wrapped(run, folder, {"CI": "true"})),
        Tool("`run`, in CI, without programs", version, lambda folder: begin_wrapped(run, folder, without_programs)),
        Tool("`run`, outside CI", version, lambda folder: begin_wrapped(run, folder, {"CI": ""})),
        Tool("`run`, in CI, over HTTPS", version, lambda folder: begin_wrapped(run_securely, folder, with_bundle)),
        Tool("`start` and `stop`", version, lambda folder: begin_steps(cisizer, options, folder)),
        Tool(
            "`start` and `stop`, without programs",
            version,
            lambda folder: begin_steps(cisizer, options, folder, without_programs),
        ),
        Tool("`collect --listen`", version, lambda folder: begin_sidecar(cisizer, listening, folder)),
    ]


def tls_server(folder: Path) -> grid_server.GridServer:
    """Its certificate is added to a full CA bundle, since loading the bundle is a real part of the cost."""
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=loopback -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), "-keyout", "key", "-out", "crt"], cwd=folder, capture_output=True)
    (folder / "bundle").write_text(certifi.contents() + (folder / "crt").read_text())
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "crt", folder / "key")
    return grid_server.GridServer(context)


def begin(tool: Tool, parent: Path) -> Job:
    job = tool.begin(Path(tempfile.mkdtemp(dir=parent)))
    measuring.wait_until_idle(job.pid)
    return job


def watch(pids: list[int], seconds: float) -> dict[int, Watched]:
    before = {pid: measuring.cpu_seconds(pid) for pid in pids}
    time.sleep(seconds)
    used = {pid: measuring.cpu_seconds(pid) - before[pid] for pid in pids}
    return {pid: Watched(used[pid] / seconds, measuring.resident_bytes(pid)) for pid in pids}


class Figures:
    """What was measured of one tool, each thing several times."""

    def __init__(self) -> None:
        self.empty_jobs: list[float] = []
        self.whole_jobs: list[float] = []
        self.delays: list[float] = []
        self.watched: list[Watched] = []

    def sample_seconds(self) -> float:
        return median(each.cpu_seconds_a_second for each in self.watched)

    def ten_minutes(self, scoring_seconds_a_sample: float) -> float:
        return fmean(self.empty_jobs) + TEN_MINUTES * (self.sample_seconds() + scoring_seconds_a_sample)


def run_empty_jobs(figures: dict[Tool, Figures], folder: Path, rounds: int) -> None:
    tools = list(figures)
    for _ in range(rounds):
        tools.reverse()  # So that none always follows the same one.
        for tool in tools:
            job = begin(tool, folder)
            figures[tool].empty_jobs.append(job.end())
            if job.delay_seconds is not None:
                figures[tool].delays.append(job.delay_seconds)


def run_whole_jobs(figures: dict[Tool, Figures], folder: Path, seconds: float) -> None:
    """All at once. They begin and end one by one, and are watched in the quiet time between."""
    running = []
    for tool in list(figures) * COPIES:
        running.append((tool, begin(tool, folder), time.monotonic() + seconds))
    first_end = min(end_time for _, _, end_time in running)
    quiet_seconds = max(first_end - time.monotonic(), seconds / 2)
    watched = watch([job.pid for _, job, _ in running], round(quiet_seconds))
    for tool, job, end_time in running:
        time.sleep(max(0, end_time - time.monotonic()))
        figures[tool].whole_jobs.append(job.end())
        figures[tool].watched.append(watched[job.pid])


def measure_jobs(
    installs: dict[str, Path], codecarbon: Path, folder: Path, rounds: int, seconds: float
) -> dict[Tool, Figures]:
    """Each job has an empty cache, and a grid service that is three hours late."""
    reply = grid_server.energy_charts(lambda _: dict.fromkeys(FUELS, 1234.5), time.time() + seconds - 3 * 3600)
    offline_codecarbon = ["unshare", "--net", codecarbon / "python", "-c", CODECARBON]
    with grid_server.GridServer() as plain, tls_server(folder) as secure:
        plain.on(grid_server.ENERGY_CHARTS, reply)
        secure.on(grid_server.ENERGY_CHARTS, reply)
        tools = [
            Tool("The bare loop", "", lambda folder: begin_wrapped(bare_loop(installs[THIS_TREE] / "python"), folder)),
            Tool("CodeCarbon", "", lambda folder: begin_wrapped(offline_codecarbon, folder)),
        ]
        versions = [
            cisizer_tools(version, programs / "cisizer", plain.url, secure.url, folder / "bundle")
            for version, programs in installs.items()
        ]
        for pair in zip(*versions, strict=True):
            tools += pair
        figures = {tool: Figures() for tool in tools}
        run_empty_jobs(figures, folder, rounds)
        run_whole_jobs(figures, folder, seconds)

    # A tool that gave up early would look cheap.
    sources = [read_json(path)["carbon_source"] for path in folder.glob("*/report.json")]
    expected = sum(len(each.empty_jobs + each.whole_jobs) for tool, each in figures.items() if tool.version)
    if sources != ["energy-charts"] * expected:
        raise SystemExit(f"{len(sources)} of {expected} reports were written, from {set(sources)}")
    return figures


def print_jobs(figures: dict[Tool, Figures], scoring: dict[str, float], commit: str, seconds: float) -> None:
    """`scoring` gives each version's CPU seconds to score one sample."""
    totals = {
        (tool.name, tool.version): each.ten_minutes(scoring.get(tool.version, 0)) for tool, each in figures.items()
    }
    rows = []
    for tool, each in figures.items():
        total = totals[tool.name, tool.version]
        resident_bytes = max(watched.resident_bytes for watched in each.watched)
        rows.append(
            [
                f"{tool.name} ({commit})" if tool.version == commit else tool.name,
                milliseconds(total),
                f"{total / totals[tool.name, commit]:.2f}" if tool.version == THIS_TREE else "",
                f"{total / totals['CodeCarbon', '']:.2f}",
                milliseconds(fmean(each.empty_jobs)),
                milliseconds(each.sample_seconds(), digits=2),
                milliseconds(median(each.whole_jobs)),
                f"{resident_bytes / MIB:.1f} MiB",
                milliseconds(median(each.delays)) if each.delays else "",
            ]
        )
    shares = [f"Share of {commit}'s", "Share of CodeCarbon's"]
    parts = ["An empty job", "One sample", f"A whole {seconds:g} s job"]
    print_table(["Tool", "Ten minutes", *shares, *parts, "Memory", "Delay"], rows)


def milliseconds(seconds: float, digits: int = 0) -> str:
    return f"{seconds * 1000:,.{digits}f} ms"


def write_journal(path: Path, minutes: int, *, has_details: bool = False) -> None:
    phases = [(60, (minute * 0.618) % 1) for minute in range(minutes)]
    readings = journals.readings(*phases, memory_bytes=2**30)
    with open(path, "wb") as file:
        file.writelines(journals.lines([journals.header()]))
        file.writelines(journals.lines(map(with_details, readings) if has_details else readings))


def with_details(reading: dict) -> dict:
    """As often as in a job of one long process."""
    second = round(reading["t"])
    if second % 2 == 0:
        reading["io_bytes"] = [1000 * second, 100 * second, None, None]
    if second % 3 == 0:
        reading["programs"] = {"python (cisizer)": [900, 0], "python (pytest)": [2_000_000, 0]}
    return reading


def score(programs: Path, journal: Path) -> measuring.Cost:
    options = ["--carbon-provider", "static", "--output", journal.with_suffix(".json")]
    return finish(launch([programs / "cisizer", "score", journal, *options], journal.parent))


def measure_scoring(installs: dict[str, Path], folder: Path, commit: str) -> dict[str, float]:
    """Prints what a day's journal costs, and gives each version's CPU seconds to score one sample."""
    write_journal(folder / "minute", 1)
    write_journal(folder / "day", 24 * 60)
    write_journal(folder / "detailed-day", 24 * 60, has_details=True)
    minutes: dict[str, list[float]] = {version: [] for version in installs}
    days: dict[str, list[float]] = {version: [] for version in installs}
    detailed_days = []
    for _ in range(COPIES):
        detailed_days.append(score(installs[THIS_TREE], folder / "detailed-day").cpu_seconds)
        for version, programs in installs.items():
            minutes[version].append(score(programs, folder / "minute").cpu_seconds)
            days[version].append(score(programs, folder / "day").cpu_seconds)
    rows = [
        [version, f"{median(times):.2f} s", f"{median(times) / median(days[commit]):.2f}"]
        for version, times in days.items()
    ]
    print_table(["A 24-hour journal", "CPU time to score it", f"Share of {commit}'s"], rows)
    days[THIS_TREE] = detailed_days
    return {version: (median(days[version]) - median(minutes[version])) / (86400 - 60) for version in installs}


def large_machines(programs: Path, folder: Path, seconds: float = 40) -> None:
    machine = Machine(folder / "large")
    cpus = "".join(f"cpu{n} 4449019 19 2104519 108706919 22019 0 341019 0 0 0\n" for n in range(256))
    machine.write({"proc/stat": f"cpu  1 2 3 4 5 6 7 8 9 10\n{cpus}intr 1{' 0' * 8000}\nctxt 1"})
    python = programs / "python"
    cisizer = programs / "cisizer"
    quiet = ["--carbon-provider", "static", "--output", "/dev/null"]
    with contextlib.ExitStack() as running:
        for _ in range(1000):
            bystander = running.enter_context(subprocess.Popen(["sleep", "3600"]))
            running.callback(bystander.terminate)
        jobs = {
            "The bare loop": begin_wrapped(bare_loop(python), folder),
            "The bare loop, with 256 CPUs": begin_wrapped(bare_loop(python, f"{machine.proc}/stat"), folder),
            "The whole machine, with 256 CPUs": begin_sidecar(cisizer, [*quiet, *machine.options], folder),
            "The job's cgroup": begin_sidecar(cisizer, [*quiet, "--scope", "cgroup"], folder),
            "The processes of `run`, beside 1,000 others": begin_wrapped(
                [cisizer, "run", *quiet, "--scope", "process", "cat"], folder
            ),
            "1,000 processes, from a sidecar": begin_sidecar(cisizer, [*quiet, "--scope", "process"], folder),
        }
        for job in jobs.values():
            running.callback(job.end)
            measuring.wait_until_idle(job.pid)
        watched = watch([job.pid for job in jobs.values()], seconds)
    costs = {name: watched[job.pid].cpu_seconds_a_second for name, job in jobs.items()}
    rows = [[name, milliseconds(cost, 2), f"{cost / costs['The bare loop']:.1f}"] for name, cost in costs.items()]
    print_table(["What is sampled", "CPU time of one sample", "Times the bare loop's"], rows)


def marks(programs: Path, folder: Path) -> None:
    state = ["--state-dir", "marks"]
    bare_starts = []
    calls = []
    finish(launch([programs / "cisizer", "start", *state, "--carbon-provider", "static"], folder))
    for _ in range(51):
        bare_starts.append(finish(launch([programs / "python", "-S", "-I", "-c", "pass"], folder)).cpu_seconds)
        calls.append(finish(launch([programs / "cisizer", "mark", *state, "build"], folder)).cpu_seconds)
    finish(launch([programs / "cisizer", "stop", *state], folder))
    row = ["`cisizer mark`", milliseconds(median(calls)), f"{median(calls) / median(bare_starts):.1f}"]
    print_table(["Median of 51", "CPU time", "Times Python's bare start"], [row])


def long_journals(programs: Path, folder: Path) -> None:
    rows = []
    for hours in (24, 240):
        write_journal(folder / "long", hours * 60)
        cost = score(programs, folder / "long")
        kilobytes = (folder / "long.json").stat().st_size / 1000
        peak = f"{cost.peak_bytes / MIB:.1f} MiB"
        rows.append([f"{hours} hours", f"{cost.cpu_seconds:.1f} s", peak, f"{kilobytes:.0f} kB"])
    print_table(["Job, sampled once a second", "CPU time to score it", "Peak memory", "Size of the report"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit", help="the commit to compare this tree with")
    parser.add_argument("--rounds", type=int, default=25, help="how many empty jobs each tool measures")
    parser.add_argument("--seconds", type=float, default=TEN_MINUTES, help="the length of the whole jobs")
    parser.add_argument("--all", action="store_true", help="also measure large machines, marks and long jobs")
    arguments = parser.parse_args()
    commit = arguments.commit
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        installs = {
            commit: measuring.install("earlier", str(check_out(commit, folder / "earlier"))),
            THIS_TREE: measuring.install("cisizer", str(REPOSITORY)),
        }
        codecarbon = measuring.install("codecarbon", "codecarbon==3.3.2")
        scoring = measure_scoring(installs, folder, commit)
        figures = measure_jobs(installs, codecarbon, folder, arguments.rounds, arguments.seconds)
        print_jobs(figures, scoring, commit, arguments.seconds)
        if arguments.all:
            large_machines(installs[THIS_TREE], folder)
            marks(installs[THIS_TREE], folder)
            long_journals(installs[THIS_TREE], folder)


if __name__ == "__main__":
    main()
