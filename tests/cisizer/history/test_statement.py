"""Choosing, grouping and scoring again, on a made-up year whose sums are worked out here by hand."""

import collections
import csv
import io
import json
from datetime import date

import duckdb
import pytest
from pytest import approx

from cisizer.history import summarize as history_module
from cisizer.history.selection import Selection, days_of
from cisizer.history.summarize import summarize
from cisizer.render import statement
from cisizer.render.history_page import page
from cisizer.render.history_text import render
from cisizer.render.history_wording import doubts
from cisizer.report.reader import Reader
from tests.support import year
from tests.support.commands import cisizer, cisizer_json
from tests.support.grid_server import GridServer
from tests.support.reports import JOULE, ci, core_only, made, metered, released, save_all

RUNS = list(year.true_runs(each_repository=8))
STATIC = {"carbon_zone": "DE"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("year")
    text = "".join(json.dumps(year.report_of(run, number)) + "\n" for number, run in enumerate(RUNS))
    (folder / "reports.jsonl").write_text(text, encoding="utf-8")
    (folder / "teams.csv").write_text(year.TEAMS_FILE, encoding="utf-8-sig", newline="")
    return folder


def asked(folder, *arguments):
    return "history", folder / "reports.jsonl", "--teams", folder / "teams.csv", *arguments


def by_hand(key, runs=RUNS):
    sums = collections.defaultdict(float)
    for run in runs:
        sums[key(run)] += run.grams
    return dict(sums)


def test_quarters_by_team_equal_the_hand_sums_and_duckdbs(folder):
    found = cisizer_json(*asked(folder, "--by", "quarter,team"))
    grams = {(row["quarter"], row["team"]): row["carbon_gco2eq"] for row in found["groups"]}
    assert grams == approx(by_hand(lambda run: (run.quarter, run.team)))
    query = f"""
        SET TimeZone = 'UTC';
        SELECT strftime(start_time::TIMESTAMP, '%Y-Q') || quarter(start_time::TIMESTAMP),
            CASE WHEN ci.repository = 'acme/shop-3' OR ci.repository LIKE '%/pay-%' THEN 'Payments'
                WHEN ci.repository LIKE '%/shop-%' THEN 'Shop' WHEN ci.repository LIKE '%/data-%' THEN 'Données'
                WHEN ci.repository LIKE '%/infra-%' THEN 'Platform' END,
            sum(carbon_gco2eq)
        FROM read_json('{folder}/reports.jsonl') GROUP BY ALL
    """
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        assert grams == approx({(quarter, team): total for quarter, team, total in database.execute(query).fetchall()})
    assert [row["quarter"] for row in found["groups"]] == sorted(quarter for quarter, _ in grams)
    assert set(found["groups"][0]) == {"quarter", "team", *found["totals"]}


@pytest.mark.parametrize(
    ("key", "of_run"),
    [
        ("month", lambda run: run.start.strftime("%Y-%m")),
        ("year", lambda run: "2025"),
        ("repository", lambda run: run.repository),
        ("workflow", lambda run: "CI"),
        ("job", lambda run: run.job),
        ("zone", lambda run: run.zone),
    ],
)
def test_every_key_groups_a_period_and_adds_up_to_its_total(folder, key, of_run):
    chosen = Selection(date(2025, 4, 1), date(2025, 9, 30), by=(key,), litres_per_kwh=2)
    found = summarize([str(folder / "reports.jsonl")], Reader(), chosen)
    runs = [run for run in RUNS if run.quarter in ("2025-Q2", "2025-Q3")]
    assert {getattr(row, key): row.carbon_gco2eq for row in found.groups} == approx(by_hand(of_run, runs))
    sums = [
        sum(column) if None not in column else None
        for column in zip(*(row.figures() for row in found.groups), strict=True)
    ]
    assert sums == approx(found.totals.figures())
    assert found.totals.water_litres == approx(2 * sum(run.kwh for run in runs) / 1.2)


def test_every_format_has_the_quarters_teams(folder, tmp_path):
    quarter = asked(folder, "--since", "2025-Q3", "--until", "2025-q3", "--by", "team")
    right = by_hand(lambda run: run.team or "(no team)", [run for run in RUNS if run.quarter == "2025-Q3"])
    rows = csv.DictReader(io.StringIO(cisizer(*quarter, "--format", "csv").stdout))
    assert {row["name"]: float(row["carbon_gco2eq"]) for row in rows if row["kind"] == "group"} == approx(right)
    done = cisizer(*quarter, "--format", "md", "--output", tmp_path / "q3.md", "--html", tmp_path / "q3.html")
    texts = [cisizer(*quarter).stdout, *(path.read_text(encoding="utf-8") for path in sorted(tmp_path.iterdir()))]
    assert (done.returncode, done.stdout) == (0, "")
    assert texts[2].startswith("# Energy and carbon of CI, 2025-Q3\n")
    for text in texts:
        assert [team for team, grams in right.items() if team not in text or f"{grams:.1f}" not in text] == []


def test_groups_past_the_limit_are_one_row_and_a_warning(folder, monkeypatch):
    monkeypatch.setattr(history_module, "MOST_GROUPS", 10)
    found = summarize([str(folder / "reports.jsonl")], Reader(), Selection(by=("repository",)))
    assert (len(found.groups), found.groups[-1].groups, sum(row.runs for row in found.groups)) == (10, 41, len(RUNS))
    assert "the last 41 groups are one row" in doubts(found)[0]


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2026-10-05", "2026-10-05", "2026-10-05"),
        ("2024-02", "2024-02-01", "2024-02-29"),
        ("2026/7", "2026-07-01", "2026-07-31"),
        ("2026-Q4", "2026-10-01", "2026-12-31"),
        ("q1 2026", "2026-01-01", "2026-03-31"),
        ("2026", "2026-01-01", "2026-12-31"),
    ],
)
def test_a_period_as_people_type_it(text, first, last):
    assert days_of(text) == (date.fromisoformat(first), date.fromisoformat(last))


