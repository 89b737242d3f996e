"""Reports alone, with no API to ask. test_organisation.py has them together with the platforms' records."""

import itertools

import pytest

from cisizer import attempts
from cisizer.history.selection import Selection
from cisizer.history.summarize import summarize
from cisizer.render.history_text import render
from cisizer.render.history_wording import doubts
from cisizer.report.model import Report
from cisizer.report.reader import Reader
from tests.support.journals import WEDNESDAY_9_UTC
from tests.support.reports import DAY, ci, listed_job, made, save_all

ON_ONE_RUNNER = {"hosted": True, "runner_name": "GitHub Actions 1000000042"}


def run(after, seconds=100, exit_status=None, measured=True, **job):
    """As `cisizer run` does, a report with an exit status has that as its status."""
    status = None if exit_status is None else "failure" if exit_status else "success"
    identity = ci(**{"run_id": "7", "attempt": "1", "status": status} | job)
    report = made((seconds, 0.5), day=after / DAY, ci=identity, run_id=f"{after} {seconds} {job}", interval=seconds)
    return report | {"exit_status": exit_status, "measured": measured}


@pytest.fixture
def history(tmp_path):
    folders = (tmp_path / str(number) for number in itertools.count())

    def history(*reports):
        one, other = (
            summarize([save_all(next(folders), order)], Reader(), Selection(usd_per_minute=1))
            for order in (reports, reports[::-1])
        )
        assert one.model_dump() == other.model_dump()
        return one

    return history


@pytest.mark.parametrize(
    ("job", "pause", "minutes", "guessed"),
    [
        ({"job_id": "1"}, 1, 1, 0),
        ({"job_id": "1"}, 110, 9, 0),
        (ON_ONE_RUNNER, 110, 9, 0),
        ({}, 1, 1, 0),
        ({}, 110, 5, 4),
        ({}, -9, 5, 0),
    ],
    ids=str,
)
def test_github_rounds_each_job_up_and_not_each_of_its_recordings(history, job, pause, minutes, guessed):
    found = history(*(run(place * (10 + pause), 10, exit_status=0, **job) for place in range(5)))
    assert (found.totals.runs, found.runner_minutes, found.usd) == (5, minutes, pytest.approx(minutes))
    assert (found.guessed_runs, len(doubts(found))) == (guessed, bool(guessed))


@pytest.mark.parametrize(
    ("results", "again", "wasted", "guessed"),
    [
        ((0, 1, 0, 0), 1, 1, 0),
        ((0, 1, 0, 0), 4, 4, 3),
        ((0, 0, 0, 0), 4, 4, 0),
        ((None,) * 4, 1, 1, 1),
        ((0, 1, 1, 0), 2, 2, 0),
    ],
)
def test_the_legs_of_a_matrix_are_not_attempts_of_each_other(history, results, again, wasted, guessed):
    first = [run(leg, exit_status=result) for leg, result in enumerate(results)]
    found = history(*first, *(run(1000 + leg, attempt="2") for leg in range(again)))
    assert (found.waste.runs, found.guessed_runs) == (wasted, guessed)


def test_gitlab_jobs_that_share_a_name_are_repeated_only_after_a_failure(history):
    def job(after, number, status):
        return run(after, platform="gitlab", attempt=None, job_id=str(number), status=status)

    found = history(job(0, 1, "success"), job(1, 2, "failure"), job(2, 3, "success"), job(500, 4, "success"))
    assert (found.waste.runs, found.waste.failed.runs) == (1, 1)


@pytest.mark.parametrize("exit_status", [None, 0])
def test_an_attempt_of_unknown_result_is_not_said_to_have_passed(history, exit_status):
    found = history(
        *(
            run(day * DAY + 900 * n, exit_status=exit_status, run_id=str(day), attempt=str(n))
            for day in range(3)
            for n in (1, 2)
        )
    )
    text = render(found, "text")
    assert "3 ran again after an unknown result" in text
    assert ("passed" in text, "whole pipeline" in text) == (False, False)


def test_every_recording_of_a_failed_job_is_waste(history):
    assert history(run(0, exit_status=0, job_id="1"), run(200, exit_status=1, job_id="1")).waste.failed.runs == 2


def test_a_command_that_was_allowed_to_fail_does_not_fail_its_job(history):
    found = history(run(0, 10, exit_status=1, job_id="1", job="lint"), run(20, exit_status=0, job_id="1"))
    assert (found.waste.duration_seconds, [row.failure_percent for row in found.jobs]) == (10, [0, 100])


def test_the_cells_of_a_jenkins_matrix_share_an_id_and_are_jobs_of_their_own(history):
    cells = [run(cell, 600, exit_status=int(cell == 3), platform="jenkins", job_id="build-7") for cell in range(4)]
    assert (history(*cells).runner_minutes, history(*cells).waste.runs) == (40, 1)


def test_a_gitlab_job_that_passed_and_may_have_been_retried_is_a_guess(history):
    jobs = [run(500 * n, platform="gitlab", attempt=None, job_id=str(n), status="success") for n in (1, 2)]
    assert history(*jobs).guessed_runs == 1


def test_a_small_part_of_a_job_that_fits_no_estimate_is_said(history):
    assert history(run(0, 610, measured=False, job_id="1"), run(5, 200, job="pytest")).guessed_runs == 1


def test_two_servers_with_the_same_ids_are_two(history):
    one, other = ({"repository_url": f"https://{host}/acme/shop", "job_id": "1"} for host in ("a.example", "b.example"))
    assert history(run(0, **one), run(0, measured=False, **other)).totals.runs == 2
    assert history(run(0, **one), run(500, attempt="2", **other)).waste.runs == 0


def test_two_jenkins_projects_with_one_build_number_are_two_pipelines():
    builds = [run(0, platform="jenkins", workflow=name) for name in ("nightly", "release")]
    assert len(attempts.pipelines([attempts.claim_of(Report.model_validate(each)) for each in builds])) == 2


@pytest.mark.parametrize("own", [{"job_id": "1"}, {}])
def test_a_renamed_repository_is_one_under_its_new_name(history, own):
    earlier = run(-DAY, repository="acme/old", run_id="6")
    reused = run(DAY, repository="acme/old", run_id="8")
    found = history(earlier, run(5, repository="acme/old", **own), run(0, 110, measured=False, job_id="1"), reused)
    assert {row.name: row.runs for row in found.repositories} == {"acme/shop": 2, "acme/old": 1}


def test_one_report_replaces_one_estimate_and_a_tie_is_said(history):
    estimates = [run(0, 110, measured=False, job_id=str(number)) for number in range(3)]
    found = history(*estimates, run(5))
    assert (found.totals.runs, found.totals.estimated_runs, found.guessed_runs) == (3, 2, 1)


def test_a_report_that_names_no_pipeline_and_ran_during_an_estimate_is_said(history):
    estimate = run(0, 110, measured=False, job_id="1")
    assert history(estimate, made((100, 0.5), day=5 / DAY)).guessed_runs == 1
    assert history(estimate, made((100, 0.5), day=1)).guessed_runs == 0


def test_the_runners_name_tells_like_legs_apart():
    listed = [
        listed_job(f"test ({n})", None, None, str(n), WEDNESDAY_9_UTC, 110, runner_name=f"r{n}") for n in range(3)
    ]
    claim = attempts.claim_of(Report.model_validate(run(5, runner_name="r1")))
    found = attempts.attempts_in(attempts.PipelineRecords([claim], listed), lists_every_job=True)
    assert [(len(each.claims), each.is_guess) for each in found] == [(0, False), (1, False), (0, False)]
