"""The real template under gitlab-ci-local. scripts/check-gitlab runs this with only loopback.

gitlab-ci-local cannot start a service without a container engine, so each job that has the service first runs the
image's entrypoint, with the job's variables and the service's.
"""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from integration.support import CACHE, EXAMPLES, TOOLS, make_project, run
from tests.support.commands import CISIZER, REPOSITORY, free_port, read_json
from tests.support.documents import expanded_template, read
from tests.support.gitlab_server import TOKEN, GitLabServer

ENTRYPOINT = " ".join(json.loads(re.search(r"^ENTRYPOINT (.*)", read("Dockerfile"), re.M)[1]))
REPORT = "cisizer-report.json"
INSTALL = re.compile(r"python3 -m venv .*@v1")
MERGE_REQUEST = {"CI_PIPELINE_SOURCE": "merge_request_event", "CI_MERGE_REQUEST_IID": 12, "CI_COMMIT_BRANCH": ""}
TAG = {"CI_COMMIT_TAG": "v1", "CI_COMMIT_REF_NAME": "v1", "CI_COMMIT_BRANCH": ""}


def example(name):
    """There is no index here, so a link to the installed command stands for the commands that install it."""
    text = (EXAMPLES / f"gitlab/{name}.gitlab-ci.yml").read_text()
    return INSTALL.sub(f'mkdir -p "$tools/bin" && ln -sf {CISIZER} "$tools/bin"', text)


MINIMAL = example("minimal")


class Pipeline:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.project = make_project(folder / "project")
        self.artifacts = self.project / ".gitlab-ci-local/artifacts"
        self.jobs = {}
        """Those of the last run, as gitlab-ci-local put them together."""
        shutil.copy(REPOSITORY / "templates/cisizer.yml", self.project)

    def run(self, text, *, service=True, path=None, **variables):
        """`path` is what the job's image has. The result's status is the script's: see `went_over_a_limit`."""
        (self.project / ".gitlab-ci.yml").write_text(re.sub(r"- (remote|component): \S+", "- local: cisizer.yml", text))
        self._commit()
        port = free_port()
        variables = {"CISIZER_URL": f"http://127.0.0.1:{port}", "RUNNER_CARBON_PROVIDER": "static"} | variables
        preview = self._tool(variables, "--preview").stdout.partition("---\n")[2]
        self.jobs = {name: job for name, job in yaml.safe_load(preview).items() if "script" in job}
        document = yaml.safe_load(preview)
        for job in map(document.get, self.jobs):
            job.pop("image", None)
            for sidecar in (each for each in job.pop("services", []) if each.get("alias") == "cisizer"):
                job["script"] = [*([self._start(sidecar, port)] if service else []), *job["script"]]
                job["after_script"] = [*([f"PATH={path}"] if path else []), *job["after_script"]]
        (self.project / ".gitlab-ci.yml").write_text(yaml.safe_dump(document))
        self._commit()
        shutil.rmtree(self.artifacts, ignore_errors=True)
        try:
            return self._tool(variables)
        finally:
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                os.kill(int((self.folder / "service.pid").read_text()), signal.SIGKILL)  # As GitLab does.
            (self.folder / "service.pid").unlink(missing_ok=True)

    def report(self, job="test"):
        return read_json(self.artifacts / job / REPORT)

    def _commit(self):
        git = ["git", "-C", self.project, "-c", "user.name=check", "-c", "user.email=check@example.org"]
        run(*git, "add", "cisizer.yml", ".gitlab-ci.yml", "Makefile")
        run(*git, "commit", "--allow-empty", "--message", "Change the pipeline")

    def _start(self, service, port):
        """Jobs run one at a time, and each ends the service of the one before. The shell expands as the runner does."""
        assert not {"entrypoint", "command"} & {key for key, value in service.items() if value}
        variables = " ".join(f'{name}="{value}"' for name, value in service["variables"].items())
        pid_file, health = self.folder / "service.pid", 'curl --noproxy "*" -so /dev/null "$CISIZER_URL/health"'
        return (
            f'if [ -f {pid_file} ]; then kill -9 "$(cat {pid_file})"; while {health}; do sleep 0.1; done; fi; '
            f"(cd / && {variables} CISIZER_LISTEN=127.0.0.1:{port} CISIZER_DURATION=300 exec {ENTRYPOINT}) "
            f"</dev/null >{self.folder}/service.log 2>&1 & echo $! >{pid_file}; "
            f"for _ in $(seq 600); do {health} && break; sleep 0.1; done"
        )

    def _tool(self, variables, *arguments):
        environ = {
            "HOME": str(self.folder),
            "PATH": f"{Path(CISIZER).parent}:{os.environ['PATH']}",
            "NODE_COMPILE_CACHE": str(CACHE / "node-bytecode"),  # It spares a quarter of each start.
        }
        done = run(
            TOOLS / "node", CACHE / "gitlab-ci-local/dist/index.js", "--shell-isolation", "--no-color",
            "--container-executable", "/bin/false", "--no-artifacts-to-source", "--concurrency", "1", *arguments,
            *(f"--variable={name}={value}" for name, value in variables.items()),
            cwd=self.project, check=bool(arguments), stderr=subprocess.PIPE if arguments else subprocess.STDOUT,
            env=os.environ | environ,
        )  # fmt: skip
        if not arguments:
            print(done.stdout)
        return done


