import pytest
from pytest import approx

from cisizer.scoring.score import score_report
from tests.support.journals import header, journal, lines, readings, score, settings

PROFILE = {"tdp_watts": 280, "threads": 128, "memory_gb": 16}
PACKAGE = {"name": "package-0", "kind": "package", "range_uj": 1e9}
DRAM = {"name": "package-0/dram", "kind": "dram", "range_uj": 1e9}


def watts(report):
    return {part.name: part.energy_kwh / report.pue * 3.6e6 / report.duration_seconds for part in report.components}


def metered(rapl_uj, domains=(PACKAGE, DRAM), interval=1, **options):
    samples = readings((interval * (len(rapl_uj) - 1), 0.5), interval=interval)
    samples = [sample | {"rapl_uj": values} for sample, values in zip(samples, rapl_uj, strict=True)]
    return score(lines([header(rapl=domains, interval_seconds=interval), *samples]), power_model="rapl", **options)


def test_green_algorithms_is_its_formula():
    report = score(journal((3600, 0.5), interval=60), power_model="green-algorithms", hardware_profile=PROFILE,
                   pue=1.5, carbon_intensity=400)  # fmt: skip
    assert report.carbon_gco2eq == approx((4 * 0.5 * 280 / 128 + 16 * 0.3725) / 1000 * 1.5 * 400)
    assert watts(report) == approx({"cpu": 4.375, "memory": 5.96})


def test_memory_is_a_component_and_is_named():
    report = score(journal((10, 0.5)), memory_power="20")
    assert watts(report) == approx({"cpu": 4.9875, "memory": 20})
    assert report.methodology == "ccf-linear+static+DE+pue-1.30+memory"
    assert watts(score(journal((10, 0), host_memory_bytes=2**34), memory_power="auto"))["memory"] == approx(5.96)
    assert "size is unknown" in score(journal((10, 0)), memory_power="auto").warnings[0]


@pytest.mark.parametrize("model", ["specpower", "green-algorithms"])
def test_memory_never_goes_on_top_of_a_model_that_has_it(model):
    plain = score(journal((10, 0.5)), power_model=model, hardware_profile=PROFILE)
    asked = score(journal((10, 0.5)), power_model=model, hardware_profile=PROFILE, memory_power="20")
    assert (asked.energy_kwh, asked.methodology) == (plain.energy_kwh, plain.methodology)
    assert "already includes memory" in asked.warnings[0]


def test_embodied_carbon_stands_beside_the_figure():
    assumptions = {"server_kgco2eq": 1000, "server_lifespan_years": 4, "server_vcpus": 128}
    plain = score(journal((3600, 0.5), interval=60))
    report = score(journal((3600, 0.5), interval=60), embodied=True, **assumptions)
    embodied = 1e6 / (4 * 8760) * 4 / 128
    assert (report.carbon_gco2eq, report.methodology) == (plain.carbon_gco2eq, plain.methodology)
    assert (report.embodied.carbon_gco2eq, report.sci_gco2eq) == approx((embodied, plain.carbon_gco2eq + embodied))
    assert (plain.embodied, plain.sci_gco2eq) == (None, None)
    assert "without --embodied" in score(journal((1, 0)), **assumptions).warnings[0]


def test_equivalents():
    profile = {"min_watts": 250, "max_watts": 250}
    same = score(journal((3600, 1), interval=60), hardware_profile=profile, pue=1, carbon_intensity=350).equivalents
    assert (same.car_km, same.car_km_codecarbon, same.tree_months) == approx((2, 350 / 120, 350 / 917))
    assert (same.london_paris_flights, same.tv_hours) == approx((0.007, 1000 / 21.2))
    assert same.us_citizen_weeks == approx(350e-6 / 0.256, rel=1e-3)


def test_rapl_across_a_wrap():
    report = metered([(950e6, 0), (50e6, 10e6), (150e6, 20e6)])
    assert watts(report) == approx({"cpu": 100, "memory": 10})
    assert (report.methodology, report.warnings) == ("rapl+static+DE+pue-1.30", [])
    assert report.timeline.power_watts == approx([110, 110])


def test_memory_may_be_added_to_a_meter_only_if_that_lacks_it():
    assert watts(metered([(0, 0), (100e6, 10e6)], memory_power="5"))["memory"] == approx(10)
    assert watts(metered([(0,), (100e6,)], [PACKAGE], memory_power="5"))["memory"] == approx(5)


def test_a_reading_that_missed_the_meter_loses_nothing():
    assert watts(metered([(0, 0), (None, 1), (200e6, 20e6)])) == approx({"cpu": 100, "memory": 10})


