"""Totals equal the truth of a simulated organisation, whatever the pulls and the folders."""

import contextlib
import json
import math
import shutil

import pytest
from pytest import approx

from cisizer.history.summarize import summarize
from cisizer.report.reader import Reader
from tests.support.commands import cisizer_json
from tests.support.grid_server import GridServer, status
from tests.support.organisation import BEGINNING, HOSTS, Organisation, passing_errors
from tests.support.past_ci import DAY, PastGitHub, PastGitLab
from tests.support.pulling import Puller
from tests.support.reports import JOULE, save_all

SEEDS = range(20)
RACK = "rack=2,price-per-minute=0.05"


@pytest.fixture
def pull_at():
    """Pulls from all three servers, as they are at a moment."""
    with contextlib.ExitStack() as stack:
        apis = {host: stack.enter_context(PastGitHub(stack.enter_context(GridServer()))) for host in HOSTS[:2]}
        gitlab = stack.enter_context(PastGitLab())

        def pull_at(organisation, now, folder, hosts=HOSTS, runner=RACK, trouble=lambda seen: None):
            organisation.store("folder", folder / "mine", now)
            for host in hosts:
                api = apis.get(host, gitlab)
                api.trouble = trouble
                if api is gitlab:
                    organisation.show_on_gitlab(api, now)
                    Puller(f"gitlab:{organisation.name_at(now)}", f"{api.url}/api/v4", folder)(runner)
                else:
                    organisation.show_on_github(api, host, now)
                    Puller(f"github:{organisation.name_at(now)}", api.url, folder)(runner)

        yield pull_at


def history_of(*folders):
    return json.loads(summarize(list(map(str, folders)), Reader()).model_dump_json())


def figures(history):
    waste = history["waste"]
    return {
        "runs": history["totals"]["runs"],
        "estimated runs": history["totals"]["estimated_runs"],
        "measured joules": (history["totals"]["energy_kwh"] - history["estimated_energy_kwh"]) / JOULE,
        "minutes": history["runner_minutes"],
        "dollars": history["usd"],
        "wasted minutes": waste["runner_minutes"],
        "wasted dollars": waste["usd"] or 0,
    } | {kind: waste[kind]["runs"] for kind in ("failed", "cancelled", "repeated")}


def results(history):
    """Every value by its path, but for the count of the copies."""
    return dict(leaves(history | {"duplicates": None}))


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(each, f"{path}/{key}")
    else:
        yield path, value


@pytest.mark.parametrize("seed", SEEDS)
def test_the_history_equals_the_truth_after_any_pulls_and_in_any_order(pull_at, tmp_path, seed):
    organisation = Organisation(seed)
    chance, end = organisation.chance, BEGINNING + 9 * DAY
    pull_at(organisation, end, tmp_path / "fresh")
    fresh = history_of(tmp_path / "fresh")
    assert figures(fresh) == approx(organisation.truth())
    assert [row["name"] for row in fresh["repositories"]] == ["acme/shop"]

    # Pulls in the middle of jobs, with a wrong price, with errors in passing, and with downloads that fail for a while.
    troubles = [
        passing_errors(chance, 0.1),
        lambda seen: status(500) if "/artifacts/" in seen.path and chance.random() < 0.9 else None,
    ]
    for now in sorted(chance.choice(organisation.jobs).start + chance.randrange(600) for _ in range(3)):
        runner = chance.choice([RACK, "rack=4,price-per-minute=9", "other=1"])
        pull_at(organisation, now, tmp_path / "kept", chance.sample(HOSTS, 3), runner, chance.choice(troubles))
    pull_at(organisation, end, tmp_path / "kept", chance.sample(HOSTS, 3))
    assert results(history_of(tmp_path / "kept")) == approx(results(fresh))

    organisation.store("elsewhere", tmp_path / "elsewhere", end)
    folders = [tmp_path / name for name in ("elsewhere", "kept", "fresh")]
    for _ in range(2):
        assert results(history_of(*chance.sample(folders, 3))) == approx(results(fresh))
    files = sorted((tmp_path / "fresh").rglob("*.json*"))
    for number, path in enumerate(chance.sample(files, len(files))):
        shutil.copy(path, tmp_path / "elsewhere" / f"{number}.json")
    assert results(history_of(tmp_path / "elsewhere")) == approx(results(fresh))


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_a_pipelines_total_and_waste_equal_the_truth(pull_at, tmp_path, seed):
    organisation = Organisation(seed)
    pull_at(organisation, math.inf, tmp_path / "pulled", HOSTS[:1])
    shutil.rmtree(tmp_path / "pulled" / "mine")
    jobs = [job for job in organisation.jobs if (job.host, job.pipeline) == (HOSTS[0], 102)]
    own = save_all(tmp_path / "own", [report for job in jobs for report, _ in job.reports])
    found = cisizer_json("pipeline", tmp_path / "pulled", own)
    repeated = [job for job in jobs if job.is_repeated]
    assert (found["run_id"], found["totals"]["runs"]) == ("102", organisation.truth(jobs)["runs"])
    assert found["waste"]["runs"] == organisation.truth(repeated)["runs"]