def went_over_a_limit(done):
    """gitlab-ci-local does not know AFTER_SCRIPT_IGNORE_ERRORS, and only names the after_script's failure."""
    failed = bool(re.search(r"WARN.*after_script", done.stdout))
    assert failed == ("> cisizer: error: the job went over a limit" in done.stdout)
    return failed


def fails_on_gitlab(pipeline, done):
    """The runner's common/build.go: the after_script's error is the job's only if the variable says so."""
    ignores_errors = pipeline.jobs["test"]["variables"].get("AFTER_SCRIPT_IGNORE_ERRORS", "true") == "true"
    return done.returncode != 0 or (bool(re.search(r"WARN.*after_script", done.stdout)) and not ignores_errors)


def with_limits(text):
    return text.replace(".cisizer-measure", ".cisizer")


def with_inputs(text=MINIMAL, **inputs):
    lines = "".join(f'\n      {name.replace("_", "-")}: "{value}"' for name, value in inputs.items())
    return text.replace("    inputs:", f"    inputs:{lines}")


@pytest.fixture
def pipeline(tmp_path):
    return Pipeline(tmp_path)


@pytest.mark.parametrize("client", ["curl", "wget", "busybox wget", "bash"])
def test_a_job_gets_a_summary_the_json_and_metrics_that_agree_or_else_the_error(pipeline, tmp_path, client):
    image = tmp_path / "image"
    image.mkdir()
    for name in ("grep", "mkdir", "rm", "sed", "timeout", client):
        (image / name.split()[-1]).symlink_to(shutil.which(name.split()[0]))
    text = MINIMAL + "mistyped:\n  extends: test\n  variables: {RUNNER_PUE: low}\n"
    done = pipeline.run(text, path=image, CISIZER_LISTEN_TOKEN="s3cret", http_proxy="http://127.0.0.1:9")
    assert (done.returncode, went_over_a_limit(done)) == (0, False)
    assert re.search(r"> cisizer: .*Wh and .* CO₂eq", done.stdout)
    assert re.search(r"mistyped +> cisizer: warning: there is no report: .*RUNNER_PUE cannot be", done.stdout)
    assert ("s3cret" in done.stdout, "> cisizer: warning: the image is older" in done.stdout) == (False, False)
    report = pipeline.report()
    assert (report["ci"]["platform"], report["ci"]["job"], report["ci"]["status"]) == ("gitlab", "test", "success")
    assert read_json(pipeline.artifacts / f"test/cisizer-reports/{report['ci']['job_id']}.json") == report
    metrics = (pipeline.project / ".gitlab-ci-local/builds/test/cisizer-metrics.txt").read_text()
    values = {family.name: family.samples[0].value for family in text_string_to_metric_families(metrics)}
    assert values["cisizer_energy_joules"] == pytest.approx(report["energy_kwh"] * 3.6e6, rel=1e-5)


