/* The extended law's speed loop: the propeller's nominal speed, and a correction from the speed through the water. */
#include "internal.h"

/* Below this share of the set speed the propeller turns faster at once, by up to MAX_BOOST of its usual speed.
 * A buoyant vehicle that noses down to hold its depth can lose the very speed that it needs to do so. */
static const double BOOST_BELOW = 0.8, MAX_BOOST = 0.5;
static const double BOOST_GAIN = 2; /* m/s asked for, for each m/s short */
/* The integral's limits, as shares of the nominal shaft speed; and its time constant, in lengths run. */
static const double MIN_TRIM = -0.5, MAX_TRIM = 0.5;
static const double TRIM_LENGTHS = 16;
/* This share of excess speed is left alone: the planes work better, and the loop does not hunt. */
static const double DEAD_BAND = 0.03;
/* The error is limited to this, so that speeding up does not wind up the integral. */
static const double MAX_ERROR = 0.1;

void pm_control_speed(pm_control *control, const pm_control_inputs *in) {
    const pm_vehicle *vehicle = in->vehicle;
    pm_extended_state *state = &control->extended;
    const double set_mps = in->set_speed_mps, ratio = state->water_mps / set_mps;
    const double boost = clamp(BOOST_GAIN * (BOOST_BELOW - ratio), 0, MAX_BOOST);
    /* A jammed plane drags, and more thrust would only drive the vehicle harder the wrong way. */
    const int may_be_jammed = control->demand.jammed_plane || state->suspect || in->steering_unanswered;
    const double max_rps =
        may_be_jammed ? smaller(in->actuators->propeller_rps, vehicle->propeller_max_rps) : vehicle->propeller_max_rps;
    const double wanted_rps = set_mps * vehicle->propeller_rev_per_m * (1 + state->speed_trim + boost);
    const double error = limit(clamp(ratio, 1, 1 + DEAD_BAND) - ratio, MAX_ERROR);
    /* At the surface the vehicle is slow for a reason that will pass, so the integral does not grow there. */
    if (error < 0 || (wanted_rps < max_rps && !may_be_jammed && !pm_near_surface(in->navigation, vehicle))) {
        const double share = in->clock->step_s * set_mps / (TRIM_LENGTHS * vehicle->length_m);
        state->speed_trim = clamp(state->speed_trim + smaller(share, 1) * error, MIN_TRIM, MAX_TRIM);
    }
    control->demand.propeller_rps = smaller(wanted_rps, max_rps > 0 ? max_rps : vehicle->propeller_max_rps);
}
