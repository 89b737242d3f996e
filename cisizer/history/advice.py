"""What a team could do about its history, and what each thing would save.

Each kind of advice stays silent unless the evidence is enough. A saving is what the recent runs that it applies to
would have cost less, scaled to a month.
"""

import collections
import functools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean, median, mode
from typing import NamedTuple

from cisizer import units
from cisizer.errors import InputError
from cisizer.gate.location import locate
from cisizer.history.changes import WorkStep
from cisizer.history.results import Advice, JobChange, Priority, Waste, WasteRow
from cisizer.history.run_store import RunStore
from cisizer.history.runs import Run, Tariff
from cisizer.history.totals import Cost, Row, Window, fields_of, names_of, sum_of_costs, totals_of
from cisizer.options.settings import Settings
from cisizer.report.base import utc
from cisizer.report.identity import Job
from providers.series import DAY, HOUR
from static_tables.annual import typical_intensity
from static_tables.regions import Region, regions_of
from static_tables.runners import HostedRunner, hosted_runners
from static_tables.tables import ZoneTable, load_table

MOST_RUNS = 3000
"""Of one job, the most that are held at once."""
RECENT_RUNS = 50
LEAST_RUNS = 5
LEAST_SAVING_PERCENT = 10

MOST_SLOWDOWN = 1.1
HEADROOM = 1.25
"""Over a job's mean CPU use and its peak memory."""
# A job that runs into its quota for more of its time than the first gets no less, and than the second, more.
_SOME_THROTTLING_PERCENT = 5
_MUCH_THROTTLING_PERCENT = 25
# GitHub ends a job on this runner after 15 minutes, and it cannot run Docker.
_SLIM = "ubuntu-slim"
_LONGEST_SLIM_SECONDS = 12 * 60
_GIB = 2**30

LEAST_DAYS = 5
_LONGEST_SECONDS = 12 * HOUR
_SAME_START_SECONDS = 2 * HOUR  # A matrix's jobs and a retry start within this of each other.

# Government and Chinese regions need a separate account, so they are never suggested.
_SET_APART = re.compile(r"^(us-?gov|usdod|ussec|cn-|china)")

MOST_PRIORITIES = 3
_MOST_WASTE_ROWS = 100
_LEAST_WASTED_RUNS = 3


class Recent(NamedTuple):
    runs: list[Run]
    """Of one job, the newest first."""
    months_factor: float
    """Turns a sum over them into one over a month."""


class _Size(NamedTuple):
    vcpus: float
    memory_bytes: float | None
    tariff: Tariff
    hosted: HostedRunner | None = None


def recent_runs(store: RunStore, job: Job, window: Window) -> Recent:
    runs = store.newest_runs(job, window.start, MOST_RUNS)
    count = len(runs)
    if count == MOST_RUNS:
        query = "SELECT count(*) FROM runs WHERE (repository, workflow, job) = (?, ?, ?) AND start > ?"
        [count] = store.execute(query, (*job, window.start)).fetchone()
    return Recent(runs, window.months_factor * count / max(1, len(runs)))


def advise(store: RunStore, jobs: Sequence[Row], window: Window) -> list[Advice]:
    """A job that needs more comes first, and then the largest saving."""
    found: list[Advice | None] = []
    for row in jobs:
        recent = recent_runs(store, row.job_identity, window)
        if recent.runs:
            found += [_runner_size(row.name, recent), _cleaner_hour(row.name, recent)]
    by_region = store.sums("cloud_region", after=window.start, only="cloud_region NOTNULL").fetchall()
    for cloud_region, *figures in by_region:
        found.append(_cleaner_region(store, cloud_region, totals_of(figures).runs, window))
    given = [advice for advice in found if advice]
    savings = [each for each in given if each.runs >= LEAST_RUNS and each.saving_percent >= LEAST_SAVING_PERCENT]
    savings.sort(key=lambda advice: -advice.monthly_saving.carbon_gco2eq if advice.monthly_saving else 0)
    return [advice for advice in given if advice.kind == "larger-runner"] + savings


