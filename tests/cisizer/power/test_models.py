import math
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cisizer.power.curve import Curve
from cisizer.power.models import MODEL_NAMES, describe_coverage, power_curve
from tests.cisizer.hardware.machines import guest, resolve


def test_four_vcpus_of_an_epyc_7763():
    curve = power_curve("auto", resolve(guest()))
    assert curve.model == "ccf-linear"
    assert [curve.at(load) for load in (0, 0.3, 0.5, 1)] == pytest.approx([1.05, 3.4125, 4.9875, 8.925])


def test_an_unknown_cpu_has_the_cloud_averages():
    assert power_curve("auto", resolve(vcpus=2)).at(0.5) == pytest.approx(2 * (0.74 + 0.5 * 2.76))


def test_a_bare_tdp_follows_the_teads_points():
    curve = power_curve("auto", resolve(guest(), tdp_watts=100))
    assert curve.model == "teads-curve"
    assert [curve.at(load) for load in (0, 0.05, 0.1, 0.3, 0.5, 1)] == pytest.approx([12, 22, 32, 53.5, 75, 102])


def test_bounds_beat_a_tdp():
    curve = power_curve("auto", resolve(min_watts=1, max_watts=3, tdp_watts=100))
    assert (curve.model, curve.at(0.5)) == ("ccf-linear", 8)


def test_either_of_the_method_s_models_can_be_forced():
    assert power_curve("teads-curve", resolve(guest())).at(0.5) == pytest.approx(280 * 4 / 128 * 0.75)
    assert power_curve("ccf-linear", resolve(tdp_watts=100)).at(0.5) == pytest.approx(57)


@pytest.mark.parametrize("model", ["teads-curve", "specpower"])
def test_a_model_that_needs_a_tdp_falls_back_and_says_so(model):
    curve = power_curve(model, resolve())
    assert (curve.model, curve.at(1), curve.includes_memory) == ("ccf-linear", 14, False)
    assert [model in warning for warning in curve.warnings] == [True]


def test_green_algorithms_formula():
    curve = power_curve("green-algorithms", resolve(guest(), memory_gb=16))
    assert (curve.at(0), curve.at(0.5)) == pytest.approx((0, 4 * 0.5 * 280 / 128))
    assert (curve.memory_watts, curve.includes_memory, curve.warnings) == (16 * 0.3725, True, ())


def test_green_algorithms_states_its_defaults():
    curve = power_curve("green-algorithms", resolve())
    assert (curve.model, curve.at(1), curve.memory_watts) == ("green-algorithms", 14, 0)
    assert ["3.5 W" in curve.warnings[0], "memory" in curve.warnings[1]] == [True, True]


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_eight_times_the_allocation_is_eight_times_the_power(model):
    small, large = (power_curve(model, resolve(guest(), vcpus=n, memory_gb=4 * n)) for n in (2, 16))
    assert large.watts == pytest.approx([8 * watts for watts in small.watts])


def test_a_curve_interpolates_its_watts_and_errors_and_clamps_the_load():
    curve = Curve("test", (1, 2, 4, 8), low_watts=(1, 2, 3, 3), high_watts=(5, 6, 8, 10))
    assert [curve.at(load) for load in (-1, 0.75, 2)] == [1, 6, 8]
    assert curve.range_at(0.75) == pytest.approx((3, 9))


def test_the_range_widens_as_less_is_known():
    def spread(hardware):
        low, high = power_curve("auto", hardware).range_at(1)
        return high / low

    assert spread(resolve(guest())) < spread(resolve(guest("AMD EPYC 7B13"))) < spread(resolve())


AMOUNTS = st.floats(0.001, 1e6)


@given(
    model=st.sampled_from(MODEL_NAMES),
    cpu=st.sampled_from([None, "EPYC 7763", "Xeon 8573C", "Graviton3", "Ryzen 5 3600", "nonsense"]),
    vcpus=AMOUNTS,
    memory_gb=st.none() | AMOUNTS,
    profile=st.fixed_dictionaries(
        {}, optional={"tdp_watts": AMOUNTS, "threads": st.integers(1, 10_000), "max_watts": AMOUNTS}
    ),
)
def test_every_curve_is_finite_and_rises(model, cpu, vcpus, memory_gb, profile):
    curve = power_curve(model, resolve(cpu=cpu, vcpus=vcpus, memory_gb=memory_gb, **profile))
    assert 0 <= curve.watts[0] <= curve.watts[1] <= curve.watts[2] <= curve.watts[3] < math.inf
    assert all(0 < low < high < math.inf for low, high in zip(curve.low_watts, curve.high_watts, strict=True))
    assert all(0 <= rest <= watts for rest, watts in zip(curve.rest_watts or (), curve.watts, strict=False))
    assert curve.credits


def test_the_names_are_there_without_loading_a_model():
    code = "import sys, cisizer.power.models; print([m for m in sys.modules if m.startswith('cisizer.hardware')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.parametrize(
    ("components", "from_own_watts", "words"),
    [
        (["cpu"], False, "the CPU only"),
        (["cpu", "memory"], False, "the CPU and memory"),
        (["cpu", "memory", "gpu"], False, "the CPU, memory and the GPU"),
        (["cpu", "rest"], False, "the whole machine"),
        (["server", "gpu"], True, "the whole machine and the GPU"),
        (["cpu"], True, "what the hardware profile's watts stand for"),
    ],
)
def test_what_a_figure_covers(components, from_own_watts, words):
    assert describe_coverage(components, from_own_watts=from_own_watts) == words
