"""Counters that misbehave in small ways, on a host of four CPUs. A row is the time and the counters read at it."""

import pytest
from pytest import approx

from tests.support.journals import header, journal, lines, readings, score


def ticks(*rows, **facts):
    """Each row is (time, busy seconds, idle seconds), and perhaps a mark."""
    documents = [
        {"t": t, "busy_ticks": 100 * busy, "all_ticks": 100 * (busy + idle), "mark": next(iter(mark), None)}
        for t, busy, idle, *mark in rows
    ]
    return score(lines([header(**facts), *documents]))


def job(*rows, scope="cgroup", **facts):
    """Each row is (time, the job's CPU seconds or None), and perhaps further fields."""
    documents = [
        {"t": t, "job_us": None if used is None else used * 1e6} | next(iter(more), {}) for t, used, *more in rows
    ]
    return score(lines([header(scope=scope, **facts), *documents]))


def step_cpu_seconds(report):
    return [step.cpu_seconds for step in report.steps]


def test_a_cgroup_that_is_reset_counts_anew_but_a_sum_of_processes_waits_for_its_old_height():
    rows = [(0, 100), (1, 101), (2, 50), (3, 52)]
    reset, dipped = job(*rows), job(*rows, scope="process")
    assert (reset.cpu.cpu_seconds, "ran backwards" in reset.warnings[0]) == (approx(3), True)
    assert (dipped.cpu.cpu_seconds, dipped.warnings) == (approx(1), [])


def test_processes_that_have_gone_keep_their_cpu_time():
    report = job((0, 0), (1, 2), (2, 1, {"gone_us": 2e6}), (3, 2), scope="process")
    assert report.cpu.cpu_seconds == approx(4)


@pytest.mark.parametrize("scope", ["host", "cgroup"])
def test_a_mark_without_counters_begins_its_step_and_invents_no_work(scope):
    first, _, _, last = readings((3, 0.25))
    report = score(lines([header(scope=scope), first, {"t": 1, "mark": "blind"}, last]))
    assert [step.duration_seconds for step in report.steps] == approx([1, 2])
    assert step_cpu_seconds(report) == approx([0, 3])
    assert report.warnings == ["the CPU counters could not always be read, so the figure may be too low"]


def test_a_reading_with_half_of_the_hosts_counters_is_passed_over():
    first, second, third = readings((2, 0.5))
    report = score(lines([header(), first, second | {"all_ticks": None}, third]))
    assert report.timeline.power_watts == approx([4.9875] * 2)


def test_a_mark_that_was_written_far_too_late_begins_its_step_where_it_stands():
    documents = list(readings((100, 0.5)))
    late = documents[10] | {"mark": "late"}
    report = score(lines([header(), *documents[:90], late, *documents[90:]]))
    assert [step.name for step in report.steps] == ["(start)", "late"]
    assert (report.duration_seconds, report.cpu.cpu_seconds) == approx((100, 200))
    assert report.average_power_watts == approx(4.9875)


def test_a_jobs_burst_over_its_quota_stays_in_its_own_step():
    report = job((0, 0), (1, 3, {"mark": "sleep"}), (2, 3), vcpus=2, host_cpus=8)
    assert step_cpu_seconds(report) == approx([3, 0])


def test_a_second_of_the_whole_quota_may_be_carried_over():
    """6 s in one second on a quota of 3: the second interval is full as well, at 3 times 2.23125 W."""
    assert job((0, 0), (1, 6), (2, 6), vcpus=3, host_cpus=8).timeline.power_watts == approx([6.69375] * 2)


def test_what_is_dropped_adds_up_over_the_job():
    """Three times, 20 s are counted in a second in which four CPUs can give 4 s."""
    report = job((0, 0), (1, 20), (2, 40), (3, 60))
    assert report.cpu.cpu_seconds == approx(12)
    assert report.warnings == ["a CPU counter rose by 48.0 s more than 4 CPUs can give, so the load is capped"]


@pytest.mark.parametrize(("counted", "kept", "warnings"), [(4.05, 4.05, 0), (4.3, 4, 0), (5, 4, 1)])
def test_a_little_over_the_hosts_capacity_is_rounding(counted, kept, warnings):
    report = job((0, 0), (1, counted))
    assert (report.cpu.cpu_seconds, len(report.warnings)) == (approx(kept), warnings)