def _saving(run: Run, energy_kwh: float, seconds: float, tariff: Tariff) -> Cost:
    """What the run cost more than it would have with this energy, duration and price."""
    minutes, usd = run.bill_with(seconds, tariff)
    saved_kwh = run.energy_kwh - energy_kwh
    return Cost(
        energy_kwh=saved_kwh,
        carbon_gco2eq=run.carbon_gco2eq * saved_kwh / run.energy_kwh if run.energy_kwh else 0.0,
        runner_minutes=run.minutes - minutes,
        usd=None if run.usd is None else run.usd - usd,
    )


def _runner_size(subject: str, recent: Recent) -> Advice | None:
    """The advice rests on the newest measured runs on the job's present size."""
    measured = [run for run in recent.runs if run.measured]
    runs = [run for run in measured[:RECENT_RUNS] if _runner_of(run) == _runner_of(measured[0])]
    if not runs:
        return None
    peak_bytes = max(run.peak_bytes or 0 for run in measured)
    larger = _larger_runner(subject, runs, peak_bytes)
    if larger:
        return larger
    if any(run.oom_kills or (run.throttled_percent or 0) > _SOME_THROTTLING_PERCENT for run in runs):
        return None
    return _smaller_runner(subject, runs, peak_bytes, recent)


def _runner_of(run: Run) -> tuple[float, str | None]:
    return run.vcpus, run.runner


def _smaller_runner(subject: str, sized: Sequence[Run], peak_bytes: int, recent: Recent) -> Advice | None:
    """The most demanding run decides. A part of a job says nothing of what the rest needs."""
    runs = [run for run in sized if run.load_profile and run.peak_bytes and run.duration_seconds and not run.wasted]
    now = sized[0]
    energy_kwh = sum(run.energy_kwh for run in runs)
    if not (now.allocated_bytes and energy_kwh and all(run.stands_for_its_job for run in runs)):
        return None
    on_this_size = [run for run in recent.runs if _runner_of(run) == _runner_of(now)]
    fitting = [size for size in _smaller_sizes(now) if _fits(size, on_this_size, peak_bytes)]
    if not fitting:
        return None
    size = min(fitting, key=lambda size: size.vcpus)
    if now.in_container and any(run.allocated_bytes != now.allocated_bytes for run in sized):
        size = size._replace(memory_bytes=None)  # The jobs of this name have different limits, and each keeps its own.
    memory_share = min(1.0, (size.memory_bytes or now.allocated_bytes) / now.allocated_bytes)

    def saving(of_runs: Sequence[Run]) -> Cost:
        costs = []
        for run in of_runs:
            kwh = run.energy_kwh_on(size.vcpus, memory_share)
            costs.append(_saving(run, kwh, run.seconds_on(size.vcpus), size.tariff))
        return sum_of_costs(costs)

    saved = saving(runs)
    a_run = saved.times(1 / len(runs))
    before = fmean(run.duration_seconds for run in runs)
    after = fmean(run.seconds_on(size.vcpus) for run in runs)
    return Advice(
        kind="smaller-runner",
        subject=subject,
        action=f"Run it on {_described(size, now)}",
        evidence=(
            f"By the load in {len(runs)} recent runs on {now.vcpus:g} vCPUs, it would take {units.duration(after)} "
            f"instead of {units.duration(before)}. Its memory peaked at {units.size(peak_bytes)}"
        ),
        suggested=_suggested(size),
        predicted_duration_seconds=after,
        runs=len(runs),
        saving_percent=100 * saved.energy_kwh / energy_kwh,
        saving_kwh_per_run=a_run.energy_kwh,
        saving_gco2eq_per_run=a_run.carbon_gco2eq,
        saving_minutes_per_run=a_run.runner_minutes,
        saving_usd_per_run=a_run.usd,
        monthly_saving=saving(on_this_size).times(recent.months_factor),
        url=now.url,
    )


