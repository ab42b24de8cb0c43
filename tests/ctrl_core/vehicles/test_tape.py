import numpy as np
import pytest

from ctrl_core.errors import InputError
from ctrl_core.files.schema import validate
from ctrl_core.files.toml import apply_overrides
from ctrl_core.vehicles.description import Vehicle, load_vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics, net_loads
from ctrl_core.vehicles.linear import linear_model, plane_mix
from ctrl_core.vehicles.tape import _lamb_factors

FINS = {"layout": "cross", "span_m": 0.08, "chord_m": 0.083, "from_nose_m": 1.25, "limit_deg": 30}
REMUS = {"length_m": 1.33, "diameter_m": 0.19, "mass_kg": 30.5, "cruise_mps": 1.5, "cruise_rps": 24.3, "fins": FINS}


def guess(**changes):
    document = apply_overrides({"tape": REMUS}, {key.replace("__", "."): value for key, value in changes.items()})
    return validate(Vehicle, document, "hull.toml")


def test_the_added_masses_are_those_in_lambs_table():
    assert _lamb_factors(4.99) == pytest.approx((0.059, 0.895, 0.701), abs=0.002)
    assert _lamb_factors(9.97) == pytest.approx((0.021, 0.960, 0.883), abs=0.002)


def test_the_guess_at_a_remus_has_the_published_signs_and_roughly_the_sizes():
    guessed, published = (linear_model(hydrodynamics(each)) for each in (guess(), load_vehicle("remus100")))
    for ours, theirs in ((guessed.inertia, published.inertia), (guessed.damping, published.damping)):
        assert np.all(np.abs(np.log(np.diag(ours) / np.diag(theirs))) < np.log(3.3))
    munk = ([3, 4, 0, 1], [1, 0, 4, 3])
    assert guessed.damping[munk] == pytest.approx(published.damping[munk], rel=0.4)
    assert guessed.planes == pytest.approx(published.planes, rel=0.2)


def test_thrust_meets_drag_at_the_cruise_that_was_given():
    force = net_loads(hydrodynamics(guess()), 1.5 * np.eye(6)[0], np.zeros(2), np.zeros(2), 24.3, 5)
    assert force == pytest.approx(np.zeros(6), abs=1e-9)


@pytest.mark.parametrize(
    ("layout", "planes", "strength"), [("cross", 2, 1), ("x", 4, 2**0.5), ("three", 3, 3**0.5 / 2)]
)
def test_each_layout_pitches_without_turning_or_rolling(layout, planes, strength):
    model = hydrodynamics(guess(tape__fins__layout=layout))
    moments = model.plane_forces[:, 3:].T @ plane_mix(model)[:, 0]
    assert len(model.plane_forces) == planes
    assert moments == pytest.approx([0, -strength * guess().planes[0].m, 0], abs=1e-9)


def test_other_keys_are_laid_over_the_guess_and_the_result_stands_alone():
    vehicle = guess(name="Mine", servo__delay_s=0.02)
    assert (vehicle.name, vehicle.servo.delay_s, vehicle.servo.lag_s) == ("Mine", 0.02, 0.065)
    assert validate(Vehicle, vehicle.document(), "again") == vehicle


def test_the_alternatives_lie_within_the_uncertainty_on_both_sides():
    vehicle = guess()
    shares = np.array([other.planes[0].m for other in vehicle.uncertainty_samples()]) / vehicle.planes[0].m
    assert 0.5 <= shares.min() < 0.9 and 1.1 < shares.max() <= 1.6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tape__diameter_m": 190}, "diameter_m: .* in metres"),
        ({"tape__mass_kg": 67}, "displaces about 29 kg"),
        ({"tape__fins__from_nose_m": 0.08}, "measure from the nose"),
        ({"tape__fins__span_m": 80}, "in metres"),
        ({"tape__fins__layout": "y"}, "tape.fins.layout"),
        ({"based_on": "bb2"}, "keep one"),
        ({"uncertainty": {"within": {"planes.7.m": 1.0}, "draws": []}}, "no figure 'planes.7.m'"),
        ({"servo__offset_deg": [1, 2, 3]}, "one for each of the 2 planes"),
    ],
)
def test_a_slip_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        guess(**changes)
