import math
from itertools import pairwise

import pytest
from pytest import approx

from cisizer.power import fitted
from cisizer.power.accuracy import evidence_for, with_range
from cisizer.power.fitted import Fit, Parameters
from cisizer.power.models import bare_curve, power_curve
from tests.cisizer.hardware.machines import arm, bare_metal, guest, resolve

# A 280 W server chip draws 70 W idle and 280 W flat out, and the rest 50 W and a tenth of that.
# With this bend, half load gives three quarters of the rise.
BEND = math.log(0.75) / math.log(0.5)
FIT = Fit(Parameters(0.1, 0.25, 1.0, BEND, 0.5, 50, 0.1), least_tdp_watts=35, most_tdp_watts=350, most_sockets=2)
BY_EVIDENCE = {"readings": {"idle": (1.1, 1.1), "work": (1.1, 1.1)}, "tdp": {"idle": (2, 2), "work": (2, 2)}}
WIDTHS = {"fitted": BY_EVIDENCE, "ccf-linear": BY_EVIDENCE}


def whole_machine(**profile):
    return resolve(bare_metal(), vcpus=256, whole_machine=True, **profile)


def ends(hardware):
    curve = fitted.curve(hardware, FIT)
    return curve.at(0), curve.at(1)


def test_a_job_that_has_the_whole_machine_gets_the_whole_curve():
    curve = fitted.curve(whole_machine(), FIT)
    assert [curve.at(load) for load in (0, 0.5, 1)] == approx([254, 600.5, 716])
    assert (curve.rest_watts[0], curve.rest_watts[-1]) == approx((114, 156))
    assert (curve.assumed_host_load, curve.includes_memory, curve.warnings) == (None, True, ())


@pytest.mark.parametrize("facts", [guest(), bare_metal()], ids=["a guest", "a container"])
@pytest.mark.parametrize("vcpus", [0.25, 4, 64])
def test_on_a_shared_host_idle_power_goes_by_size_and_the_rest_by_use(facts, vcpus):
    # At half load the host draws 346.5 W over its idle 254 W, for 128 busy threads.
    curve = fitted.curve(resolve(facts, vcpus=vcpus), FIT)
    loads = (0, 0.1, 0.3, 0.5, 1)
    assert [curve.at(load) for load in loads] == approx([vcpus * (254 / 256 + load * 346.5 / 128) for load in loads])
    assert curve.assumed_host_load == 0.5


def test_jobs_that_fill_a_half_busy_host_add_up_to_its_draw():
    jobs = [(128, 0.25), (64, 1), (32, 1), (32, 0)]
    assert sum(fitted.curve(resolve(bare_metal(), vcpus=size), FIT).at(load) for size, load in jobs) == approx(600.5)


@pytest.mark.parametrize("load", [0, 0.1, 0.5, 1])
def test_a_larger_job_is_charged_more_up_to_the_whole_host_without_a_leap(load):
    watts = [fitted.curve(resolve(bare_metal(), vcpus=vcpus), FIT).at(load) for vcpus in range(1, 257)]
    assert all(0 < larger - smaller < 10 for smaller, larger in pairwise(watts))
    assert watts[-1] == approx(fitted.curve(whole_machine(), FIT).at(load))


@pytest.mark.parametrize(
    ("hardware", "idle", "full"),
    [
        (resolve(cpu="Xeon E5-2680 v4", vcpus=28), 50 + 1.1 * 12 * 0.48**0.5, 50 + 1.1 * 120 * 0.48**0.5),
        (resolve(cpu="Ryzen 5 3600", vcpus=12), 32.5 + 1.1 * 6.5, 32.5 + 1.1 * 65),
        (resolve(vcpus=8, tdp_watts=10, threads=8), 5 + 1.1, 5 + 11),
        (resolve(vcpus=512, tdp_watts=1000, threads=512), 50 + 1.1 * 250, 50 + 1100),
    ],
    ids=["an older server", "a desktop", "a small board", "a huge chip"],
)
def test_each_kind_of_machine(hardware, idle, full):
    assert ends(hardware) == approx((idle, full))