def _fits(size: _Size, runs: Sequence[Run], peak_bytes: int) -> bool:
    keeps_its_memory = runs[0].in_container and not size.hosted
    if not keeps_its_memory and (size.memory_bytes or 0) < HEADROOM * peak_bytes:
        return False
    is_slim = size.hosted is not None and size.hosted.name == _SLIM
    for run in runs:
        seconds = run.seconds_on(size.vcpus)
        if is_slim and run.job_seconds + seconds - run.duration_seconds > _LONGEST_SLIM_SECONDS:
            return False
        has_headroom = HEADROOM * run.cpu_seconds <= size.vcpus * run.duration_seconds
        is_fast_enough = seconds <= MOST_SLOWDOWN * run.duration_seconds
        if run.load_profile and not run.wasted and not (has_headroom and is_fast_enough):
            return False
    return True


def _smaller_sizes(now: Run) -> list[_Size]:
    if now.hosted:
        smaller = [size for size in _hosted_sizes(now) if size.vcpus < now.vcpus]
        return [size for size in smaller if (size.tariff.usd_per_minute or 0) <= (now.usd_per_minute or 0)]
    return [_own_size(now, 2**power) for power in range(8) if 2**power < now.vcpus]


def _own_size(now: Run, vcpus: float) -> _Size:
    """A machine's memory and price are taken to go with its vCPUs. A container keeps its memory limit, or none."""
    share = vcpus / now.vcpus
    if now.in_container:
        memory_bytes = now.allocated_bytes if now.has_memory_limit else None
    else:
        memory_bytes = now.allocated_bytes and now.allocated_bytes * share
    return _Size(vcpus, memory_bytes, Tariff(now.platform, now.usd_per_minute and now.usd_per_minute * share))


def _hosted_sizes(now: Run) -> list[_Size]:
    """The runners with the same system and processor. Of equal ones, a standard label comes first."""
    runners = hosted_runners(now.platform, private=now.private)
    own = next((runner for runner in runners if runner.name == now.runner), None)
    if own is None or own.has_gpu:
        return []
    alike = [each for each in runners if (each.os, each.arch, each.has_gpu) == (own.os, own.arch, False)]
    if now.private is None:  # The size of a standard runner is then unknown, so the smaller one is assumed.
        alike = [each for each in alike if each.repositories != "public"]
    version = own.name.removesuffix("-large").removesuffix("-xlarge")
    return [
        _Size(each.vcpus, each.memory_gb and each.memory_gb * _GIB, _tariff(each, own, now), each)
        for each in sorted(alike, key=lambda each: (not each.is_label, not each.name.startswith(version)))
    ]


def _tariff(runner: HostedRunner, own: HostedRunner, now: Run) -> Tariff:
    """A price that the user gave is taken to change as the list price does."""
    discount = (now.usd_per_minute or 0) / own.usd_per_minute if own.usd_per_minute else 1
    return Tariff(now.platform, runner.usd_per_minute * discount, runner.cost_factor)


def _larger_runner(subject: str, sized: Sequence[Run], peak_bytes: int) -> Advice | None:
    now = sized[0]
    runs = [run for run in sized if (run.allocated_bytes or 0) >= 0.99 * (now.allocated_bytes or 0)]
    killed = [run for run in runs if run.oom_kills]
    throttled = median(run.throttled_percent or 0 for run in runs)
    is_throttled = throttled > _MUCH_THROTTLING_PERCENT
    if not (killed or is_throttled):
        return None
    vcpus = 2 * now.vcpus if is_throttled or not now.in_container else now.vcpus
    memory_bytes = max(run.allocated_bytes or 0 for run in runs) or None
    if memory_bytes and not now.has_memory_limit:  # It is only the job's share of a host, and the job may use more.
        memory_bytes = max(memory_bytes, peak_bytes if killed else HEADROOM * peak_bytes)
    if memory_bytes and killed:
        memory_bytes *= 2
    hosted_sizes = _hosted_sizes(now) if now.hosted else []
    larger = [size for size in hosted_sizes if size.vcpus > now.vcpus]
    size = min(larger, key=lambda size: size.vcpus, default=_Size(vcpus, memory_bytes, now.tariff))
    signs = []
    if killed:
        signs.append(f"A process was killed for want of memory in {len(killed)} of its {len(runs)} recent runs")
    if is_throttled:
        signs.append(f"In a typical run it is held back by its CPU limit {units.percent(throttled)} of the time")
    return Advice(
        kind="larger-runner",
        subject=subject,
        action=f"Run it on {_described(size, now)}",
        evidence=". ".join(signs),
        suggested=_suggested(size),
        runs=len(runs),
        saving_percent=0,
        saving_kwh_per_run=0,
        saving_gco2eq_per_run=0,
        url=(killed or runs)[0].url,
    )


