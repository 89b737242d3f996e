"""A forked command does what a launched one does."""

import json
import os
import sys

import pytest

from cisizer.render.formats import MAIN_NAMES
from tests.support import commands
from tests.support.commands import CISIZER, cisizer
from tests.support.fork_server import ForkServer
from tests.support.reports import made

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="commands are forked only on Linux")

SHOWS_ITS_SETTING = "cat; pwd; env | sort; ls /proc/$$/fd; grep -E '^Sig(Blk|Ign)|^Umask' /proc/self/status; exit 7"


@pytest.fixture(scope="module")
def server():
    server = ForkServer()
    yield server
    server.close()


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["run", "--carbon-provider", "static", "--", "sh", "-c", SHOWS_ITS_SETTING], 7),
        (["run", "--carbon-provider", "static", "--", "sh", "-c", "kill -TERM $$"], 143),
        (["zones", "--format", "json"], 0),
        (["render", "-"], 2),
        (["--help"], 0),
        *((["render", "report.json", "--format", name], 0) for name in MAIN_NAMES),
        (["compare", "report.json", "report.json"], 0),
        (["pipeline", "report.json", "--format", "markdown"], 0),
        (["history", "report.json", "--html", "page.html"], 0),
        (["score", "report.json", "--power-model", "specpower", "--embodied", "--format", "csv"], 0),
        (["estimate", "--duration", "60", "--utilization", "50", "--at", "2026-05-20T09:00Z"], 0),
        (["intensity", "--carbon-zone", "FR", "--at", "2026-05-20T09:00Z"], 0),
        (["hardware", "--cpu", "EPYC 7763", "--vcpus", "2"], 0),
    ],
    ids=lambda value: " ".join(value)[:50] if isinstance(value, list) else None,
)
def test_a_fork_and_a_launch_give_the_same(server, monkeypatch, tmp_path, arguments, status):
    """A fork has every module loaded already, so each command is also launched here, or in a test of its own."""
    (tmp_path / "report.json").write_text(json.dumps(made((60, 0.5))))
    options = {"cwd": tmp_path, "input": "naïve\n", "env": os.environ | {"GREETING": "grüß dich"}}
    forked = server.run([CISIZER, *arguments], timeout=120, **options)
    monkeypatch.setattr(commands, "fork_server", None)
    launched = cisizer(*arguments, **options)
    assert (forked.returncode, launched.returncode) == (status, status)
    assert forked.stdout == launched.stdout
    assert bool(forked.stderr) == bool(launched.stderr)


@pytest.mark.parametrize("name", ["PYTHONPATH", "PYTHONIOENCODING", "LC_ALL", "LD_LIBRARY_PATH", "TZ"])
def test_a_variable_that_python_reads_at_its_start_needs_a_launch(server, name):
    assert server.can_run([CISIZER], dict(os.environ))
    assert not server.can_run([CISIZER], os.environ | {name: "changed"})