def test_a_small_loss_in_a_long_job_is_not_worth_a_warning():
    assert job(*((t, 2 * t) for t in range(200)), (200, 403)).warnings == []


def test_ticks_that_leap_twice_with_no_idle_time_are_both_held_to_the_clock():
    report = ticks((0, 0, 1), (1, 10, 1), (2, 20, 1))
    assert report.cpu.cpu_seconds == approx(8)
    assert "rose by 12.0 s more" in report.warnings[0]


def test_ticks_that_leap_a_little_keep_their_ratio():
    assert ticks((0, 0, 1), (1, 10, 11)).cpu.cpu_seconds == approx(2)


def test_several_pauses_add_up():
    """Twice, 10 s pass while the four CPUs count 16 s, which is 4 s each."""
    report = ticks((0, 0, 1), (10, 8, 9), (20, 16, 17), interval_seconds=10)
    assert "counted no time for 12 of the job's 20 s" in report.warnings[0]


def test_ticks_that_cover_most_of_the_time_are_no_pause():
    assert ticks((0, 0, 1), (10, 4, 21), interval_seconds=10).warnings == []


@pytest.mark.parametrize(
    ("gap", "lost", "expected"),
    [
        (4, False, []),
        (4.6, False, ["the recorder was paused or could not write; no CPU time is lost, but the load over 5 s"]),
        (30, True, ["the recorder ended before the job did (killed, or at --max-duration); no CPU time is lost, but"]),
    ],
)
def test_a_gap_in_the_readings_loses_no_cpu_time_and_is_explained_once(gap, lost, expected):
    report = job((0, 0), (gap, gap, {"recorder_lost": lost}), (gap + 1, gap + 1))
    assert report.cpu.cpu_seconds == approx(gap + 1)
    assert [warning[: len(start)] for warning, start in zip(report.warnings, expected, strict=True)] == expected


def test_each_damaged_line_is_counted_and_blank_ones_are_not():
    first, *rest = journal((2, 0.5))
    report = score([first, b"junk\n", b"\x1a\r\n", rest[0], b"{}\n", *rest[1:]])
    assert report.warnings == ["damaged lines in the journal were skipped: 2"]


def test_a_label_that_was_not_utf_8_is_warned_of():
    assert "not UTF-8" in score(journal("caf\ufffd", (1, 0.5))).warnings[0]


def test_time_is_shared_between_grid_periods_when_the_job_starts_inside_one():
    """It starts 10 minutes into a quarter-hour, and has one reading after 30 minutes."""
    start = header()["start_unix_seconds"] + 600
    report = score(journal((1800, 0.5), interval=1800, start_unix_seconds=start))
    assert [span.seconds for span in report.recording.slices] == approx([300, 900, 600])


def test_the_overhead_is_the_recorders_last_count_of_its_own_time():
    assert job((0, 0, {"own_us": 20_000}), (1, 1, {"own_us": 30_000})).overhead.cpu_seconds == approx(0.03)


def test_the_hosts_cpu_time_is_a_witness_only_while_its_counters_work():
    assert score(journal((10, 0.5))).cpu.host_cpu_seconds == approx(20)
    dead = {"busy_ticks": 0, "all_ticks": 0}
    assert job((0, 0, dead), (1, 1, dead)).cpu.host_cpu_seconds is None
    leapt = job((0, 0, {"busy_ticks": 0, "all_ticks": 1}), (1, 1, {"busy_ticks": 1e6, "all_ticks": 1e6}))
    assert leapt.cpu.host_cpu_seconds == approx(4, abs=0.1)


def test_readings_that_are_written_after_a_hundred_later_marks_count_in_their_place():
    marks = [phase for number in range(100) for phase in (f"step {number}", (0.05, 1))]
    first, *in_order = journal((40, 0.1), (20, 0.9), *marks)
    earlier, batch, later = in_order[:31], in_order[31:61], in_order[61:]
    report = score([first, *earlier, *later, *batch])
    assert (report.warnings, report.steps[0].cpu_seconds) == ([], approx(4 * (40 * 0.1 + 20 * 0.9)))
    assert report.energy_kwh == score([first, *in_order]).energy_kwh