def test_a_chip_given_by_its_figures_is_taken_for_the_kind_that_has_them():
    assert ends(resolve(vcpus=128, tdp_watts=280, threads=128)) == approx((127, 358))


def test_two_readings_replace_the_models_watts_and_nothing_is_added_to_them():
    curve = fitted.curve(whole_machine(min_watts=1, max_watts=2), FIT)
    assert [curve.at(load) for load in (0, 0.5, 1)] == approx([256, 448, 512])
    assert curve.warnings == ()


def test_both_components_rise_with_load_between_readings_that_are_close():
    # The model gives the rest 114 of 254 W at idle, and 1 of every 11 W above that.
    curve = fitted.curve(whole_machine(min_watts=254 / 256, max_watts=276 / 256), FIT)
    assert (curve.rest_watts[0], curve.rest_watts[-1]) == approx((114, 116))


def test_a_reading_that_equals_the_cloud_average_is_still_a_reading():
    assert ends(resolve(vcpus=64, min_watts=1, max_watts=3.5)) == approx((64, 224))


def test_one_reading_replaces_one_end():
    assert ends(whole_machine(min_watts=1)) == approx((256, 716))
    assert ends(whole_machine(max_watts=2)) == approx((254, 512))


def test_one_reading_is_not_taken_for_two():
    # The default model's own full load is 2.23 W a vCPU, so this profile's max_watts is filled in as 2.5.
    assert ends(whole_machine(min_watts=2.5)) == approx((640, 716))
    unknown_chip = resolve(max_watts=7.5)
    curve = fitted.curve(unknown_chip, FIT)
    assert evidence_for(curve, unknown_chip) == "none"
    assert "No TDP is known" in curve.warnings[0]


def test_a_reading_that_equals_the_default_models_is_still_a_reading():
    assert ends(resolve(vcpus=10, tdp_watts=100, threads=10, min_watts=1.2, max_watts=20)) == approx((12, 200))


@pytest.mark.parametrize("profile", [{"min_watts": 0.4, "max_watts": 2}, {"max_watts": 1}])
def test_readings_that_look_like_the_cpus_alone_get_a_warning(profile):
    [warning] = fitted.curve(whole_machine(**profile), FIT).warnings
    assert "RAPL" in warning


@pytest.mark.parametrize("model", ["specpower", "teads-curve", "green-algorithms"])
def test_a_model_that_ignores_the_readings_says_so(model):
    [warning] = power_curve(model, whole_machine(min_watts=1, max_watts=2, memory_gb=64)).warnings
    assert "ignores the profile's min_watts and max_watts" in warning


def test_one_vcpu_more_than_a_chip_brings_no_neighbours():
    # At half load one chip's machine draws 300.25 W.
    assert fitted.curve(resolve(guest(), vcpus=129), FIT).at(0.5) == approx(300.25 * 129 / 128)


def test_a_chip_of_unknown_kind_never_draws_less_for_a_higher_tdp():
    watts = {tdp: ends(resolve(vcpus=10, tdp_watts=tdp, threads=10))[1] for tdp in (64, 66, 90.5, 160)}
    assert watts == approx({64: 32 + 1.1 * 64, 66: 33 + 1.1 * 65, 90.5: 45.25 + 1.1 * 65, 160: 50 + 1.1 * 128})


def test_a_tdp_without_threads_gives_no_count_of_sockets():
    assert fitted.curve(resolve(bare_metal(), vcpus=4, tdp_watts=280), FIT).warnings == ()


@pytest.mark.parametrize(
    ("hardware", "words"),
    [
        (resolve(), "No TDP is known"),
        (resolve(cpu="EPYC 9654"), "35 to 350 W, and this one has 360 W"),
        (resolve(vcpus=4, tdp_watts=6, threads=4), "this one has 6 W"),
        (resolve(cpu="Ryzen 7 5800H"), "no laptop"),
        (resolve(cpu="Core i9-13900K"), "twice its TDP"),
        (resolve(bare_metal(sockets=4)), "at most 2 chips in a machine, and this one has 4"),
        (resolve(arm(0xD40)), "Arm"),
        (whole_machine(memory_gb=6000), "so much memory"),
    ],
)
def test_it_says_when_it_is_outside_its_data(hardware, words):
    curve = power_curve("fitted", hardware)
    assert (curve.model, [words in warning for warning in curve.warnings]) == ("fitted", [True])


