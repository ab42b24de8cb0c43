/* The vehicle's model: surge, sway and heave through the water, from the commands and the measured rates.
 * Damping is taken implicitly, so that a long step cannot make it unstable. */
#include "internal.h"

/* A change this large must show in a working DVL. */
static const double NOTICEABLE_SPEED_MPS = 0.05;
static const double NEGLIGIBLE_MPS = 1e-9;

static double driven_of(const pm_track *track, const pm_motion *motion) {
    return motion->driven_mps + track->mean[PM_SPEED_SCALE] * pm_scaled_mps(motion);
}

static double surge_of(const pm_track *track, const pm_motion *motion) {
    return driven_of(track, motion) + motion->manoeuvre_mps;
}

vec pm_model_velocity(const pm_kernel *kernel, const pm_motion *motion, const axes *body) {
    return to_world(body, (vec){surge_of(&kernel->navigation.track, motion), motion->sway_mps, motion->heave_mps});
}

/* Per second. For the difference between two speeds, give their sum as `u`. */
static double surge_damping(const pm_motion_model *model, double u, double rps) {
    return fabs(model->still + model->thrust[1] * rps + model->thrust[2] * fabs(u));
}

static double next_driven(const pm_kernel *kernel, double u, double *shaft_rps) {
    const pm_motion_model *model = &kernel->config.navigation.model;
    const double dt = kernel->step_s;
    const double rps = *shaft_rps += limit(kernel->out.command.propeller_rps - *shaft_rps, dt * model->spin_up_rps2);
    return (u + dt * model->thrust[0] * rps * rps) / (1 + dt * surge_damping(model, u, rps));
}

/* `down` is the share of this axis that points down, or 0 where the surface bears the buoyancy. */
static double next_slip(const pm_kernel *kernel, const pm_slip_model *model, double slip, double u, double rate,
                        double down) {
    double planes = 0;
    for (int i = 0; i < kernel->config.planes.count; i++) {
        planes += model->planes[i] * kernel->out.command.plane_rad[i];
    }
    const double push =
        u * (model->turn * rate + u * planes) + model->tight_turn * rate * fabs(rate) - model->buoyancy_mps2 * down;
    const double damping = fabs(model->still) + fabs(model->linear * u) + fabs(model->quadratic * slip);
    return (slip + kernel->step_s * push) / (1 + kernel->step_s * damping);
}

void pm_advance_motion(pm_kernel *kernel, const axes *body) {
    const pm_motion_model *model = &kernel->config.navigation.model;
    pm_navigation_state *state = &kernel->navigation;
    const pm_motion before = state->motion;
    pm_motion *motion = &state->motion;
    const vec rate = vec_of(kernel->out.estimate.rate_radps);
    const vec down = pm_afloat(kernel) ? (vec){0, 0, 0} : (vec){body->x.z, body->y.z, body->z.z};
    const double surge = surge_of(&state->track, &before);

    motion->driven_mps = next_driven(kernel, before.driven_mps, &state->shaft_rps);
    if (state->start.undecided) {
        state->start.rival_mps = next_driven(kernel, state->start.rival_mps, &state->start.rival_rps);
        const double faster_mps = larger(motion->driven_mps, state->start.rival_mps);
        state->start.given_mps /= 1 + kernel->step_s * surge_damping(model, 2 * faster_mps, state->shaft_rps);
    }
    const double push =
        model->turn * (before.sway_mps * rate.z - before.heave_mps * rate.y) - model->buoyancy_mps2 * down.x;
    const double damping = surge_damping(model, surge + driven_of(&state->track, &before), state->shaft_rps);
    const double keep = 1 / (1 + kernel->step_s * damping);
    motion->manoeuvre_mps = keep * (before.manoeuvre_mps + kernel->step_s * push);
    motion->given_mps = before.given_mps > NEGLIGIBLE_MPS ? keep * before.given_mps : 0;

    /* A vehicle that has lost its way, with a fouled propeller say, has lost the grip of its planes too. */
    const double u = surge + smaller(state->track.lasting_mps[0], 0);
    motion->sway_mps = next_slip(kernel, &model->sway, before.sway_mps, u, rate.z, down.y);
    motion->heave_mps = next_slip(kernel, &model->heave, before.heave_mps, u, rate.y, down.z);
    state->dvl.moved +=
        (surge_of(&state->track, motion) - surge + motion->sway_mps - before.sway_mps) / NOTICEABLE_SPEED_MPS;
}
