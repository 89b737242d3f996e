"""Macs: Apple's watts at the wall, by the job's share of the cores."""

import pytest
from pytest import approx

from cisizer.gate.normalize import Normalizer
from cisizer.hardware.macs import MACS_FILE
from cisizer.hardware.profile import Profile
from cisizer.hardware.resolve import resolve_hardware
from cisizer.power.models import power_curve
from cisizer.render.plain import render
from cisizer.scoring.score import score_estimate, score_report
from tests.support.journals import settings
from tools import mac_table

INTEL = "Intel(R) Core(TM) i7-8700B CPU @ 3.20GHz"


def mac(name, cpus, *, guest=True, cpu=None, vcpus=None, **profile):
    facts = {"name": name, "hypervisor": guest, "dmi_vendor": "Apple Inc.", "cpus": cpus, "threads_per_socket": cpus}
    facts["cores_per_socket"] = 6 if name == INTEL and not guest else cpus
    return resolve_hardware(
        facts=facts, cpu=cpu, profile=Profile(**profile), vcpus=vcpus or cpus, memory_gb=7, whole_machine=not vcpus
    )


def ends(hardware, model="auto"):
    curve = power_curve(model, hardware)
    return approx((curve.at(0) + curve.memory_watts, curve.at(1) + curve.memory_watts))


def an_hour(percent=100, **options):
    return score_estimate(
        3600,
        percent,
        None,
        settings(**{"cpu": "Apple M1", "vcpus": "3", "pue": "1", "carbon_intensity": "100"} | options),
    )


@pytest.mark.parametrize(
    ("hardware", "name", "watts"),
    [
        (mac("Apple M1 (Virtual)", 3), "Apple M1", (2.55, 14.625)),
        (mac("Apple M2 Pro (Virtual)", 6), "Apple M2 Pro", (3.5, 50)),
        (mac("Apple M2 Pro", 10, guest=False), "Apple M2 Pro", (7, 100)),
        (mac("Apple M2 Pro", 10, guest=False, vcpus=5), "Apple M2 Pro", (3.5, 50)),
        (mac("Apple M4 Max", 16, guest=False), "Apple M4 Max", (6, 145)),
        (mac("Apple M1 (Virtual)", 16), "Apple M1", (6.8, 39)),
        (mac("Apple M1", 8, guest=False, cpu="Apple M2 Ultra"), "Apple M2 Ultra", (10 / 3, 295 / 3)),
        (mac("Apple M2 Pro (Virtual)", 5, threads=10), "Apple M2 Pro", (3.5, 50)),
        (mac(INTEL, 4), "Intel Core i7-8700B", (20 / 3, 122 / 3)),
        (mac(INTEL, 12, guest=False), "Intel Core i7-8700B", (20, 122)),
    ],
)
def test_a_listed_chip_is_charged_its_share_of_the_machine(hardware, name, watts):
    assert (hardware.cpu_model, hardware.match, hardware.warnings, watts) == (name, "model", (), ends(hardware))
    assert (hardware.confidence, "includes the GPU" in hardware.reason) == ("generic-estimate", True)


@pytest.mark.parametrize("name", ["Apple M2 Pro", "m2 pro", "apple-m2-pro", "Apple M2 Pro 12-Core", "M2Pro (Virtual)"])
def test_the_spellings_of_a_chip(name):
    assert ends(mac("AMD EPYC", 6, cpu=name)) == (3.5, 50)


@pytest.mark.parametrize(
    "name", ["Intel Core m3", "Core m5", "m5.large", "Altra Max M128-30", "Apple A18 Pro", "Apple"]
)
def test_names_that_are_not_of_an_m_series_chip(name):
    assert mac(name, 4).mac is None


def test_the_same_intel_chip_outside_a_mac_keeps_its_tdp():
    hardware = resolve_hardware(facts=None, cpu=INTEL, profile=None, vcpus=12, memory_gb=None, whole_machine=False)
    assert ends(hardware) == (65 * 0.12, 65 * 1.02)