def _described(size: _Size, now: Run) -> str:
    memory = f" and {units.size(size.memory_bytes)} of memory" if size.memory_bytes else ""
    figures = f"{units.vcpus(size.vcpus)}{memory}"
    if size.hosted is None:
        resources = ", ".join(f"{name}: {value}" for name, value in _kubernetes(size).items())
        return figures if now.hosted else f"{figures} (on Kubernetes, requests and limits of {resources})"
    if not size.hosted.is_label:
        return f"{figures} (GitHub's runner size {size.hosted.name})"
    caveat = ", unless it needs Docker" if size.hosted.name == _SLIM else ""
    return f"{size.hosted.name}, with {figures}{caveat}"


def _kubernetes(size: _Size) -> dict[str, str]:
    """Requests equal limits, since the prediction holds only if the job really gets its CPUs."""
    resources = {"cpu": f"{size.vcpus:g}"}
    mebibytes = math.ceil((size.memory_bytes or 0) / 2**20)
    if mebibytes:
        resources["memory"] = f"{mebibytes}Mi" if mebibytes % 1024 else f"{mebibytes // 1024}Gi"
    return resources


def _suggested(size: _Size) -> dict[str, float | str | list[int] | list[str]]:
    suggested: dict[str, float | str | list[int] | list[str]] = {"vcpus": size.vcpus}
    if size.memory_bytes:
        suggested["memory_bytes"] = size.memory_bytes
    if size.hosted:
        suggested["label" if size.hosted.is_label else "larger_runner"] = size.hosted.name
    return suggested