@pytest.mark.parametrize(
    ("counters", "changes", "cause"),
    [
        ([(5, 0), (5, 10e6)], {}, "frozen"),
        ([(0, 0), (1e6, 0), (None, None)], {}, "could not be read"),
        ([(900e6,), (5,)], {"domains": [PACKAGE | {"range_uj": 262e9}]}, "was reset"),
        ([(0, 0), (100e6, 1e6)], {"interval": 600}, "wrapped unseen"),
        ([(), ()], {"domains": []}, "not recorded"),
    ],
)
def test_a_meter_that_cannot_be_trusted_gives_way_to_the_default_model(counters, changes, cause):
    report = metered(counters, **changes)
    assert (report.power_model, report.average_power_watts) == ("ccf-linear", approx(4.9875))
    assert cause in report.warnings[0]


def test_the_jobs_that_fill_a_host_share_out_its_meter():
    def job_watts(vcpus, job_us):
        first = {"t": 0, "busy_ticks": 0, "all_ticks": 0, "job_us": 0, "rapl_uj": [0]}
        last = {"t": 1, "busy_ticks": 200, "all_ticks": 800, "job_us": job_us, "rapl_uj": [100e6]}
        top = header(scope="cgroup", vcpus=vcpus, host_cpus=8, rapl=[PACKAGE])
        return score(lines([top, first, last]), power_model="rapl").average_power_watts

    assert job_watts(2, 2e6) == approx(100 * 2 * 1.02 / (8 * 0.12 + 2 * 0.9))
    assert job_watts(2, 2e6) + job_watts(6, 0) == approx(100)


def test_gpus_by_counter_and_by_power():
    values = [{"gpu_mj": [5e6], "gpu_mw": [20e3]}, {"gpu_mj": [5.3e6], "gpu_mw": [60e3]}]
    samples = [sample | value for sample, value in zip(readings((1, 0.5)), values, strict=True)]
    report = score(lines([header(gpu_counters=["A100"], gpu_gauges=["K80"]), *samples]))
    assert watts(report) == approx({"cpu": 4.9875, "gpu": 300 + 40})
    assert report.methodology.endswith("+gpu")


def dies(*names):
    return [{"name": name, "kind": "dram" if "dram" in name else "package", "range_uj": 65e9} for name in names]


def counters(*starts_and_watts, seconds=4):
    return [[(start + t * rate) * 1e6 % 65e9 for start, rate in starts_and_watts] for t in range(seconds + 1)]


TWO_DIES = dies("package-0-die-0", "package-0-die-1")


@pytest.mark.parametrize(
    ("domains", "rapl_uj", "expected"),
    [
        (TWO_DIES, counters((9000, 70), (9000.2, 70)), 70),
        (TWO_DIES, counters((64859.9, 70), (64860.1, 70)), 70),
        (dies(*(f"package-{p}-die-{d}" for p in "01" for d in "0123")),
         counters(*[(9000, 70)] * 4, *[(31000, 50)] * 4), 120),
        (TWO_DIES, counters((9000, 70), (31000, 70)), 140),
        (TWO_DIES, counters((9000, 70), (9000, 60)), 130),
        (dies("package-0", "package-1"), counters((9000, 70), (9000, 70)), 140),
    ],
    ids=["mirrored", "one wraps first", "two mirrored sockets", "equal draw", "equal start", "two sockets"],
)  # fmt: skip
def test_a_counter_that_several_dies_show_counts_once(domains, rapl_uj, expected):
    report = metered(rapl_uj, domains)
    assert (report.power_model, watts(report), report.warnings) == ("rapl", approx({"cpu": expected}), [])


def test_a_reading_that_was_held_up_between_two_dies_does_not_part_them():
    rapl_uj = counters((9000, 70), (9000, 70))
    rapl_uj[2][1] += 20e6
    assert watts(metered(rapl_uj, TWO_DIES)) == approx({"cpu": 70})


def test_mirrored_dram_counts_once():
    domains = TWO_DIES + dies("package-0-die-0/dram", "package-0-die-1/dram")
    report = metered(counters((9000, 70), (9000, 70), (500, 6), (500, 6)), domains)
    assert watts(report) == approx({"cpu": 70, "memory": 6})


def test_the_chart_follows_each_meter_and_not_only_their_total():
    assert metered([(0, 0), (100e6, 10e6), (140e6, 40e6)]).timeline.power_watts == approx([110, 70])
    samples = [each | {"gpu_mj": [mj]} for each, mj in zip(readings((2, 0.5)), (0, 300e3, 400e3), strict=True)]
    report = score(lines([header(gpu_counters=["A100"]), *samples]))
    assert report.timeline.power_watts == approx([304.9875, 104.9875])