@pytest.mark.parametrize(
    ("name", "similar"),
    [("Apple M1 Pro", "M2 Pro"), ("Apple M3", "M2"), ("Apple M3 Max", "M2 Max"), ("Apple M9 Pro", "M4 Pro")],
)
def test_an_unlisted_chip_takes_the_nearest_of_its_tier(name, similar):
    hardware, listed = mac(f"{name} (Virtual)", 4), mac(f"Apple {similar} (Virtual)", 4)
    assert (hardware.cpu_model, hardware.match, hardware.max_watts) == (name, "family", listed.max_watts)
    assert ["is a guess" in warning for warning in hardware.warnings] == [True]
    (low, high), (listed_low, listed_high) = (power_curve("auto", each).range_at(1) for each in (hardware, listed))
    assert low < listed_low < listed_high < high


def test_cores_that_no_source_gives_are_called_a_guess():
    assert "is a guess" in mac("Apple M4 Max (Virtual)", 4).warnings[0]


def test_the_range_holds_the_one_known_measurement():
    """ServeTheHome's M4 Mac mini drew 4 to 6 W at idle, and 40 to 45 W at work."""
    curve = power_curve("auto", mac("Apple M4", 10, guest=False))
    for load, least, most in ((0, 4, 6), (1, 40, 45)):
        low, high = curve.range_at(load)
        assert low <= least <= most <= high


@pytest.mark.parametrize("model", ["teads-curve", "specpower", "green-algorithms"])
def test_a_model_that_needs_a_tdp_falls_back(model):
    hardware = mac("Apple M1 (Virtual)", 3)
    assert (ends(hardware, model), "Apple publishes none" in power_curve(model, hardware).warnings[0]) == (
        (2.55, 14.625),
        True,
    )


def test_an_intel_mac_has_a_tdp_for_the_other_models():
    assert ends(mac(INTEL, 4), "teads-curve") == (65 / 3 * 0.12, 65 / 3 * 1.02)


@pytest.mark.parametrize(
    ("profile", "watts"), [({"min_watts": 1, "max_watts": 3}, (3, 9)), ({"tdp_watts": 20, "threads": 8}, (0.9, 7.65))]
)
def test_a_profile_replaces_apples_figures(profile, watts):
    hardware = mac("Apple M1 (Virtual)", 3, **profile)
    assert (ends(hardware), hardware.confidence, hardware.credits) == (watts, "user-provided", ())
    assert not power_curve("auto", hardware).includes_memory


@pytest.mark.parametrize("memory", ["auto", "5"])
def test_the_report_says_what_the_figure_is_and_adds_no_memory(memory):
    report = an_hour(memory_power=memory, hardware_profile='{"memory_gb": 7}')
    assert [(part.name, part.energy_kwh) for part in report.components] == [("server", approx(0.014625))]
    assert report.warnings == ["--memory-power adds nothing, as a Mac's figure already includes memory"]
    assert report.carbon_gco2eq_range == approx((0.45 * 1.4625, 1.25 * 1.4625))
    assert "whole Mac at the wall, whose maximum includes the GPU" in " ".join(render(report).split())
    assert score_report(report, settings()).energy_kwh == report.energy_kwh


@pytest.mark.parametrize(("low", "high", "warnings"), [(4.2, 26.5, 1), (0.5, 20, 1), (4.2 / 8, 26.5 / 8, 0)])
def test_a_whole_macs_watts_in_a_profile_get_a_warning(low, high, warnings):
    report = an_hour(hardware_profile={"min_watts": low, "max_watts": high})
    assert ["are for one vCPU" in warning for warning in report.warnings] == [True] * warnings


def test_embodied_carbon_is_shared_over_one_mac_and_the_default_server_gets_a_warning():
    assert ["rack server" in warning for warning in an_hour(embodied="true").warnings] == [True]
    report = an_hour(embodied="true", server_kgco2eq="170")
    assert (report.embodied.resource_share, report.warnings) == (3 / 8, [])


@pytest.mark.parametrize("keeps_recording", [True, False])
def test_the_gate_prices_work_on_another_chip_as_on_the_baselines_mac(keeps_recording):
    baseline = an_hour(20) if keeps_recording else an_hour(20).model_copy(update={"recording": None})
    assert Normalizer(baseline).energy_kwh_of(an_hour(100, cpu="Apple M2 Pro")) == approx(0.014625)


def test_the_committed_table_is_what_the_builder_gives(reference_data):
    assert MACS_FILE.read_text(encoding="utf-8") == mac_table.build(reference_data)
