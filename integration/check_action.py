"""The real action.yml under act. scripts/check-action runs this with only loopback."""

import json
import os
import re
import time
from pathlib import Path
from typing import NamedTuple

import pytest

from cisizer import units
from cisizer.report.base import utc
from integration.support import CACHE, EXAMPLES, PACKAGES, TOOLS, copy_from_repository, make_project, run
from tests.support.commands import read_json
from tests.support.documents import read
from tests.support.fake_api import FORBIDDEN, PULL_REQUEST, step
from tests.support.fake_artifacts import FakeGitHub, unzipped, zipped
from tests.support.runner import TOKEN

HERE = Path(__file__).parent
HEAD = "b" * 40
FIRST_PUSH = ["there is no baseline for this job yet", "no comment"]


class Run(NamedTuple):
    """act stops reading a step's output as soon as the step fails, so the end of that step's log may be missing."""

    passed: bool
    records: list

    def of(self, command):
        return [record for record in self.records if record.get("command") == command]

    @property
    def log(self):
        return "\n".join(record["msg"].rstrip("\n") for record in self.records)

    @property
    def notices(self):
        """Each up to its colon."""
        return [record["arg"].partition(":")[0] for record in self.of("notice")]

    @property
    def summaries(self):
        return [record["content"] for record in self.of("summary")]

    @property
    def report(self):
        lines = "".join(record["msg"] for record in self.records if record.get("raw_output"))
        return json.loads(re.search(r"^\{$.*?^\}$", lines, re.M | re.S)[0])


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    return copy_from_repository(tmp_path_factory.mktemp("checkout"), "action.yml", "action", *PACKAGES)


@pytest.fixture
def store(tmp_path):
    """Where the stand-in keeps caches, and workflows leave files."""
    (tmp_path / "store").mkdir()
    return tmp_path / "store"


@pytest.fixture
def act(tmp_path, checkout, api, store):
    """Runs a workflow. Each test begins with a cold cache, so the packages are really installed."""
    project = make_project(tmp_path / "project")
    pull_request = {"number": PULL_REQUEST, "head": {"ref": "topic", "sha": HEAD}, "base": {"ref": "main"}}
    events = {
        "push": {"ref": "refs/heads/main"},
        "push:topic": {"ref": "refs/heads/topic"},
        "push:tag": {"ref": "refs/tags/v1"},
        "pull_request": {"number": PULL_REQUEST, "pull_request": pull_request},
    }
    for name, payload in events.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(payload | {"repository": {"default_branch": "main"}}))
    environ = {
        "PATH": f"{tmp_path}/node:{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "ACT_DISABLE_VERSION_CHECK": "1",
        "DOCKER_HOST": f"unix://{tmp_path}/none.sock",
    }
    (tmp_path / "node").mkdir()
    (tmp_path / "node/node").symlink_to(TOOLS / "node")

    def run_workflow(workflow, event="push", flags=(), **variables):
        variables = {
            "GITHUB_API_URL": api.url,
            "RUNNER_NAME": "act",
            "RUNNER_CARBON_PROVIDER": "static",
            "CISIZER_MAX_DURATION": "120",
            "PIP_NO_INDEX": "1",
            "PIP_FIND_LINKS": CACHE / "action-wheels",
            "STORE": store,
        } | variables
        done = run(
            TOOLS / "act", event.partition(":")[0], "--json", "--workflows", workflow, *flags,
            "--eventpath", tmp_path / f"{event}.json",
            "--platform", "ubuntu-latest=-self-hosted", "--container-daemon-socket", "-", "--no-cache-server",
            "--action-offline-mode", "--cache-server-addr", "127.0.0.1", "--artifact-server-addr", "127.0.0.1",
            "--secret", f"GITHUB_TOKEN={TOKEN}", "--insecure-secrets",
            "--local-repository", f"OWNER/cisizer@v1={checkout}",
            "--local-repository", f"actions/cache@v5={HERE}/stand-ins/cache",
            *(f"--env={name}={value}" for name, value in variables.items()),
            cwd=project, env=environ, check=False,
        )  # fmt: skip
        print(done.stdout)
        assert not re.search(f"Traceback|unexpected|{TOKEN}", done.stdout)
        records = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]
        return Run(done.returncode == 0, records)

    return run_workflow


def test_a_passing_job_has_a_summary_with_the_steps_that_the_api_names(act, api):
    def steps():
        now = time.time()
        return [step("Set up job", now - 600), step("Run make test", now - 500), step("Post", now + 5)]

    api.steps(steps, runner_name="act")
    done = act(EXAMPLES / "github/minimal.yml", WORK=1.5)
    assert (done.passed, done.of("warning")) == (True, [])
    assert (done.report["steps"][-1]["name"], done.report["ci"]["status"]) == ("Run make test", "success")
    assert done.report["cpu"]["cpu_seconds"] > 1
    [summary] = done.summaries
    assert "xychart" in summary
    assert {seen.headers["authorization"] for seen in api.requests} == {f"Bearer {TOKEN}"}


