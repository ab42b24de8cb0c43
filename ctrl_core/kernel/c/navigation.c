/* Navigation's tick: which regime it is in, and what it does with the readings in each. */
#include "internal.h"
#include "kalman.h"

#include <string.h>

/* Without a ping for this long the DVL has lost the floor, and has not merely missed a few. */
static const double LOCK_LASTS_S = 2;
/* While the IMU is out the model says little of the depth rate: this much variance a second is added to it. */
static const double BLIND_SINK_NOISE = 0.01;

void pm_navigation_reset(pm_kernel *kernel) {
    pm_navigation_state *state = &kernel->navigation;
    state->imu = state->dvl = pm_unheard();
    state->place[0].value = kernel->config.navigation.start_m[0];
    state->place[1].value = kernel->config.navigation.start_m[1];
    for (int i = 0; i < PM_HISTORY; i++) {
        state->history[i].time_s = -INFINITY;
    }
    for (int i = 0; i < 3; i++) {
        state->pings.misses[i].square = kernel->config.navigation.dvl_variance;
    }
    state->attitude.heard_s = state->attitude.read_s = -INFINITY;
    state->attitude.sensed[0] = kernel->out.estimate.attitude[0] = 1;
    pm_track_reset(kernel);
    pm_fixes_reset(kernel);
    pm_vertical_reset(kernel);
}

int pm_afloat(const pm_kernel *kernel) { return kernel->vertical.axis.value < kernel->config.navigation.afloat_m; }

pm_past pm_present(const pm_kernel *kernel) {
    pm_past now = {.time_s = kernel->out.status.time_s, .motion = kernel->navigation.motion};
    memcpy(now.attitude, kernel->navigation.attitude.sensed, sizeof now.attitude);
    memcpy(now.rate_radps, kernel->out.estimate.rate_radps, sizeof now.rate_radps);
    return now;
}

/* The vehicle has not turned, so all that is kept in sensed axes turns with them. */
void pm_heading_stepped(pm_kernel *kernel, quat turn) {
    pm_navigation_state *state = &kernel->navigation;
    vec_put(state->model_velocity_mps, rotate(turn, vec_of(state->model_velocity_mps)));
    vec_put(state->pings.ground_mps, rotate(turn, vec_of(state->pings.ground_mps)));
    vec_put(state->pings.steady_nose, rotate(turn, vec_of(state->pings.steady_nose)));
    for (int i = 0; i < PM_HISTORY; i++) {
        quat_put(state->history[i].attitude, product(turn, quat_of(state->history[i].attitude)));
    }
    if (state->regime != PM_REGIME_WAITING) {
        pm_track_turn(&state->track, turn);
        pm_turn_course(kernel, turn);
        pm_soften(kernel);
    }
}

/* Before launch the vehicle is where it was put, or where it was last fixed. */
static void wait(pm_kernel *kernel, const axes *body) {
    pm_navigation_state *state = &kernel->navigation;
    pm_take_fix(kernel);
    pm_track_vertical(kernel, body, state->pings.count > 0 ? state->model_velocity_mps[2] : 0);
    if (pm_hear_ping(kernel)) {
        pm_average_ping(kernel);
    }
    pm_guess_start(kernel, body); /* only now is it known whether the vehicle is afloat */
    pm_refresh(kernel, body, PM_EASE_NOTHING);
    if (state->pings.count > 0) {
        kernel->out.estimate.velocity_mps[2] = state->model_velocity_mps[2] + axis_rate(&kernel->vertical.axis);
    }
}

/* Without the filter the velocity is the last ping's, and from launch the position is its integral. */
static void sum_pings(pm_kernel *kernel, const axes *body) {
    pm_navigation_state *state = &kernel->navigation;
    const vec before = vec_of(state->pings.ground_mps);
    if (pm_hear_ping(kernel)) {
        pm_take_ping(kernel);
    }
    const vec velocity = vec_of(state->pings.ground_mps);
    if (kernel->supervisor.launched) {
        const vec step_m = scale(0.5 * kernel->step_s, add(before, velocity));
        pm_reckon(kernel, step_m);
        kernel->vertical.axis.value += step_m.z;
    }
    pm_take_fix(kernel);
    pm_track_vertical(kernel, body, velocity.z);
    state->velocity[0].value = velocity.x;
    state->velocity[1].value = velocity.y;
}

