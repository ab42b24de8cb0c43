/* Position, velocity and current: the vehicle model, corrected by the DVL, depth and fixes. */
#include "internal.h"
#include "kalman.h"

#include <stddef.h>

/* A change this large must show in a working sensor. */
static const double NOTICEABLE_SPEED_MPS = 0.05;
/* How well the split between own speed and current is known at the start. */
static const double START_CURRENT_MPS = 0.05;
static const double JUMP_SIGMAS = 5;
/* The 95 % radius of an error that lies along one line, over its root mean square. */
static const double STATED_OVER_RMS = 1.96;

void pm_navigation_reset(pm_kernel *kernel) {
    pm_navigation_state *state = &kernel->navigation;
    state->imu = state->dvl = state->fix = pm_unheard();
    state->place[0].value = kernel->config.navigation.start_m[0];
    state->place[1].value = kernel->config.navigation.start_m[1];
    for (int i = 0; i < PM_HISTORY; i++) {
        state->history[i].time_s = -INFINITY;
    }
    kernel->out.estimate.attitude[0] = 1;
    pm_vertical_reset(kernel);
}

static pm_axis *axis_of(pm_kernel *kernel, int i) { return i < 2 ? &kernel->navigation.place[i] : &kernel->vertical.axis; }

/* Surge, sway and heave through the water, from the commands and the measured rates.
 * Damping is taken implicitly, so that a long step cannot make it unstable. */
static void advance_model(pm_kernel *kernel, const axes *body) {
    const pm_navigation_config *config = &kernel->config.navigation;
    const pm_command *command = &kernel->out.command;
    const vec rate = vec_of(kernel->out.estimate.rate_radps);
    double *model = kernel->navigation.model_mps;
    const double u = model[0], v = model[1], w = model[2], n = command->propeller_rps, dt = kernel->step_s;
    double sway = 0, heave = 0;
    for (int i = 0; i < kernel->config.planes.count; i++) {
        sway += config->sway_planes[i] * command->plane_rad[i];
        heave += config->heave_planes[i] * command->plane_rad[i];
    }
    const double push =
        config->thrust[0] * n * n + config->surge_turn * (v * rate.z - w * rate.y) - config->buoyancy_mps2 * body->x.z;
    model[0] = (u + dt * push) / (1 + dt * fabs(config->thrust[1] * n + config->thrust[2] * fabs(u)));
    model[1] = (v + dt * u * (config->sway[1] * rate.z + u * sway)) / (1 + dt * fabs(config->sway[0] * u));
    model[2] = (w + dt * u * (config->heave[1] * rate.y + u * heave)) / (1 + dt * fabs(config->heave[0] * u));
}

static void predict(pm_kernel *kernel, const axes *body) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_navigation_state *state = &kernel->navigation;
    const double dt = kernel->step_s, keep = 1 / (1 + dt * config->motion_noise.fast_decay);
    const vec before = vec_of(state->model_velocity_mps);
    const double surge_before = state->model_mps[0], sway_before = state->model_mps[1];

    advance_model(kernel, body);
    vec_put(state->model_velocity_mps, to_world(body, vec_of(state->model_mps)));
    double told[3];
    vec_put(told, scale(0.5 * dt, add(before, vec_of(state->model_velocity_mps))));
    for (int i = 0; i < 3; i++) {
        axis_predict(axis_of(kernel, i), &config->motion_noise, told[i], dt, keep);
    }
    state->dvl.moved += (state->model_mps[0] - surge_before + state->model_mps[1] - sway_before) / NOTICEABLE_SPEED_MPS;
}

static pm_past present(const pm_kernel *kernel) {
    pm_past now = {.time_s = kernel->out.status.time_s};
    quat_put(now.attitude, quat_of(kernel->out.estimate.attitude));
    vec_put(now.rate_radps, vec_of(kernel->out.estimate.rate_radps));
    vec_put(now.model_velocity_mps, vec_of(kernel->navigation.model_velocity_mps));
    return now;
}