def test_a_failing_job_stays_failed_and_has_its_summary(act):
    done = act(EXAMPLES / "github/minimal.yml", RESULT=1)
    assert (done.passed, len(done.summaries), done.of("warning")) == (False, 1, [])
    assert (done.report["energy_kwh"] > 0, done.report["ci"]["status"]) == (True, "failure")


def test_mode_stop_sets_outputs_whatever_the_job_did_to_its_python(act, store):
    done = act(HERE / "workflows/stop.yml")
    outputs, report = read_json(store / "outputs.json"), read_json(store / "report.json")
    assert (done.passed, len(done.summaries), done.of("error")) == (True, 1, [])
    kwh = 100 * report["duration_seconds"] / 3.6e6  # 2 vCPUs at 50 W each.
    assert float(outputs["energy-kwh"]) == pytest.approx(kwh)
    assert float(outputs["carbon-gco2eq"]) == pytest.approx(kwh * 400)
    assert (outputs["confidence"], outputs["methodology"]) == ("user-provided", report["methodology"])
    assert [each["name"] for each in report["steps"]] == ["(start)", "::error::not an error"]


def test_the_example_has_the_outputs_of_a_failed_job(act):
    done = act(EXAMPLES / "github/outputs.yml", RESULT=1)
    assert (done.passed, done.report["ci"]["status"]) == (False, "failure")
    assert [each["name"] for each in done.report["steps"]] == ["(start)", "build", "test"]
    assert f"This job used {done.report['energy_kwh']} kWh." in done.log


def test_each_matrix_job_has_one_comment_that_is_updated_in_place(act, api):
    for zone in ("FR", "PL"):
        assert act(HERE / "workflows/comment.yml", "pull_request", RUNNER_CARBON_ZONE=zone).passed
    names = sorted(re.search(r"test \((\w+)\)", comment["body"])[1] for comment in api.comments)
    assert names == ["fancy", "plain"]
    assert all("(PL)" in comment["body"] for comment in api.comments)
    assert [seen.method for seen in api.requests if seen.method != "GET"] == ["POST", "POST", "PATCH", "PATCH"]


def test_six_jobs_of_which_one_fails_have_one_comment_with_their_total(act, api, store, tmp_path):
    flags = ["--artifact-server-path", tmp_path / "artifacts"]
    done = act(HERE / "workflows/pipeline.yml", "pull_request", flags)
    reports, outputs = [read_json(path) for path in sorted(store.glob("*.json"))], read_json(store / "outputs")
    assert (done.passed, done.of("warning")) == (False, [])
    assert sorted(report["ci"]["status"] for report in reports) == ["failure", *["success"] * 5]
    kwh, grams = (sum(report[name] for report in reports) for name in ("energy_kwh", "carbon_gco2eq"))
    assert (float(outputs["energy-kwh"]), float(outputs["carbon-gco2eq"])) == pytest.approx((kwh, grams), rel=1e-12)
    [comment] = api.comments
    assert f"Six: {units.energy(kwh)} and {units.mass(grams)} CO₂eq for 6 jobs" in comment["body"]
    assert f"Commit {HEAD}. 1 job failed." in comment["body"]


@pytest.fixture
def strict_act(act):
    """Runs a workflow against the strict servers, in place of act's own. Each run has the next number."""
    with FakeGitHub() as github:

        def run_workflow(workflow, event="push", **variables):
            run_id = len(github.runs) + 1
            github.add_run(run_id, event, "main" if event == "push" else "topic")
            return act(workflow, event, **github.variables(run_id), **variables)

        yield github, run_workflow
        assert github.refusals == []


def test_baseline_auto_ignores_a_forks_main_and_fails_a_heavier_pull_request(strict_act):
    github, act = strict_act
    recipe = EXAMPLES / "github/baseline.yml"
    first = act(recipe)
    assert (first.passed, first.notices, first.of("warning")) == (True, FIRST_PUSH, [])
    [artifact] = github.artifacts
    github.add_run(2, "pull_request", "main", repository_id=666)
    github.add_artifact(2, artifact["name"], zipped(unzipped(artifact)["cisizer-report.json"] | {"run_id": "fork"}))
    heavier = act(recipe, "pull_request", WORK=6)
    assert (heavier.passed, "more work than the baseline." in heavier.summaries[0]) == (False, True)  # Not a median.
    assert [seen.path.split("/")[-2] for seen in github.api.requests_to("/zip")] == [str(artifact["id"])]
    assert "OVER LIMIT" in github.api.comments[0]["body"]


def test_the_pipeline_recipe_compares_a_pull_request_with_the_default_branch(strict_act):
    github, act = strict_act
    runs = [act(EXAMPLES / "github/pipeline.yml", event) for event in ("push", "pull_request")]
    assert [(done.passed, done.of("warning")) for done in runs] == [(True, [])] * 2
    [comment] = github.api.comments
    assert re.search(r"for 2 jobs.*The jobs did .* the baseline", comment["body"], re.S)


