/* The motion model: surge, sway and heave through the water, from the commands and the measured rates.
 * Damping is integrated implicitly, so that a long step cannot make it unstable. */
#include "internal.h"

/* A change this large must show in a working DVL. */
static const double NOTICEABLE_SPEED_MPS = 0.05;
static const double NEGLIGIBLE_MPS = 1e-9;

/* Returns the surge from the propeller alone, corrected by the estimated scale error. */
static double propelled_surge(const pm_horizontal_filter *filter, const pm_motion *motion) {
    return motion->propelled_mps + filter->mean[PM_SPEED_SCALE] * pm_scaled_surge_mps(motion);
}

static double total_surge(const pm_horizontal_filter *filter, const pm_motion *motion) {
    return propelled_surge(filter, motion) + motion->manoeuvre_mps;
}

vec pm_motion_velocity(const pm_navigation *nav, const pm_motion *motion, const axes *body) {
    return to_world(body, (vec){total_surge(&nav->horizontal, motion), motion->sway_mps, motion->heave_mps});
}

/* Returns the damping of surge, per second. For the difference between two speeds, give their sum as `u`. */
static double surge_damping(const pm_motion_model *model, double u, double rps) {
    return fabs(model->still + model->thrust[1] * rps + model->thrust[2] * fabs(u));
}

/* Advances the shaft's speed by one tick, and returns the surge `u` one tick later. */
static double advance_surge(const pm_navigation_inputs *in, double u, double *shaft_rps) {
    const pm_motion_model *model = &in->config->model;
    const double dt = in->clock->step_s;
    *shaft_rps += limit(in->actuators->propeller_rps - *shaft_rps, dt * model->spin_up_rps2);
    const double rps = *shaft_rps;
    return (u + dt * model->thrust[0] * rps * rps) / (1 + dt * surge_damping(model, u, rps));
}

/* Returns the sway or heave velocity `slip` one tick later.
 * `down` is the share of this axis that points down, or 0 at the surface, where there is no net buoyancy. */
static double advance_slip(const pm_navigation_inputs *in, const pm_slip_model *model, double slip, double u,
                           double rate, double down) {
    double planes = 0;
    for (int i = 0; i < in->vehicle->plane_count; i++) {
        planes += model->planes[i] * in->actuators->plane_rad[i];
    }
    const double acceleration =
        u * (model->turn * rate + u * planes) + model->tight_turn * rate * fabs(rate) - model->buoyancy_mps2 * down;
    const double damping = fabs(model->still) + fabs(model->linear * u) + fabs(model->quadratic * slip);
    return (slip + in->clock->step_s * acceleration) / (1 + in->clock->step_s * damping);
}

void pm_motion_advance(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    const pm_motion_model *model = &in->config->model;
    const pm_motion before = nav->motion;
    pm_motion *motion = &nav->motion;
    pm_launch_hypotheses *launch = &nav->launch;
    const vec rate = vec_of(nav->estimate.rate_radps);
    const vec down = pm_afloat(nav, in) ? (vec){0, 0, 0} : (vec){body->x.z, body->y.z, body->z.z};
    const double dt = in->clock->step_s, surge = total_surge(&nav->horizontal, &before);

    motion->propelled_mps = advance_surge(in, before.propelled_mps, &nav->shaft_rps);
    if (launch->undecided) {
        launch->alternative_mps = advance_surge(in, launch->alternative_mps, &launch->alternative_rps);
        const double faster_mps = larger(motion->propelled_mps, launch->alternative_mps);
        launch->initial_mps /= 1 + dt * surge_damping(model, 2 * faster_mps, nav->shaft_rps);
    }
    const double acceleration =
        model->turn * (before.sway_mps * rate.z - before.heave_mps * rate.y) - model->buoyancy_mps2 * down.x;
    const double damping = surge_damping(model, surge + propelled_surge(&nav->horizontal, &before), nav->shaft_rps);
    const double keep = 1 / (1 + dt * damping);
    motion->manoeuvre_mps = keep * (before.manoeuvre_mps + dt * acceleration);
    motion->initial_mps = before.initial_mps > NEGLIGIBLE_MPS ? keep * before.initial_mps : 0;

    /* A vehicle that has lost speed, with a fouled propeller say, gets less force from its planes too. */
    const double u = surge + smaller(nav->horizontal.mean_error_mps[0], 0);
    motion->sway_mps = advance_slip(in, &model->sway, before.sway_mps, u, rate.z, down.y);
    motion->heave_mps = advance_slip(in, &model->heave, before.heave_mps, u, rate.y, down.z);
    nav->dvl_health.expected_change +=
        (total_surge(&nav->horizontal, motion) - surge + motion->sway_mps - before.sway_mps) / NOTICEABLE_SPEED_MPS;
}
