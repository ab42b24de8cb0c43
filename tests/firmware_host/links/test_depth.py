import math

import pytest

from firmware_host.links.depth import DepthGauge, GaugeSpec

PA_PER_M = 9806.2


def settled_m(own_depth_m, pressure_pa, tare=False, surface_pa=None):
    gauge = DepthGauge(GaugeSpec(tare, surface_pa, 1000, math.radians(45)), lambda _: None)
    return [gauge.depth_m(own_depth_m, pressure_pa) for _ in range(11)][-1]


@pytest.mark.parametrize("tare", [False, True])
@pytest.mark.parametrize("air_pa", [0, 101_325], ids=["gauge", "absolute"])
@pytest.mark.parametrize("depth_m", [0, 3, 10.3, 99])
def test_a_sensors_own_depth_shows_which_pressure_it_gives(depth_m, air_pa, tare):
    assert settled_m(0.97 * depth_m, air_pa + depth_m * PA_PER_M, tare) == pytest.approx(depth_m, abs=1e-3)


def test_the_setting_outranks_the_guess():
    assert settled_m(None, 300 * PA_PER_M, surface_pa=0) == pytest.approx(300, abs=1e-2)
    assert settled_m(10.3, 101_325, surface_pa=101_325) == 0


def test_a_depth_without_a_pressure_can_be_tared():
    assert (settled_m(0.64, None, tare=True), settled_m(20, None, tare=True)) == pytest.approx((0, 20))
