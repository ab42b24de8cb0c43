/* Attitude, body rates and gyro bias, from the IMU. */
#include "internal.h"
#include "kalman.h"

/* A turn or a plane movement this large must show in a working IMU. */
static const double NOTICEABLE_TURN_RAD = 0.02;
static const double NOTICEABLE_PLANE_RAD = 0.1;

static vec rotation_between(quat from, quat to) {
    const quat change = product(conjugate(from), to);
    return scale(copysign(2, change.w), (vec){change.x, change.y, change.z});
}

static void take_as_given(pm_kernel *kernel, quat attitude, vec gyro) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_navigation_state *state = &kernel->navigation;
    quat_put(kernel->out.estimate.attitude, unit_quat(attitude));
    vec_put(kernel->out.estimate.rate_radps, sub(gyro, vec_of(kernel->out.estimate.gyro_bias_radps)));
    vec_put(state->gyro_radps, gyro);
    for (int i = 0; i < 3 && config->filter; i++) {
        state->angle[i] =
            (pm_axis){.slow = state->angle[i].slow, .vv = config->attitude_variance, .ss = config->gyro_bias_variance};
    }
    state->imu.accepted_s = kernel->in.imu.time_s;
}

/* `reading` is NULL when there is none this tick. */
static void filter(pm_kernel *kernel, const quat *reading, vec gyro) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_navigation_state *state = &kernel->navigation;
    pm_estimate *estimate = &kernel->out.estimate;
    pm_axis *angle = state->angle;
    const double dt = kernel->step_s;
    const quat before = quat_of(estimate->attitude);

    /* Each axis holds the turn since the last tick. */
    double told[3];
    vec_put(told, scale(0.5 * dt, add(vec_of(state->gyro_radps), gyro)));
    for (int i = 0; i < 3; i++) {
        angle[i].value = 0;
        axis_predict(&angle[i], &config->attitude_noise, told[i], dt, 0);
    }
    if (reading) {
        const double age_s = kernel->out.status.time_s - kernel->in.imu.time_s;
        const vec seen = add(rotation_between(before, *reading), scale(age_s, gyro));
        const vec miss = sub(seen, (vec){angle[0].value, angle[1].value, angle[2].value});
        if (pm_plausible(&state->imu, dot(miss, miss), angle[2].vv, config->attitude_gate_rad, 0)) {
            axis_see_value(&angle[0], miss.x, config->attitude_variance);
            axis_see_value(&angle[1], miss.y, config->attitude_variance);
            axis_see_value(&angle[2], miss.z, config->attitude_variance);
            state->imu.accepted_s = kernel->in.imu.time_s;
            vec_put(state->gyro_radps, gyro);
        }
    }
    quat_put(estimate->attitude, unit_quat(turned(before, (vec){angle[0].value, angle[1].value, angle[2].value})));
    for (int i = 0; i < 3; i++) {
        estimate->gyro_bias_radps[i] = -angle[i].slow;
        estimate->rate_radps[i] =
            blend(estimate->rate_radps[i], state->gyro_radps[i] + angle[i].slow, config->rate_smoothing);
    }
}

void pm_track_attitude(pm_kernel *kernel) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_navigation_state *state = &kernel->navigation;
    pm_inputs *in = &kernel->in;

    if (state->imu.repeated) {
        const double *plane = kernel->out.command.plane_rad;
        state->imu.moved += norm(vec_of(in->rate_radps)) * kernel->step_s / NOTICEABLE_TURN_RAD;
        for (int i = 0; i < kernel->config.planes.count; i++) {
            state->imu.moved += fabs(plane[i] - state->last_plane_rad[i]) / NOTICEABLE_PLANE_RAD;
        }
    }
    const double signature = in->attitude[0] + total(vec_of(in->attitude + 1)) + total(vec_of(in->rate_radps));
    const int heard = pm_hear(kernel, &state->imu, &in->imu, signature);
    if (state->imu.repeated) {
        for (int i = 0; i < kernel->config.planes.count; i++) {
            state->last_plane_rad[i] = kernel->out.command.plane_rad[i];
        }
    }
    if (!heard) {
        if (config->filter) {
            filter(kernel, 0, vec_of(state->gyro_radps));
        }
        return;
    }
    const quat mount = quat_of(config->imu.rotation);
    const quat attitude = product(quat_of(in->attitude), conjugate(mount));
    const vec gyro = rotate(mount, vec_of(in->rate_radps));
    /* With the planes idle, an attitude that has been lost may simply be taken up again. */
    const int lost = in->imu.time_s - state->imu.accepted_s > kernel->config.failsafes.imu_timeout_s;
    if (!config->filter || (lost && !pm_under_way(kernel->out.status.mode))) {
        take_as_given(kernel, attitude, gyro);
    } else {
        filter(kernel, &attitude, gyro);
    }
}