/* On the model and the current alone. Every other regime of the filter starts with this. */
static void coast(pm_kernel *kernel, const axes *body) {
    const pm_axis_noise *noise = &kernel->config.navigation.motion_noise;
    pm_navigation_state *state = &kernel->navigation;
    const double dt = kernel->step_s;
    const vec before = vec_of(state->model_velocity_mps), nose = pm_nose(body);

    pm_advance_motion(kernel, body);
    const vec after = pm_model_velocity(kernel, &state->motion, body);
    const vec step_m = scale(dt, add(scale(0.5, add(before, after)), pm_track_errors(&state->track, nose)));
    vec_put(state->model_velocity_mps, after);
    pm_reckon(kernel, pm_swing(pm_track_gain(&state->track, nose), step_m));
    axis_predict(&kernel->vertical.axis, noise, step_m.z, dt, 1 / (1 + dt * noise->fast_decay));
    if (state->regime != PM_REGIME_LOCKED) {
        kernel->vertical.axis.ff += dt * kernel->config.navigation.unwatched_sink_noise;
    }
    pm_track_advance(kernel);
}

/* With no attitude a ping has no direction, and the vehicle may be turning as hard as it can. */
static void grope(pm_kernel *kernel) {
    pm_navigation_state *state = &kernel->navigation;
    const double blind_s = kernel->out.status.time_s - state->attitude.read_s, before_m = state->lost_m;
    const double speed = larger(norm(vec_of(state->model_velocity_mps)), norm(vec_of(kernel->in.velocity_mps)));
    state->lost_m += kernel->step_s * speed * smaller(blind_s * speed / kernel->config.guidance.turn_radius_m, 1);
    for (int i = PM_NORTH; i <= PM_EAST; i++) {
        state->track.covariance[i][i] += state->lost_m * state->lost_m - before_m * before_m;
    }
    kernel->vertical.axis.ff += BLIND_SINK_NOISE * kernel->step_s;
    if (pm_hear_ping(kernel)) {
        pm_ignore_ping(kernel);
    }
}

static void filter(pm_kernel *kernel, const axes *body) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_navigation_state *state = &kernel->navigation;
    const double now_s = kernel->out.status.time_s;
    coast(kernel, body);
    pm_refresh(kernel, body, PM_EASE_NOTHING);
    if (state->regime == PM_REGIME_BLIND) {
        grope(kernel);
    } else {
        state->lost_m = 0;
        if (pm_hear_ping(kernel)) {
            pm_filter_ping(kernel, body);
        }
    }
    pm_filter_fix(kernel, body);
    if (state->track.behind_s >= config->trail_step_s) {
        pm_track_catch_up(kernel, body);
    }
    if (now_s - state->history[state->newest % PM_HISTORY].time_s >= config->history_step_s) {
        state->history[++state->newest % PM_HISTORY] = pm_present(kernel);
    }
    pm_track_vertical(kernel, body, state->model_velocity_mps[2]);
}

static pm_regime regime_of(const pm_kernel *kernel) {
    if (!kernel->config.navigation.filter) {
        return PM_REGIME_UNFILTERED;
    }
    if (!kernel->supervisor.launched) {
        return PM_REGIME_WAITING;
    }
    if (pm_attitude_lost(kernel)) {
        return PM_REGIME_BLIND;
    }
    const int locked = kernel->out.status.time_s - kernel->navigation.dvl.accepted_s < LOCK_LASTS_S;
    return locked ? PM_REGIME_LOCKED : PM_REGIME_COASTING;
}

void pm_navigate(pm_kernel *kernel) {
    pm_navigation_state *state = &kernel->navigation;
    const int was_waiting = state->regime == PM_REGIME_WAITING;
    pm_track_attitude(kernel);
    const axes body = axes_of(quat_of(state->attitude.sensed));
    state->regime = regime_of(kernel);

    if (state->regime == PM_REGIME_UNFILTERED) {
        sum_pings(kernel, &body);
    } else if (state->regime == PM_REGIME_WAITING) {
        wait(kernel, &body);
    } else {
        if (was_waiting) {
            pm_start(kernel, &body);
        }
        filter(kernel, &body);
    }
    pm_publish(kernel);
}

void pm_navigate_alone(pm_kernel *kernel, double time_s) {
    kernel->step_s = kernel->started ? larger(time_s - kernel->out.status.time_s, 0) : 0;
    kernel->out.status.time_s = time_s;
    pm_navigate(kernel);
    kernel->started = 1;
}