/* The remembered state nearest to `time_s`, or NULL if that is further back than memory goes. */
static const pm_past *recall(const pm_kernel *kernel, const pm_past *now, double time_s) {
    const pm_navigation_state *state = &kernel->navigation;
    const pm_past *later = now;
    for (uint32_t back = 0; back < PM_HISTORY; back++) {
        const pm_past *earlier = &state->history[(state->newest - back) % PM_HISTORY];
        if (time_s >= 0.5 * (earlier->time_s + later->time_s)) {
            return later;
        }
        later = earlier;
    }
    return NULL;
}

/* The ping as the velocity of the centre of gravity, in world axes. */
static vec ping_velocity(const pm_kernel *kernel, const pm_past *then) {
    const pm_mount *mount = &kernel->config.navigation.dvl;
    const axes body = axes_of(quat_of(then->attitude));
    const vec swing = cross(vec_of(then->rate_radps), vec_of(mount->lever_m));
    const vec reading = vec_of(kernel->in.velocity_mps);
    if (kernel->in.velocity_frame == PM_FRAME_BODY) {
        return to_world(&body, sub(rotate(quat_of(mount->rotation), reading), swing));
    }
    vec velocity = reading;
    if (kernel->in.velocity_frame == PM_FRAME_LEVELLED) {
        const vec nose = to_world(&body, rotate(quat_of(mount->rotation), (vec){1, 0, 0}));
        const double level = larger(sqrt(nose.x * nose.x + nose.y * nose.y), 1e-9);
        velocity.x = (nose.x * reading.x - nose.y * reading.y) / level;
        velocity.y = (nose.y * reading.x + nose.x * reading.y) / level;
    }
    return sub(velocity, to_world(&body, swing));
}

/* Before launch nothing tells own speed from current, so forward motion is taken as the vehicle's own. */
static void align_velocity(pm_kernel *kernel, const axes *body, vec velocity) {
    pm_navigation_state *state = &kernel->navigation;
    vec_put(state->model_mps, (vec){larger(dot(body->x, velocity), 0), 0, 0});
    vec_put(state->model_velocity_mps, scale(state->model_mps[0], body->x));
    double rest[3];
    vec_put(rest, sub(velocity, vec_of(state->model_velocity_mps)));
    for (int i = 0; i < 3; i++) {
        axis_of(kernel, i)->slow = rest[i];
        axis_of(kernel, i)->ss = START_CURRENT_MPS * START_CURRENT_MPS;
    }
}

/* Without the filter, position is the integral of the pings. */
static void dead_reckon(pm_kernel *kernel, vec velocity) {
    pm_navigation_state *state = &kernel->navigation;
    const vec run = scale(0.5 * kernel->step_s, add(vec_of(state->model_velocity_mps), velocity));
    state->place[0].value += run.x;
    state->place[1].value += run.y;
    kernel->vertical.axis.value += run.z;
    vec_put(state->model_velocity_mps, velocity);
}

static int correct_velocity(pm_kernel *kernel, const pm_past *then, vec velocity) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_axis *place = kernel->navigation.place;
    const vec error = {axis_rate(&place[0]), axis_rate(&place[1]), axis_rate(&kernel->vertical.axis)};
    const vec miss = sub(sub(velocity, vec_of(then->model_velocity_mps)), error);
    const double variance = axis_rate_variance(&place[0]) + config->dvl_variance;
    if (!pm_plausible(&kernel->navigation.dvl, dot(miss, miss), variance, config->dvl_gate_mps, 1)) {
        return 0;
    }
    axis_see_rate(&place[0], miss.x, config->dvl_variance);
    axis_see_rate(&place[1], miss.y, config->dvl_variance);
    axis_see_rate(&kernel->vertical.axis, miss.z, config->dvl_variance);
    return 1;
}

