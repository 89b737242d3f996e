"""Finds lasting steps in a job's work on its default branch. docs/accuracy.md says how well."""

import collections
import functools
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, starmap
from statistics import fmean, linear_regression, median
from typing import NamedTuple

from cisizer.gate.normalize import work_of
from cisizer.history.runs import Run

LEAST_RUNS = 5
"""On each side of a step."""
_LEAST_RUNS_BETWEEN_STEPS = 8
_LEAST_CHANGE = math.log(1.13)
_LEAST_CHANGE_ON_ANOTHER_CHIP = math.log(1.45)
_STANDARD_ERRORS = 4.0
_NEARBY_RUNS = 30
_LEAST_ALTERNATIONS = 4
_MEDIAN_TO_DEVIATION = 1.4826
_USUAL_BRANCHES = ("main", "master", "trunk")

_Machine = tuple[str | None, float, str]


class WorkStep(NamedTuple):
    before: list[Run]
    after: list[Run]
    """The runs nearest to the step, in order of time."""
    factor: float
    new_hardware: bool = False

    def time_factors(self) -> tuple[float, float]:
        """What undoing the step would multiply a run's duration and its CPU time by. Neither is above 1."""
        # A machine is compared only with itself, if there is one that both sides had.
        sides = []
        for machine in dict.fromkeys(map(_machine, self.after)):
            before = [run for run in self.before if _machine(run) == machine]
            after = [run for run in self.after if _machine(run) == machine]
            if before:
                sides.append((before, after))
        sides = sides or [(self.before, self.after)]
        seconds = sum(run.duration_seconds for _, after in sides for run in after)
        cpu_seconds = sum(run.cpu_seconds for _, after in sides for run in after)
        seconds_before = sum(fmean(run.duration_seconds for run in before) * len(after) for before, after in sides)
        cpu_seconds_before = sum(fmean(run.cpu_seconds for run in before) * len(after) for before, after in sides)
        if self.new_hardware:  # The rest of a longer duration may be the new hardware's doing.
            seconds_before = max(seconds_before, seconds - (cpu_seconds - cpu_seconds_before))
        cpu_factor = cpu_seconds_before / cpu_seconds if cpu_seconds else 1.0
        return min(1.0, seconds_before / seconds), min(1.0, cpu_factor)


def on_default_branch(runs: Sequence[Run]) -> list[Run]:
    """A pull request's runs never count: its branch may be called main too."""
    pushed = [run for run in runs if not run.for_pull_request]
    refs = collections.Counter(run.ref for run in pushed)
    stated = next((run.default_branch for run in reversed(runs) if run.default_branch), None)
    usual = [name for name in _USUAL_BRANCHES if name in refs]
    guessed = usual[0] if usual else max(refs, key=refs.__getitem__, default=None)
    return [run for run in pushed if run.ref in (run.default_branch or stated or guessed, None)]


def find_steps(runs: Sequence[Run]) -> list[WorkStep]:
    """`runs` are one job's on its default branch, in order of time."""
    usable = [run for run in runs if run.measured and not run.wasted and run.duration_seconds > 0]
    series = [each for each in _comparable_series(usable) if len(each) >= LEAST_RUNS]
    steps = [step for each in series for step in _steps_within(each)]
    for earlier, later in pairwise([run for run, _ in each] for each in series):
        steps += _step_between(earlier, later)
    return sorted(steps, key=lambda step: step.after[0].start)


def _machine(run: Run) -> _Machine:
    return run.chip, run.vcpus, run.scope


def _log_work(run: Run) -> float:
    return math.log(work_of(run.duration_seconds, run.cpu_seconds, run.vcpus))


def _comparable_series(runs: Sequence[Run]) -> list[list[tuple[Run, float]]]:
    """Machines that take turns are one series: runs that follow each other show how much slower one is than another."""
    differences = collections.defaultdict(list)
    for one, other in pairwise(runs):
        if _machine(one) != _machine(other):
            differences[_machine(one), _machine(other)].append(_log_work(other) - _log_work(one))
            differences[_machine(other), _machine(one)].append(_log_work(one) - _log_work(other))
    links = [pair for pair in differences if len(differences[pair]) >= _LEAST_ALTERNATIONS]
    links.sort(key=lambda pair: len(differences[pair]), reverse=True)
    placed: set[_Machine] = set()
    series = []
    for first in dict.fromkeys(map(_machine, runs)):
        if first in placed:
            continue
        offsets = {first: 0.0}
        while True:
            leading_out = [(known, new) for known, new in links if known in offsets and new not in offsets]
            if not leading_out:
                break
            known, new = leading_out[0]
            offsets[new] = offsets[known] + median(differences[known, new])
        placed |= offsets.keys()
        series.append([(run, _log_work(run) - offsets[_machine(run)]) for run in runs if _machine(run) in offsets])
    return series


def _steps_within(series: Sequence[tuple[Run, float]]) -> Iterator[WorkStep]:
    runs = [run for run, _ in series]
    values = [value for _, value in series]
    noise = _noise(values)
    values = _without_outliers(values, 2.5 * noise)
    cuts = _cuts(values, noise)
    stickiness = _stickiness(values, cuts)

    @functools.cache
    def strength(low: int, cut: int, high: int) -> float:
        """Of the cut between the edges `low` and `high`. A level that soon gave way to another is no step."""
        if high < len(values) and high - cut < _LEAST_RUNS_BETWEEN_STEPS:
            return 0.0
        left, right = _sides(low, cut, high)
        return _strength(values[left], values[right], noise, stickiness)

    while cuts:  # Drop the weakest cut until every one that is left stands by itself.
        edges = [0, *cuts, len(values)]
        stretches = list(zip(edges, edges[1:], edges[2:], strict=False))
        strengths = list(starmap(strength, stretches))
        if min(strengths) >= 1:
            for left, right in starmap(_sides, stretches):
                yield WorkStep(runs[left], runs[right], math.exp(fmean(values[right]) - fmean(values[left])))
            return
        del cuts[strengths.index(min(strengths))]