def test_a_dram_domain_that_reads_nothing_is_no_component():
    assert watts(metered([(0, 0), (100e6, 0)])) == approx({"cpu": 100})


@pytest.mark.parametrize("is_scored_again", [False, True])
def test_the_memorys_meter_is_shared_out_like_the_cpus(is_scored_again):
    """An idle job has two of the idle host's eight CPUs, so a quarter of each meter is its own."""
    first = {"t": 0, "busy_ticks": 0, "all_ticks": 0, "job_us": 0, "rapl_uj": [0, 0]}
    last = {"t": 1, "busy_ticks": 0, "all_ticks": 800, "job_us": 0, "rapl_uj": [100e6, 20e6]}
    top = header(scope="cgroup", vcpus=4 if is_scored_again else 2, host_cpus=8, rapl=[PACKAGE, DRAM])
    report = score(lines([top, first, last]), power_model="rapl")
    assert watts(score_report(report, settings(vcpus=2))) == approx({"cpu": 25, "memory": 5})


def test_a_job_never_gets_more_than_the_whole_meter():
    """The job's counter shows work that the host's does not show yet."""
    first = {"t": 0, "busy_ticks": 0, "all_ticks": 0, "job_us": 0, "rapl_uj": [0]}
    last = {"t": 1, "busy_ticks": 0, "all_ticks": 400, "job_us": 4e6, "rapl_uj": [100e6]}
    report = score(lines([header(scope="cgroup", rapl=[PACKAGE]), first, last]), power_model="rapl")
    assert watts(report) == approx({"cpu": 100})


def test_a_models_warning_reaches_the_report():
    assert "specpower" in " ".join(score(journal((10, 0.5), cpu=None), power_model="specpower").warnings)


def test_a_meter_needs_no_knowledge_of_the_chip():
    unknown = {"name": "Mystery 9000", "hypervisor": False}
    samples = [each | {"rapl_uj": [1e8 * each["t"]]} for each in readings((2, 0.5))]
    job = list(lines([header(cpu=unknown, rapl=[PACKAGE]), *samples]))
    modelled, measured = score(job), score(job, power_model="rapl")
    assert (modelled.confidence, measured.confidence) == ("generic-estimate", "auto-detected")
    assert {credit.used_for for credit in measured.credits} < {credit.used_for for credit in modelled.credits}


def test_a_server_that_lasts_twice_as_long_halves_the_jobs_share_of_it():
    short, long = (score(journal((60, 0.5)), embodied=True, server_lifespan_years=years) for years in (3, 6))
    assert short.embodied.carbon_gco2eq == approx(2 * long.embodied.carbon_gco2eq)


@pytest.mark.parametrize(
    ("facts", "vcpus", "gigabytes"),
    [
        ({"memory_limit_bytes": 2**32, "host_memory_bytes": 2**34}, 4, 4),
        ({"memory_limit_bytes": 2**32}, 4, 4),
        ({"memory_limit_bytes": 2**40, "host_memory_bytes": 2**34}, 4, 16),
        ({"host_memory_bytes": 2**34}, 2, 8),
        ({"host_memory_bytes": 2**34}, 6, 16),
    ],
)
def test_the_jobs_memory_is_its_limit_or_its_share_of_the_hosts(facts, vcpus, gigabytes):
    report = score(journal((10, 0), **facts), memory_power="auto", vcpus=vcpus)
    assert watts(report)["memory"] == approx(0.3725 * gigabytes)


def with_a_gpu(*samples):
    idle = {"busy_ticks": 0, "all_ticks": 0}
    return score(lines([header(gpu_counters=["A100"]), *(idle | sample for sample in samples)]), pue=1)


def test_a_meter_may_move_in_a_job_of_no_length():
    report = with_a_gpu({"t": 0, "gpu_mj": [0]}, {"t": 0, "gpu_mj": [3600]})
    assert (report.duration_seconds, report.energy_kwh) == (0, approx(1e-6))


def test_what_a_meter_counts_in_no_time_before_the_first_mark_is_in_a_step():
    report = with_a_gpu({"t": 0, "gpu_mj": [0]}, {"t": 0, "gpu_mj": [3600], "mark": "a"}, {"t": 1, "gpu_mj": [3600]})
    assert (report.steps[0].name, report.steps[0].energy_kwh) == ("(start)", approx(1e-6))
    assert sum(step.energy_kwh for step in report.steps) == approx(report.energy_kwh)