static void use_dvl(pm_kernel *kernel, const axes *body, const pm_past *now) {
    pm_navigation_state *state = &kernel->navigation;
    pm_inputs *in = &kernel->in;
    const int launched = kernel->supervisor.launched, filtering = launched && kernel->config.navigation.filter;
    const int heard = pm_hear(kernel, &state->dvl, &in->dvl, total(vec_of(in->velocity_mps)));
    const pm_past *then = !heard ? NULL : filtering ? recall(kernel, now, in->dvl.time_s) : now;
    const vec velocity = then ? ping_velocity(kernel, then) : vec_of(state->model_velocity_mps);

    if (launched && !filtering) {
        dead_reckon(kernel, velocity);
    } else if (!then || (filtering && !correct_velocity(kernel, then, velocity))) {
        return;
    } else if (!launched && kernel->config.navigation.filter) {
        align_velocity(kernel, body, velocity);
    } else if (!launched) {
        vec_put(state->model_velocity_mps, velocity);
    }
    if (then) {
        state->dvl.accepted_s = in->dvl.time_s;
        kernel->vertical.ping_sink_mps = velocity.z;
    }
}

static void use_fix(pm_kernel *kernel) {
    pm_navigation_state *state = &kernel->navigation;
    pm_inputs *in = &kernel->in;
    if (!in->fix.fresh || !in->fix.valid) {
        return;
    }
    in->fix.fresh = 0;
    const int filtering = kernel->supervisor.launched && kernel->config.navigation.filter;
    const double age_s = kernel->supervisor.launched ? kernel->out.status.time_s - in->fix.time_s : 0;
    const double noise = in->fix_error_m * in->fix_error_m;
    const double drift = kernel->config.navigation.drift_per_m * state->unaided_m;
    const double gate = kernel->config.navigation.fix_gate_m;
    double miss[2];
    for (int i = 0; i < 2; i++) {
        const double speed = state->model_velocity_mps[i] + axis_rate(&state->place[i]);
        miss[i] = in->fix_m[i] + age_s * speed - state->place[i].value;
    }
    if (filtering && !pm_plausible(&state->fix, miss[0] * miss[0] + miss[1] * miss[1],
                                   state->place[0].vv + drift * drift + noise, gate, 1)) {
        return;
    }
    for (int i = 0; i < 2; i++) {
        if (filtering) {
            /* Heading and scale errors add up along the track, which white noise does not cover. */
            state->place[i].vv += drift * (drift + 2 * sqrt(state->place[i].vv));
            /* A miss that only got in by persisting is a jump in position, and says nothing of velocity. */
            const double expected = gate * gate + JUMP_SIGMAS * JUMP_SIGMAS * (state->place[i].vv + noise);
            state->place[i].vv += miss[i] * miss[i] > expected ? miss[i] * miss[i] : 0;
            axis_see_value(&state->place[i], miss[i], noise);
        } else {
            state->place[i].value += miss[i];
            state->place[i].vv = noise;
        }
    }
    state->unaided_m = 0;
}

static void publish(pm_kernel *kernel) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_navigation_state *state = &kernel->navigation;
    pm_estimate *estimate = &kernel->out.estimate;
    for (int i = 0; i < 2; i++) {
        estimate->position_m[i] = state->place[i].value;
        estimate->velocity_mps[i] = state->model_velocity_mps[i] + axis_rate(&state->place[i]);
    }
    estimate->current_mps[0] = state->place[0].slow;
    estimate->current_mps[1] = state->place[1].slow;
    if (kernel->supervisor.launched) {
        state->unaided_m += norm(vec_of(estimate->velocity_mps)) * kernel->step_s;
    }
    estimate->uncertainty_m = sqrt(state->place[0].vv + state->place[1].vv) + config->drift_per_m * state->unaided_m;
    estimate->stated_m = STATED_OVER_RMS * estimate->uncertainty_m;
}

void pm_navigate(pm_kernel *kernel) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_navigation_state *state = &kernel->navigation;
    const int filtering = kernel->supervisor.launched && config->filter;

    pm_track_attitude(kernel);
    const axes body = axes_of(quat_of(kernel->out.estimate.attitude));
    if (filtering) {
        predict(kernel, &body);
    }
    const pm_past now = present(kernel);
    use_dvl(kernel, &body, &now);
    use_fix(kernel);
    pm_track_vertical(kernel, &body, state->model_velocity_mps[2]);
    publish(kernel);
    if (filtering && now.time_s - state->history[state->newest % PM_HISTORY].time_s >= config->history_step_s) {
        state->history[++state->newest % PM_HISTORY] = now;
    }
}
