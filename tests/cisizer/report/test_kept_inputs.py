"""No output replaces a report that the same command reads."""

import json

import pytest

from tests.support.commands import cisizer
from tests.support.reports import made


@pytest.fixture
def stored(tmp_path):
    (tmp_path / "reports").mkdir()
    path = tmp_path / "reports" / "a.json"
    path.write_text(json.dumps(made((9, 1))))
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "b.json").symlink_to(path)
    return path


@pytest.mark.parametrize("given", ["reports", "reports/a.json", "reports/*.json", "rep*", "links"])
def test_a_report_is_kept_however_the_input_leads_to_it(tmp_path, stored, given):
    before = stored.read_text()
    done = cisizer("history", given, "--output", "reports/a.json", cwd=tmp_path)
    assert (done.returncode, stored.read_text()) == (2, before)
    assert "it holds reports that this command reads" in done.stderr


def test_a_report_that_is_not_read_may_be_replaced(tmp_path, stored):
    (tmp_path / "copy.json").write_text(stored.read_text())
    assert cisizer("history", "reports/*.json", "--output", "copy.json", cwd=tmp_path).returncode == 0
    assert "in 1 run" in (tmp_path / "copy.json").read_text(encoding="utf-8")