def test_a_service_that_is_down_is_a_warning_even_with_a_limit(pipeline):
    done = pipeline.run(with_inputs(with_limits(MINIMAL), max_energy="0Wh"), service=False)
    assert (done.returncode, went_over_a_limit(done)) == (0, False)
    assert done.stdout.count("> cisizer: warning: there is no report") == 1
    assert not (pipeline.artifacts / "test" / REPORT).exists()


@pytest.mark.parametrize(
    ("inputs", "variables", "chosen_by", "zone"),
    [
        ({}, {}, "hosted-runner", "US"),
        ({}, {"RUNNER_CARBON_ZONE": "PL"}, "option", "PL"),
        ({"carbon_zone": "$ZONE"}, {"RUNNER_CARBON_ZONE": "PL", "ZONE": "FR"}, "option", "FR"),
    ],
)
def test_the_default_zone_is_auto_and_gives_way_to_any_other(pipeline, inputs, variables, chosen_by, zone):
    hosted = {"CI_SERVER_HOST": "gitlab.com", "CI_RUNNER_TAGS": "saas-linux-small-amd64"}
    pipeline.run(with_inputs(**inputs), **hosted, **variables)
    report = pipeline.report()
    assert (report["carbon_zone_choice"]["by"], report["carbon_zone"][:2]) == (chosen_by, zone)


def test_an_exceeded_limit_fails_the_after_script_but_only_after_the_users_own_commands(pipeline):
    done = pipeline.run(with_inputs(with_limits(example("defaults")), max_carbon="0g"))
    assert (went_over_a_limit(done), fails_on_gitlab(pipeline, done)) == (True, True)
    assert ("OVER LIMIT" in done.stdout, "$ make clean" in done.stdout) == (True, True)
    assert pipeline.report()["limits"][0]["exceeded"]


def test_a_jobs_own_after_script_that_fails_does_not_fail_a_job_that_is_only_measured(pipeline):
    done = pipeline.run(MINIMAL + "  after_script:\n    - rm missing\n", service=False)
    assert ("rm: cannot remove" in done.stdout, fails_on_gitlab(pipeline, done)) == (True, False)


@pytest.mark.parametrize(("text", "fails"), [(with_limits(MINIMAL), True), (MINIMAL, False)], ids=["limits", "measure"])
def test_a_limit_in_a_variable_fails_the_job_as_released_or_else_the_log_says_how_to_make_it(pipeline, text, fails):
    done = pipeline.run(text + "  variables:\n    CISIZER_MAX_ENERGY: 0Wh\n")
    assert (went_over_a_limit(done), fails_on_gitlab(pipeline, done)) == (True, fails)
    assert bool(re.search(r"> cisizer: warning: a limit fails .*: extend \.cisizer", done.stdout)) != fails


@pytest.mark.parametrize("shell", ["bash", "dash", "busybox sh"])
@pytest.mark.parametrize("form", [': | eval "$1"', ': | (eval "$1")'])
@pytest.mark.parametrize(("exceeded", "status"), [("true", 3), ("false", 0)])
def test_in_the_real_runners_wrapper_only_a_limit_fails_the_after_script(shell, form, exceeded, status):
    """The runner does not run a script as gitlab-ci-local does, but through one of these forms of `eval`."""
    service = f"cisizer_report=x; cisizer_get() {{ echo CISIZER_LIMIT_EXCEEDED={exceeded}; }}"
    script = "\n".join([service, expanded_template()[".cisizer"]["after_script"][-1], "echo cleaned up", "false"])
    done = run(*shell.split(), "-c", f"set -o errexit\n{form}\nexit 0", "-", script, check=False)
    assert (done.returncode, "cleaned up" in done.stdout) == (status, True)