def test_a_push_comments_on_the_pull_request_of_its_branch(act, strict_act, tmp_path):
    github, _ = strict_act
    commit = run("git", "rev-parse", "HEAD", cwd=tmp_path / "project").stdout.strip()
    github.api.add_pull_request(commit)
    github.add_run(1, "push", "topic")
    done = act(EXAMPLES / "github/baseline.yml", "push:topic", **github.variables(1))
    [comment] = github.api.comments
    assert (done.passed, done.of("warning"), comment["issue"]) == (True, [], PULL_REQUEST)
    assert units.energy(done.report["energy_kwh"]) in comment["body"]


def test_a_fork_gets_its_total_and_its_comment_from_the_second_workflow(act, strict_act, tmp_path):
    github, _ = strict_act
    github.add_run(1, "pull_request", "topic", repository_id=666)
    github.api.on(f"/issues/{PULL_REQUEST}/comments", FORBIDDEN)
    started_at = utc(time.time()).isoformat()
    first = act(EXAMPLES / "github/pipeline.yml", "pull_request", **github.variables(1))
    assert ("under workflow_run" in first.log, github.api.comments) == (True, [])

    times = {"started_at": started_at, "completed_at": utc(time.time()).isoformat()}
    for job_id, suite in enumerate(("unit", "system"), 1):
        github.add_job(job_id, f"test ({suite})", run_id=1, runner_name="act", **times)
    github.api.add_pull_request(HEAD, repository="stranger/app")
    trigger = {
        "id": 1, "name": "CI", "event": "pull_request", "status": "completed", "pull_requests": [],
        "head_branch": "topic", "head_sha": HEAD, "head_repository": {"full_name": "stranger/app"},
    }  # fmt: skip
    event = {"workflow_run": trigger, "repository": {"default_branch": "main"}}
    (tmp_path / "workflow_run.json").write_text(json.dumps(event))
    github.add_run(2, "workflow_run")
    second = act(EXAMPLES / "github/forks.yml", "workflow_run", **github.variables(2))

    of_jobs = [each for each in github.artifacts if each["name"].startswith("cisizer-")]
    kwh = sum(unzipped(each)["cisizer-report.json"]["energy_kwh"] for each in of_jobs)
    [comment] = github.api.comments
    assert (second.passed, second.of("warning")) == (True, [])
    for words in (f"### CI: {units.energy(kwh)} and", "for 2 jobs", f"Commit {HEAD}."):
        assert words in comment["body"]


def test_the_cache_recipe_keeps_each_workflows_pushes_to_the_default_branch(act, api, store, tmp_path):
    recipe, nightly = EXAMPLES / "github/baseline-cache.yml", tmp_path / "nightly.yml"
    nightly.write_text(recipe.read_text().replace("name: CI", "name: Nightly"))
    first = act(recipe, GITHUB_RUN_ID=1)
    assert (first.passed, first.notices[1:]) == (True, FIRST_PUSH[1:])
    later = [(nightly, "push"), (recipe, "push"), (recipe, "push:topic"), (recipe, "push:tag")]
    for run_id, (workflow, event) in enumerate(later, 2):
        done = act(workflow, event, GITHUB_RUN_ID=run_id)
        assert (done.passed, "work.py" in done.log) == (True, True)
    heavier = act(recipe, "pull_request", GITHUB_RUN_ID=6, WORK=6)
    assert (heavier.passed, "the baseline, the median of 2 runs." in heavier.summaries[0]) == (False, True)
    assert "OVER LIMIT" in heavier.summaries[0]
    assert "OVER LIMIT" in api.comments[0]["body"]
    caches = sorted(sorted(path.stem for path in folder.iterdir()) for folder in store.iterdir())
    assert caches == [["1"], ["1", "3"], ["2"]]


def test_no_package_index_is_one_warning_and_a_green_job(act, tmp_path):
    done = act(EXAMPLES / "github/minimal.yml", PIP_FIND_LINKS=tmp_path)
    assert (done.passed, len(done.of("warning")), done.summaries) == (True, 1, [])
    assert "cisizer-journal.jsonl" in done.log


def test_an_invalid_input_fails_the_job(act):
    for _ in range(5):  # Until act has kept the message.
        done = act(HERE / "workflows/invalid.yml")
        assert not done.passed
        if done.of("error"):
            break
    assert "the input carbon-provider cannot be 'coal'" in done.log


@pytest.mark.parametrize("as_advised", [True, False])
def test_where_the_runners_node_cannot_start_the_manuals_line_keeps_the_job_green(act, tmp_path, as_advised):
    [advice] = re.findall(r"^  (continue-on-error: true)$", read("docs/github.md"), re.M)
    workflow = (EXAMPLES / "github/minimal.yml").read_text()
    if as_advised:
        workflow = workflow.replace("cisizer@v1\n", f"cisizer@v1\n        {advice}\n")
    (tmp_path / "workflow.yml").write_text(workflow)
    node = tmp_path / "node/node"
    node.unlink()
    node.write_text("#!/bin/sh\necho 'version GLIBC_2.28 not found' >&2; exit 1\n")
    node.chmod(0o755)
    done = act(tmp_path / "workflow.yml")
    assert ("GLIBC_2.28" in done.log, done.passed, "work.py" in done.log) == (True, as_advised, as_advised)