def _sides(low: int, cut: int, high: int) -> tuple[slice, slice]:
    return slice(max(low, cut - _NEARBY_RUNS), cut), slice(cut, min(high, cut + _NEARBY_RUNS))


def _noise(values: Sequence[float]) -> float:
    """The standard deviation of a run. Differences between neighbours are used, as a step hardly affects those."""
    differences = [abs(b - a) for a, b in pairwise(values)]
    rough = _MEDIAN_TO_DEVIATION * median(differences)
    return max(0.01, math.sqrt(fmean(min(each, 2.5 * rough) ** 2 for each in differences) / 2))


def _stickiness(values: Sequence[float], cuts: Sequence[int]) -> float:
    """How much less a mean says because slow runs come together, as on a busy day. 1 if runs are independent."""
    levels = [bisect_right(cuts, index) for index in range(len(values))]

    def mean_square_change(lag: int) -> float:
        starts = [start for start in range(len(values) - lag) if levels[start] == levels[start + lag]]
        return fmean([(values[start + lag] - values[start]) ** 2 for start in starts])

    next_run = mean_square_change(1)
    if not next_run:
        return 1.0
    # If each run keeps a share r of the noise of the one before, runs far apart differ 1 / (1 - r) times as much.
    far_apart = fmean(map(mean_square_change, (2, 3, 4)))
    kept = min(0.8, max(0.0, 1 - next_run / max(far_apart, next_run)))
    return math.sqrt((1 + kept) / (1 - kept) ** 2)


def _without_outliers(values: Sequence[float], reach: float) -> list[float]:
    """Each value is pulled to within `reach` of the median around it, which follows a step but not a few odd runs."""
    width = 2 * LEAST_RUNS - 1
    pulled = []
    for index, value in enumerate(values):
        start = max(0, min(index - width // 2, len(values) - width))
        middle = median(values[start : start + width])
        if abs(value - middle) > 2 * reach:
            pulled.append(middle)
        else:
            pulled.append(min(max(value, middle - reach), middle + reach))
    return pulled


def _cuts(values: Sequence[float], noise: float) -> list[int]:
    """Cuts the series where the means on the two sides differ most surely, and then each of its parts."""
    cuts = []
    stretches = [(0, len(values))]
    while stretches:
        low, high = stretches.pop()
        left = _surest_cut(values[low:high], noise)
        if left is not None:
            cuts.append(low + left)
            stretches += [(low, low + left), (low + left, high)]
    return sorted(cuts)


def _surest_cut(values: Sequence[float], noise: float) -> int | None:
    sums = list(accumulate(values, initial=0.0))
    count = len(values)
    total = sums[-1]
    # For each place of the cut: the difference between the two sides' means, in units of its standard error.
    sureness = {
        left: abs(sums[left] - total * left / count) / math.sqrt(left * (count - left) / count)
        for left in range(LEAST_RUNS, count - LEAST_RUNS + 1)
    }
    best = max(sureness, key=sureness.__getitem__, default=None)
    return best if best is not None and sureness[best] / noise >= _STANDARD_ERRORS - 1 else None


def _strength(before: Sequence[float], after: Sequence[float], noise: float, stickiness: float = 1.0) -> float:
    """1 or more if the step is both large enough to matter and too large to be chance."""
    mean_before, mean_after = fmean(before), fmean(after)
    step = mean_after - mean_before
    deviations = [value - mean_before for value in before] + [value - mean_after for value in after]
    spread = math.sqrt(fmean([each**2 for each in deviations]))
    error = stickiness * max(noise, spread) * math.sqrt(1 / len(before) + 1 / len(after))
    # Slow growth makes the two sides differ too, but a straight line then fits the runs better than a step.
    values = [*before, *after]
    slope, intercept = linear_regression(range(len(values)), values)
    off_line = sum((value - intercept - slope * index) ** 2 for index, value in enumerate(values))
    is_sudden = spread**2 * len(values) <= off_line + 4 * noise**2
    return min(abs(step) / _LEAST_CHANGE, abs(step) / error / _STANDARD_ERRORS) if is_sudden else 0.0


def _step_between(earlier: Sequence[Run], later: Sequence[Run]) -> list[WorkStep]:
    """Where the hardware changed for good, only CPU time can be compared, and another chip explains some of that."""
    before = list(earlier[-10:])
    after = list(later[:10])
    if before[-1].start > after[0].start or before[-1].scope != after[0].scope:
        return []
    old = [math.log(max(run.cpu_seconds, 1.0)) for run in before]
    new = [math.log(max(run.cpu_seconds, 1.0)) for run in after]
    noise = max(_noise(old), _noise(new))
    step = median(new) - median(old)
    is_same_chip = {run.chip for run in before} == {run.chip for run in after}
    least = _LEAST_CHANGE if is_same_chip else _LEAST_CHANGE_ON_ANOTHER_CHIP
    is_step = abs(step) >= least and _strength(old, new, noise) >= 1
    return [WorkStep(before, after, math.exp(step), new_hardware=True)] if is_step else []