def test_the_first_releases_recipe_still_gets_its_marks_and_its_report_at_the_old_path(pipeline):
    text = with_limits(example("own-services")).replace("[build, cisizer-reports]", f"[{REPORT}, build]")
    done = pipeline.run(text + f"later:\n  stage: deploy\n  script: grep -q energy_kwh {REPORT}\n")
    assert (done.returncode, went_over_a_limit(done)) == (0, False)
    report = pipeline.report()
    assert ([step["name"] for step in report["steps"]], report["carbon_zone"]) == (["(start)", "build", "test"], "IE")


def test_the_baseline_recipe_keeps_the_default_branchs_runs_and_fails_only_a_heavier_merge_request(pipeline):
    recipe = example("baseline")
    first = pipeline.run(recipe, CI_JOB_ID=1)
    assert (first.returncode, went_over_a_limit(first), "no baseline" in first.stdout) == (0, False, True)
    assert not went_over_a_limit(pipeline.run(recipe, CI_JOB_ID=2))
    heavier = pipeline.run(recipe, CI_JOB_ID=3, CI_COMMIT_REF_NAME="topic", WORK=6, **MERGE_REQUEST)
    assert went_over_a_limit(heavier)
    tagged = pipeline.run(recipe, CI_JOB_ID=4, **TAG)
    assert ("median of 2 runs" in tagged.stdout, pipeline.report()["limits"]) == (True, [])
    kept = (pipeline.project / ".gitlab-ci-local/cache").rglob("*.json")
    assert {path.name for path in kept} == {"1.json", "2.json"}


@pytest.mark.parametrize("name", ["run", "macos"])
def test_the_run_form_needs_no_service_and_passes_on_the_commands_failure(pipeline, name):
    assert pipeline.run(example(name), RESULT=1).returncode != 0
    [report] = map(read_json, pipeline.artifacts.glob("test/cisizer-reports/*.json"))
    assert (report["ci"]["status"], report["cpu"]["cpu_seconds"] >= 0.19) == ("failure", True)


def test_the_run_form_runs_the_command_even_if_cisizer_cannot_be_installed(pipeline):
    done = pipeline.run(INSTALL.sub("false", read("examples/gitlab/run.gitlab-ci.yml")))
    assert (done.returncode, "work.py" in done.stdout) == (0, True)


def test_six_jobs_one_failing_give_one_total_and_one_note(pipeline):
    with GitLabServer() as gitlab:
        variables = gitlab.environ | {"CI_PROJECT_ID": 5, "CISIZER_GITLAB_TOKEN": TOKEN}
        on_main = pipeline.run(example("pipeline"), **variables)
        assert (on_main.returncode, gitlab.notes) == (0, [])
        baseline = "cisizer-pipeline/baseline.jsonl.gz"
        gitlab.artifacts["cisizer", baseline] = (pipeline.artifacts / "cisizer" / baseline).read_bytes()

        gitlab.add_job(1, "deploy")
        failing = example("pipeline").replace("make test", 'make test && [ "$CI_NODE_INDEX" != 3 ]')
        assert pipeline.run(failing, **variables, **MERGE_REQUEST).returncode != 0
    reports = [read_json(path) for path in pipeline.artifacts.glob("*/cisizer-reports/*.json")]
    summary = read_json(pipeline.artifacts / "cisizer/cisizer-pipeline/summary.json")
    assert (len(reports), summary["totals"]["runs"], summary["compared_jobs"]) == (6, 6, 5)
    for figure in ("energy_kwh", "carbon_gco2eq"):
        assert summary["totals"][figure] == pytest.approx(sum(report[figure] for report in reports))
    assert sorted(job["status"] for job in summary["jobs"]) == ["failure"] + ["success"] * 5
    assert [job["name"] for job in summary["not_measured"]] == ["deploy"]
    [note] = gitlab.notes
    assert note["body"].endswith((pipeline.artifacts / "cisizer/cisizer-pipeline/summary.md").read_text())