def _cleaner_hour(subject: str, recent: Recent) -> Advice | None:
    """Both the present hour and the best one are looked up in the zone's table, so the weather favours neither."""
    zone = recent.runs[0].zone
    scheduled = [run for run in recent.runs if run.scheduled and run.zone == zone]
    runs = scheduled[:RECENT_RUNS]
    table = load_table(zone) if zone and _can_move(runs) else None
    if table is None:
        return None

    def intensity(run: Run, hour: int | None = None) -> float:
        start = run.start if hour is None else run.start // DAY * DAY + hour * HOUR
        return _mean_intensity(table, start, run.duration_seconds)

    def saved_grams(of_runs: Sequence[Run], hour: int) -> float:
        return sum(run.carbon_gco2eq * (1 - intensity(run, hour) / intensity(run)) for run in of_runs if intensity(run))

    by_hour = {hour: fmean(intensity(run, hour) for run in runs) for hour in range(24)}
    best, *next_best = sorted(by_hour, key=by_hour.__getitem__)[:3]
    saved = saved_grams(runs, best)
    grams = sum(run.carbon_gco2eq for run in runs)
    monthly_grams = saved_grams(scheduled, best) * recent.months_factor
    usual = mode(int(run.start % DAY // HOUR) for run in runs)
    return Advice(
        kind="cleaner-hour",
        subject=subject,
        action=f"Schedule it for {best:02}:00 UTC (next best: {', '.join(f'{hour:02}:00' for hour in next_best)})",
        evidence=(
            f"{len(runs)} scheduled runs began around {usual:02}:00 UTC, when {zone} typically has "
            f"{units.number(fmean(map(intensity, runs)))} g/kWh; from {best:02}:00 it has {units.number(by_hour[best])}"
        ),
        suggested={"start_hours_utc": [best, *next_best]},
        runs=len(runs),
        saving_percent=100 * saved / grams if grams else 0.0,
        saving_kwh_per_run=0,
        saving_gco2eq_per_run=saved / len(runs),
        monthly_saving=Cost(energy_kwh=0, carbon_gco2eq=monthly_grams, runner_minutes=0, usd=None),
        cloud_region=runs[0].cloud_region,
    )


def _can_move(runs: Sequence[Run]) -> bool:
    starts = collections.defaultdict(list)
    for run in runs:
        starts[run.day].append(run.start)
    once_a_day = all(max(times) - min(times) <= _SAME_START_SECONDS for times in starts.values())
    return len(starts) >= LEAST_DAYS and once_a_day and all(run.duration_seconds <= _LONGEST_SECONDS for run in runs)


def _mean_intensity(table: ZoneTable, start: float, duration_seconds: float) -> float:
    end = start + max(duration_seconds, 1.0)
    moment = start
    total = 0.0
    while moment < end:
        until = min(end, (moment // HOUR + 1) * HOUR)
        total += table.value_at(moment) * (until - moment)
        moment = until
    return total / (end - start)


def _cleaner_region(store: RunStore, cloud_region: str, runs: int, window: Window) -> Advice | None:
    try:
        own = Settings.restore({"cloud_region": cloud_region}).cloud_region
    except InputError:  # Another release knows a region that this one does not.
        return None
    if own is None or runs < LEAST_RUNS:
        return None
    cleanest = _cleaner_regions(own)
    if not cleanest:
        return None
    best = cleanest[0]
    query = (
        "SELECT start, duration_seconds, pue, energy_kwh, carbon_gco2eq FROM runs WHERE cloud_region = ? AND start > ?"
    )
    grams = saved_grams = saved_kwh = 0.0
    for start, seconds, pue, energy_kwh, carbon_gco2eq in store.execute(query, (cloud_region, window.start)):
        energy_factor = best.pue / pue if pue == own.pue else 1.0  # A PUE that the user gave would stay.
        now = _typical_at(own.zone, start, seconds)
        grams += carbon_gco2eq
        saved_kwh += energy_kwh * (1 - energy_factor)
        if now:
            saved_grams += carbon_gco2eq * (1 - energy_factor * _typical_at(best.zone, start, seconds) / now)
    saved = Cost(energy_kwh=saved_kwh, carbon_gco2eq=saved_grams, runner_minutes=0, usd=None)
    next_best = ", ".join(region.name for region in cleanest[1:])
    figures = ", ".join(f"{region.name} ({region.zone}) {units.number(_yearly(region))}" for region in cleanest)
    return Advice(
        kind="cleaner-region",
        subject=own.full_name,
        action=f"Move its runners to {best.name}" + (f" (next best: {next_best})" if next_best else ""),
        evidence=(
            f"{runs:,} recent runs were in {own.name} ({own.zone}), at a yearly mean of "
            f"{units.number(_yearly(own))} g/kWh with PUE, against {figures}"
        ),
        suggested={"regions": [f"{own.provider}:{region.name}" for region in cleanest]},
        runs=runs,
        saving_percent=100 * saved_grams / grams if grams else 0.0,
        saving_kwh_per_run=saved_kwh / runs,
        saving_gco2eq_per_run=saved_grams / runs,
        monthly_saving=saved.times(window.months_factor),
    )


def _cleaner_regions(own: Region) -> list[Region]:
    """The best three of its cloud, by their yearly means. Of the regions on one grid, only the best is named."""
    # A region whose own grid has no table may be far dirtier than the zone that stands in for it.
    others = [region for region in regions_of(own.provider) if not (region.own_grid or _SET_APART.search(region.name))]
    by_zone: dict[str, Region] = {}
    for region in sorted(others, key=lambda region: (_yearly(region), region)):
        if 0 < _yearly(region) < _yearly(own):
            by_zone.setdefault(region.zone, region)
    return list(by_zone.values())[:3]


@functools.cache
def _yearly(region: Region) -> float:
    """Its mean grams for each kWh before PUE. 0 if they are not known."""
    return (typical_intensity(region.zone) or 0.0) * region.pue


def _typical_at(zone: str, start: float, seconds: float) -> float:
    table = load_table(zone)
    return _mean_intensity(table, start, min(seconds, DAY)) if table else typical_intensity(zone) or 0.0


def job_changes(store: RunStore, job: Job, steps: Sequence[WorkStep], recent: Recent) -> Iterator[JobChange]:
    for index, step in enumerate(steps):
        first = step.after[0]
        before = [store.breakdown_of(run) for run in step.before]
        after = [store.breakdown_of(run) for run in step.after]
        yield JobChange(
            job=job.name or job.label,
            subject=job.label,
            repository=job.repository or None,
            workflow=job.workflow or None,
            commit=first.commit_id,
            previous_commit=step.before[-1].commit_id,
            time=utc(first.start),
            change_percent=100 * (step.factor - 1),
            duration_before_seconds=fmean(run.duration_seconds for run in step.before),
            duration_after_seconds=fmean(run.duration_seconds for run in step.after),
            new_hardware=step.new_hardware,
            location=locate(before, after, step.before[-1].vcpus) if step.factor > 1 else None,
            url=first.url,
            monthly_saving=_saving_of_undoing(step, steps[index + 1 :], recent),
        )


def _saving_of_undoing(step: WorkStep, later: Sequence[WorkStep], recent: Recent) -> Cost | None:
    """A rise that later steps have undone costs nothing now. One that they added to is a smaller part of a run."""
    remaining = step.factor * math.prod(min(1.0, each.factor) for each in later)
    if remaining <= 1.1:
        return None
    later_rises = math.prod(max(1.0, each.factor) for each in later)
    # The part of the step's own saving that undoing it would still bring.
    part = (1 - 1 / remaining) / (1 - 1 / step.factor) / later_rises
    seconds_factor, cpu_factor = (1 - part * (1 - factor) for factor in step.time_factors())
    newest_step = later[-1] if later else step
    savings = []
    for run in recent.runs:
        if run.start >= newest_step.after[0].start:
            seconds = run.duration_seconds * seconds_factor
            energy_kwh = run.energy_kwh_with(seconds, run.cpu_seconds * cpu_factor)
            savings.append(_saving(run, energy_kwh, seconds, run.tariff))
    runs_a_month = len(recent.runs) * recent.months_factor
    return sum_of_costs(savings).times(runs_a_month / max(1, len(savings)))


def waste(store: RunStore, window: Window) -> Waste:
    kinds = {kind: totals_of(figures) for kind, *figures in store.sums("wasted", only="wasted NOTNULL")}
    rows: list[WasteRow] = []
    for repository, workflow, name, *figures in store.sums("repository, workflow, job", only="wasted NOTNULL"):
        if len(rows) == _MOST_WASTE_ROWS:
            break
        job = Job(repository, workflow, name)
        saving = store.costs(window.start, job, only="wasted NOTNULL").times(window.months_factor)
        rows.append(WasteRow.model_validate(fields_of(figures) | names_of(job.label, *job) | {"monthly": saving}))
    whole = store.costs(only="wasted NOTNULL")
    return Waste(
        **totals_of(store.sum_of("wasted NOTNULL")).model_dump(),
        **kinds,
        repeated_runs_without_status=store.count("wasted = 'repeated' AND status ISNULL"),
        runner_minutes=whole.runner_minutes,
        usd=whole.usd,
        monthly=store.costs(window.start, only="wasted NOTNULL").times(window.months_factor),
        jobs=rows,
    )


def priorities(
    store: RunStore, window: Window, advice: Sequence[Advice], changes: Sequence[JobChange], wasted: Waste
) -> tuple[list[Priority], list[Priority]]:
    """The few things most worth doing, and the others. What can be done for one job is one thing.

    A job that runs out of memory or CPU comes first. Then each kind's largest saving, and then the other savings.
    """
    found = [
        Priority(
            kind=each.kind,
            subject=each.subject,
            action=each.action,
            evidence=each.evidence,
            monthly_saving=each.monthly_saving,
            url=each.url,
        )
        for each in advice
    ]
    found += [_undo(change) for change in changes if change.monthly_saving]
    for row in wasted.jobs[:10]:
        priority = _waste_less(row, store.newest_runs(row.job_identity, window.start, MOST_RUNS))
        if priority:
            found.append(priority)
    things = _one_for_each_subject(_largest_first(each for each in found if _grams(each) > 0), advice)
    best_of_kind: dict[str, str] = {}
    for thing in things:
        best_of_kind.setdefault(thing.kind, thing.subject)
    in_turn = sorted(things, key=lambda thing: thing.subject != best_of_kind[thing.kind])
    return _largest_first(in_turn[:MOST_PRIORITIES]), _largest_first(in_turn[MOST_PRIORITIES:])


def _one_for_each_subject(found: Sequence[Priority], advice: Sequence[Advice]) -> list[Priority]:
    """A subject's first, with its others as alternatives."""
    regions = {each.subject for each in advice if each.kind == "cleaner-region"}
    # A job gains little from a cleaner hour once its runners are in a cleaner region.
    region_of = {each.subject: each.cloud_region for each in advice if each.cloud_region in regions}
    by_subject = collections.defaultdict(list)
    for each in found:
        region = region_of.get(each.subject) if each.kind == "cleaner-hour" else None
        by_subject[region or each.subject].append(each)
    return [best.model_copy(update={"alternatives": others}) for best, *others in by_subject.values()]


def _largest_first(found: Iterable[Priority]) -> list[Priority]:
    return sorted(found, key=_grams, reverse=True)


def _grams(priority: Priority) -> float:
    return priority.monthly_saving.carbon_gco2eq if priority.monthly_saving else math.inf


def _undo(change: JobChange) -> Priority:
    since = f"commit {change.commit[:7]}" if change.commit else f"{change.time.date()}"
    before = units.duration(change.duration_before_seconds)
    after = units.duration(change.duration_after_seconds)
    hardware = ". Its hardware changed at the same time" if change.new_hardware else ""
    return Priority(
        kind="change",
        subject=change.subject,
        action=f"Find out why it does {units.percent(change.change_percent)} more work since {since}",
        evidence=f"From {change.time.date()}, a run on the default branch took {after} instead of {before}{hardware}",
        monthly_saving=change.monthly_saving,
        url=change.url,
        location=change.location,
    )


def _waste_less(row: WasteRow, recent: Sequence[Run]) -> Priority | None:
    wasted = [run for run in recent if run.wasted]
    if len(wasted) < _LEAST_WASTED_RUNS:
        return None
    kinds = ["unknown" if run.wasted == "repeated" and not run.status else run.wasted for run in wasted]
    verbs = {
        "failed": "failed",
        "cancelled": "were cancelled",
        "repeated": "were run again",
        "unknown": "were run again after an unknown result",
    }
    actions = {
        "failed": "Make it fail less often, or sooner",
        "cancelled": "Find out why it is started and then cancelled",
        "repeated": "Run only the failed jobs again, and not the whole pipeline",
        "unknown": "Find out why it is run again",
    }
    counts = ", ".join(f"{kinds.count(kind)} {verb}" for kind, verb in verbs.items() if kind in kinds)
    return Priority(
        kind="waste",
        subject=row.name,
        action=actions[max(verbs, key=kinds.count)],
        evidence=f"Of its {len(recent):,} recent runs, {counts}",
        monthly_saving=row.monthly,
        url=wasted[0].url,
    )