@pytest.mark.parametrize("cpu", ["Xeon 6369P", "Ryzen 9 7950X", "EPYC 7502P", "EPYC 9V74"])
def test_an_ordinary_desktop_or_server_gets_no_warning(cpu):
    assert power_curve("fitted", resolve(cpu=cpu)).warnings == ()


def test_a_measured_machine_is_outside_no_data():
    assert power_curve("fitted", resolve(arm(0xD40), min_watts=1, max_watts=3)).warnings == ()


def test_a_mac_keeps_apples_watts_for_the_whole_machine():
    curve = power_curve("fitted", resolve(cpu="Apple M1", vcpus=8))
    assert (curve.model, curve.at(0), curve.at(1), curve.is_whole_machine) == ("ccf-linear", 6.8, 39, True)
    assert "Mac" in curve.warnings[0]


@pytest.mark.parametrize("tdp_watts", [2, 15, 35, 65, 85, 125, 250, 500, 2000])
def test_the_shipped_fit_is_sane_for_any_tdp(tdp_watts):
    curve = power_curve("fitted", resolve(vcpus=32, tdp_watts=tdp_watts, threads=32))
    assert 0.5 < (curve.at(1) - curve.rest_watts[-1]) / tdp_watts <= 1
    assert 1 < curve.at(1) / tdp_watts < 1.7
    assert 0.1 < curve.at(0) / curve.at(1) < 0.6


def ranged(model, hardware):
    curve = fitted.curve(hardware, FIT) if model == "fitted" else bare_curve(model, hardware)
    return with_range(curve, hardware, FIT, WIDTHS)


def test_a_range_lies_around_the_best_estimate_of_what_the_model_covers():
    assert ranged("fitted", whole_machine()).range_at(1) == approx((358, 1432))
    assert ranged("ccf-linear", whole_machine()).range_at(0) == approx((70, 280))
    assert ranged("ccf-linear", whole_machine(min_watts=1, max_watts=2)).range_at(1) == approx((512 / 1.1, 512 * 1.1))


@pytest.mark.parametrize("model", ["fitted", "ccf-linear"])
def test_neighbours_widen_the_range_of_work_but_not_of_idling(model):
    curve = ranged(model, resolve(guest(), min_watts=1, max_watts=2))
    assert curve.range_at(0) == approx((4 / 1.1, 4 * 1.1))
    # Flat out the job has 4 + 4 × 1.5 W at half load. At 80 % the host has risen by 0.9, which gives 4 + 4 × 1.125 W.
    low, high = curve.range_at(1)
    assert low == approx(10 / math.exp(math.hypot(math.log(1.1), math.log(8.5 / 10))))
    assert high / 10 > 10 / low  # A quiet host adds more than a busy one takes away.


def test_idling_has_a_width_of_its_own_and_the_range_never_falls_with_load():
    widths = {"fitted": {"tdp": {"idle": (2, 2), "work": (1.1, 1.1)}}}
    curve = with_range(fitted.curve(whole_machine(), FIT), whole_machine(), FIT, widths)
    assert curve.range_at(0) == approx((127, 508))
    assert curve.range_at(0.1)[1] == approx(508)  # 432 W times 1.1 would be less.
    assert curve.range_at(1) == approx((716 / 1.1, 716 * 1.1))


def test_the_range_is_wider_outside_the_data():
    curve = ranged("fitted", resolve(bare_metal(sockets=4), vcpus=512, whole_machine=True))
    assert curve.range_at(1) == approx((curve.at(1) / 2.3, curve.at(1) * 2.3))


def test_a_laptops_range_reaches_down_to_its_chip_alone():
    low, _ = ranged("fitted", resolve(vcpus=8, tdp_watts=15, threads=8)).range_at(0)
    assert low == approx(1.5 / 2.3)