@pytest.mark.parametrize(("limit", "status"), [("CISIZER_MAX_ENERGY: 0Wh", 1), ("CISIZER_LOG_LEVEL: loud", 0)])
def test_the_summary_job_can_fail_the_pipeline_only_if_the_total_has_a_limit(pipeline, limit, status):
    done = pipeline.run(MINIMAL + f"cisizer:\n  extends: .cisizer-pipeline\n  variables:\n    {limit}\n")
    assert (done.returncode, bool(re.search(r"(FAIL|WARN) +cisizer", done.stdout))) == (status, True)


# What each recipe's author had before cisizer.
PLAIN = {"image": "python:3.13", "script": "make test"}
REDIS = {"services": ["redis:8"], "after_script": ["make clean"]}
WITHOUT_CISIZER = {
    "minimal": {"test": PLAIN},
    "baseline": {"test": PLAIN},
    "run": {"test": PLAIN},
    "macos": {"test": PLAIN | {"image": "macos-15-xcode-16", "tags": ["saas-macos-medium-m1"]}},
    "defaults": {"default": REDIS | {"image": PLAIN["image"]}, "test": PLAIN},
    "own-services": {"test": PLAIN | REDIS | {"script": ["make", "make test"], "artifacts": {"paths": ["build"]}}},
    "pipeline": {"build": PLAIN | {"stage": "build", "script": "make"}, "test": PLAIN | {"parallel": 5}},
}
LATER_JOB = "\nlater:\n  stage: deploy\n  script: make look\n"
# Each job writes down its variables, what git finds, and the files that git does not ignore.
LOOKING = """
test clean: look
look:
\t{{ env | sed 's/^/variable /'; git status --porcelain -uall; git ls-files; }} >"{}/$$CI_JOB_NAME_SLUG.seen"
"""
# These differ between any two runs. gitlab-ci-local takes some of them from the commit and from the job's place.
PER_RUN = r"variable (CI_(COMMIT_(SHORT_)?SHA|\w+_(AT|TIMESTAMP)|JOB_(ID|URL)|CONCURRENT\w+)|CISIZER_URL|SHLVL|_)="


def seen_by_jobs(folder, text):
    pipeline = Pipeline(folder)
    with (pipeline.project / "Makefile").open("a") as makefile:
        makefile.write(LOOKING.format(folder))
    done = pipeline.run(text + LATER_JOB)
    assert done.returncode == 0
    seen = {
        path.stem: {line.replace(str(folder), "") for line in path.read_text().splitlines()}
        for path in folder.glob("*.seen")
    }
    return pipeline.jobs, {job: {line for line in seen[job] if not re.match(PER_RUN, line)} for job in seen}, done


@pytest.mark.parametrize("name", WITHOUT_CISIZER)
def test_a_recipe_changes_neither_which_jobs_run_nor_what_they_see(tmp_path, name):
    plain_jobs, plain_seen, _ = seen_by_jobs(tmp_path / "a", yaml.safe_dump(WITHOUT_CISIZER[name]))
    jobs, seen, done = seen_by_jobs(tmp_path / "b", example(name))
    assert not re.search(r"WARN +test +after_script", done.stdout)  # `make clean` fails, which must not fail the job.
    assert jobs.keys() - plain_jobs.keys() == ({"cisizer"} if name == "pipeline" else set())
    for job_name, plain in plain_jobs.items():
        job = jobs[job_name]
        # The rest includes rules, only, when, needs and stage, so it holds for every kind of trigger.
        added_to = {"script", "after_script", "services", "variables", "artifacts", "cache"}
        assert {key: job[key] for key in job.keys() - added_to} == {key: plain[key] for key in plain.keys() - added_to}
        for key in ("services", "after_script"):
            assert [each for each in job.get(key, []) if "cisizer" not in str(each)] == plain.get(key, [])
    assert seen.keys() == plain_seen.keys() > {"later"}
    for job_name, lines in seen.items():
        for_a_limit = {"variable AFTER_SCRIPT_IGNORE_ERRORS=false"} if name == "baseline" else set()
        assert lines ^ plain_seen[job_name] <= for_a_limit