def test_days_ago():
    assert (days_of("today")[0] - days_of("30d")[0]).days in (29, 30)  # Midnight may pass between the two.


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--since", "01/02/2026"), "expected a day such as"),
        (("--until", "2025-09-30T13:00Z"), "a day without a time"),
        (("--html", "x", "--output", "./x"), "a file of their own"),
        (("--until", "2026-13"), "expected a day such as"),
        (("--since", "2025-Q3", "--until", "2025-06"), "is after --until 2025-06-30"),
        (("--since", "2030"), "the reports are from 2025-01"),
        (("--by", "week"), "expected one of month"),
        (("--by", "team"), "--by team needs --teams"),
        (("--power-model", "best"), "fitted"),
        (("--wue", "1800"), "litres"),
    ],
)
def test_a_mistake_is_one_message(folder, arguments, cause):
    done = cisizer("history", folder / "reports.jsonl", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n"), cause in done.stderr) == (2, "", 1, True)


def test_a_run_that_is_repeated_after_the_period_is_waste_within_it(tmp_path):
    runs = [made((100, 0.5), day=day, ci=ci(run_id="1", attempt=str(day + 1))) for day in (0, 1)]
    found = summarize([save_all(tmp_path, runs)], Reader(), Selection(until=date(2026, 5, 20)))
    assert (found.totals.runs, found.waste.repeated.runs) == (1, 1)


def test_the_range_of_many_runs_is_no_narrower_than_that_of_one(history_of):
    runs = [made((100, 0.5), day=day / 100, options=STATIC | {"carbon_intensity": 300}) for day in range(40)]
    low, high = runs[0]["carbon_gco2eq_range"]
    assert history_of(runs).totals.carbon_gco2eq_range == approx((40 * low, 40 * high))
    cut_down = history_of([runs[0], runs[1] | {"carbon_gco2eq_range": None}])
    assert cut_down.totals.carbon_gco2eq_range == approx((2 * low, 2 * high))


def test_scoring_again_equals_reports_made_that_way_and_asks_no_service(tmp_path):
    def runs(**more):
        return [made((4000, 0.3), "b", (100, 1), day=day, interval=100.0, options=STATIC | more) for day in range(3)]

    stored = runs(power_model="teads-curve")
    for report in stored:
        report["recording"]["header"]["options"]["carbon_provider"] = "energy-charts"
    folder = save_all(tmp_path / "stored", stored)
    with GridServer() as grid:
        service = {"CISIZER_ENERGY_CHARTS_URL": grid.url}
        again = cisizer_json("history", folder, "--power-model", "fitted", "--embodied", env=service)
    right = cisizer_json("history", save_all(tmp_path / "right", runs(power_model="fitted", embodied=True)))
    assert (again["totals"], again["steps"], again["basis"], grid.requests) == (
        right["totals"],
        right["steps"],
        right["basis"],
        [],
    )
    assert "Teads Engineering" not in json.dumps(again["basis"]["credits"])


def test_a_jobs_variables_change_no_history(tmp_path):
    folder = save_all(tmp_path / "runs", [made((100, 0.5), options=STATIC)])
    variables = {"CISIZER_POWER_MODEL": "fitted", "CISIZER_EMBODIED": "1", "CISIZER_OUTPUT": str(tmp_path / "out")}
    assert cisizer_json("history", folder, env=variables) == cisizer_json("history", folder)


def test_what_could_not_be_scored_again_or_lacks_embodied_carbon_is_said(tmp_path):
    runs = [made((100, 0.5), options=STATIC), core_only(made((100, 0.5), day=1, options=STATIC))]
    done = cisizer("history", save_all(tmp_path, runs), "--embodied", "--format", "csv")
    assert "only 1 of the 2 runs give their embodied carbon" in done.stderr
    assert "1 run could not be scored again" in done.stderr


def test_scoring_again_says_what_else_it_changes_and_counts_each_run_once(tmp_path):
    stored_wrong = made((100, 0.5), day=1, options=STATIC)
    stored_wrong["energy_kwh"] /= 3
    folder = save_all(tmp_path, [metered(package_watts=40), stored_wrong, stored_wrong])
    warnings = cisizer_json("history", folder, "--embodied")["basis"]["rescoring_warnings"]
    assert [runs for text, runs in warnings.items() if "corrects the energy" in text] == [1]
    warnings = cisizer_json("history", folder, "--power-model=fitted")["basis"]["rescoring_warnings"]
    assert [runs for text, runs in warnings.items() if "in place of a meter's readings" in text] == [1]
    assert [text for text in warnings if "--cpu" in text or "--hardware-profile" in text] == []


@pytest.mark.parametrize(
    "options",
    [
        {"cloud_region": "aws:eu-west-1", "carbon_zone": "DE"},
        {"cloud_region": "aws:eu-west-1", "carbon_intensity": 100},
        {"carbon_zone": "eu-west-1"},
        {"carbon_zone": "westeurope"},
        {"carbon_zone": "Europe (Frankfurt)"},
    ],
)
def test_a_machine_is_in_the_cloud_whatever_gave_its_intensity(history_of, options):
    assert [row.name for row in history_of([made((9, 1), options=options)]).basis.runners] == ["cloud"]


@pytest.mark.parametrize("zone", ["BHS", "SGP", "FR", "SE3", "auto"])
def test_a_place_is_no_cloud_even_if_a_data_centre_has_its_name(history_of, zone):
    assert [row.name for row in history_of([made((9, 1), options={"carbon_zone": zone})]).basis.runners] == ["other"]


def test_the_statement_claims_nothing_that_the_reports_do_not_show(history_of):
    by_hand = statement.render(history_of([made((9, 1), options={"carbon_intensity": 0})]))
    assert [claim for claim in ("carbon, location-based", "figure is location", "life-cycle") if claim in by_hand] == []
    assert "No zone was assumed" not in statement.render(history_of([core_only(made((9, 1), options={}))]))
    assert "No zone was assumed" in statement.render(history_of([made((9, 1), options=STATIC)]))


def test_a_mistyped_zone_is_a_warning_and_in_the_statement(tmp_path):
    done = cisizer("history", save_all(tmp_path, [made((9, 1), options={"carbon_zone": "Swedn"})]), "--format=md")
    words = "zone SWEDN is not known, so a flat 380 g/kWh stands in for 1 run"
    assert (words in done.stderr, words in done.stdout, "No zone was assumed" in done.stdout) == (True, True, False)


def test_a_repository_is_one_however_it_is_spelt(history_of):
    runs = [made((9, 1), day=day, ci=ci(repository=name)) for day, name in enumerate(["acme/shop", "Acme/Shop"])]
    assert [(row.name, row.runs) for row in history_of(runs).repositories] == [("Acme/Shop", 2)]


@pytest.mark.parametrize(
    ("rows", "status", "words"),
    [("acme/s*,A\nacme/*p,B", 2, "give it a row of its own"), ("other/*,A", 0, "no row of --teams fits")],
)
def test_a_table_that_gives_no_team_is_named(tmp_path, rows, status, words):
    (tmp_path / "teams.csv").write_text(f"repository,team\n{rows}", encoding="utf-8")
    done = cisizer("history", save_all(tmp_path / "runs", [made((9, 1), ci=ci())]), "--teams", tmp_path / "teams.csv")
    assert (done.returncode, words in done.stderr) == (status, True)


@pytest.mark.parametrize("command", ["render", "compare", "pipeline", "history"])
def test_output_replaces_an_earlier_output_and_never_a_report(tmp_path, command):
    save_all(tmp_path, [made((9, 1), ci=ci(run_id="1"))])
    [report] = tmp_path.iterdir()
    stored = report.read_bytes()
    inputs = {"render": [report], "compare": [report, report]}.get(command, [tmp_path])
    done = cisizer(command, *inputs, "--output", report)
    assert (done.returncode, "holds reports" in done.stderr, report.read_bytes()) == (2, True, stored)
    printed = cisizer(command, *inputs).stdout
    assert cisizer(command, *inputs, "--output", tmp_path / "out").stdout == ""
    assert (tmp_path / "out").read_text(encoding="utf-8") == printed
    assert cisizer(command, *inputs, "--output", tmp_path / "out").returncode == 0


def test_the_statement_says_what_its_figure_rests_on(history_of):
    runs = [
        made((100, 0.5), day=0, options={}, ci=ci()),
        made((100, 0.5), day=1, options={"carbon_zone": "auto", "power_model": "fitted"}, ci=ci(hosted=True)),
        made((100, 0.5), day=2, options={"cloud_region": "aws:eu-west-1"}) | {"measured": False},
        released(metered(package_watts=40, day=3)) | {"power_error_factors": None},
    ]
    history = history_of(runs)
    for text in (statement.render(history), page(history).replace("\u00a0", " ")):
        for phrase in (
            "3 of the 4 runs",
            "A meter gave",
            "does not average away",
            "so Germany (DE) was assumed",
            "usual zone, United States (US), was assumed",
            "the CPU only",
            "the whole machine",
            "location-based",
            "life-cycle",
            "Scope 3, category 1",
            "Scope 2",
            "An earlier release stored the range of 1 run",
            "Cloud Carbon Footprint (Apache-2.0)",
        ):
            assert phrase in text


def test_names_stay_text_in_the_statement_and_in_a_spreadsheet(tmp_path):
    name = "x;=1+1 <b>|@all !2 %m"
    found = summarize([save_all(tmp_path, [made((9, 1), ci=ci(name))])], Reader(), Selection(by=("job",)))
    assert [part for part in ("<b>", "|@", "@all", "!2", "%m") if part in statement.render(found)] == []
    for separator in ",;":
        cells = [cell for row in csv.reader(io.StringIO(render(found, "csv")), delimiter=separator) for cell in row]
        assert [cell for cell in cells if cell.startswith("=")] == []


def test_each_jobs_failure_rate_and_95th_percentile(history_of):
    statuses = ["failure"] * 3 + ["success"] * 27 + [None] * 10
    runs = [made((10 * n, 0.5), day=n / 99, interval=400.0, ci=ci(status=each)) for n, each in enumerate(statuses, 1)]
    [job] = history_of(runs).jobs
    assert (job.failure_percent, job.p95_duration_seconds, job.energy_kwh) == approx((10, 380, 8 * 8200 * JOULE))


def test_alternatives_share_a_card_and_a_trifle_gets_none(history_of):
    region = {"cloud_region": "aws:eu-central-1"}
    nightly = [
        made((3600, 1), day=day + 0.45, interval=900.0, ci=ci("fuzz", event="schedule"), options=region)
        for day in range(6)
    ]
    trifle = [made((1, 1), day=day, ci=ci("tiny", status="failure"), options=STATIC) for day in range(6)]
    history = history_of(nightly + trifle)
    assert [[each.kind for each in (thing, *thing.alternatives)] for thing in history.priorities] == [
        ["cleaner-region", "cleaner-hour"],
        ["waste"],
    ]
    html = page(history)
    assert (html.count("<article>"), "Schedule it for" in html, "fail less often" in html) == (1, True, False)
