/* Attitude, body rates and gyro bias, from the IMU. */
#include "internal.h"
#include "kalman.h"

/* A turn or a plane movement this large must show in a working IMU. */
static const double NOTICEABLE_TURN_RAD = 0.02;
static const double NOTICEABLE_PLANE_RAD = 0.1;
/* An IMU that is new this often has stuck as soon as it repeats itself. */
static const double LIVELY = 0.9;
/* Share of each reading in the running means. */
static const double MEMORY = 0.05;
/* A silence of this many of the usual intervals, and this long, is a gap: the vehicle may have done anything. */
static const double GAP_INTERVALS = 4;
static const double SHORTEST_GAP_S = 0.1;
/* A heading has jumped when it leaves the gyros by more than half a degree, and than noise or timing could make it. */
static const double LEAST_JUMP_RAD = 0.009;
static const double JUMP_SIGMAS = 6;
static const double TIMING_S = 0.02;
/* A jump is a step, and not a spike, once it has lasted this long and for this many readings. */
static const double STEP_LASTS_S = 0.25;
static const int STEP_READINGS = 3;

typedef struct {
    quat attitude;
    vec gyro;
} reading;

int pm_attitude_lost(const pm_kernel *kernel) {
    return kernel->out.status.time_s - kernel->navigation.attitude.read_s > kernel->config.failsafes.imu_timeout_s;
}

static vec rotation_between(quat from, quat to) {
    const quat change = product(conjugate(from), to);
    return scale(copysign(2, change.w), (vec){change.x, change.y, change.z});
}

static void accept(pm_kernel *kernel, const reading *given) {
    kernel->navigation.imu.accepted_s = kernel->navigation.attitude.read_s = kernel->in.imu.time_s;
    vec_put(kernel->navigation.attitude.gyro_radps, given->gyro);
}

static void take_as_given(pm_kernel *kernel, const reading *given) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_attitude_state *state = &kernel->navigation.attitude;
    quat_put(state->sensed, unit_quat(given->attitude));
    vec_put(kernel->out.estimate.rate_radps, sub(given->gyro, vec_of(kernel->out.estimate.gyro_bias_radps)));
    for (int i = 0; i < 3 && config->filter; i++) {
        state->angle[i] =
            (pm_axis){.slow = state->angle[i].slow, .vv = config->attitude_variance, .ss = config->gyro_bias_variance};
    }
    state->heading_miss_rad = 0;
    state->jumped = 0;
    accept(kernel, given);
}

/* Each axis comes to hold the turn since the last tick. */
static void predict(pm_kernel *kernel, vec gyro) {
    pm_attitude_state *state = &kernel->navigation.attitude;
    double told[3];
    vec_put(told, scale(0.5 * kernel->step_s, add(vec_of(state->gyro_radps), gyro)));
    for (int i = 0; i < 3; i++) {
        state->angle[i].value = 0;
        axis_predict(&state->angle[i], &kernel->config.navigation.attitude_noise, told[i], kernel->step_s, 0);
    }
}

static vec turn_of(const pm_attitude_state *state) {
    return (vec){state->angle[0].value, state->angle[1].value, state->angle[2].value};
}

static void finish(pm_kernel *kernel) {
    pm_attitude_state *state = &kernel->navigation.attitude;
    pm_estimate *estimate = &kernel->out.estimate;
    quat_put(state->sensed, unit_quat(turned(quat_of(state->sensed), turn_of(state))));
    for (int i = 0; i < 3; i++) {
        estimate->gyro_bias_radps[i] = -state->angle[i].slow;
        estimate->rate_radps[i] = blend(estimate->rate_radps[i], state->gyro_radps[i] + state->angle[i].slow,
                                        kernel->config.navigation.rate_smoothing);
    }
}

/* With no reading the last rates are held. Once they are too old to trust, the attitude stays as it is. */
static void coast(pm_kernel *kernel) {
    pm_attitude_state *state = &kernel->navigation.attitude;
    if (pm_attitude_lost(kernel)) {
        vec_put(state->gyro_radps, vec_of(kernel->out.estimate.gyro_bias_radps));
    }
    predict(kernel, vec_of(state->gyro_radps));
    finish(kernel);
}

static int heading_jumped(const pm_kernel *kernel, double miss_rad, vec gyro) {
    const pm_attitude_state *state = &kernel->navigation.attitude;
    const double jump = miss_rad - state->heading_miss_rad, timing_s = TIMING_S + state->interval_s;
    const double noise = state->heading_scatter + state->angle[2].vv + kernel->config.navigation.attitude_variance;
    return jump * jump >
           LEAST_JUMP_RAD * LEAST_JUMP_RAD + JUMP_SIGMAS * JUMP_SIGMAS * noise + timing_s * timing_s * dot(gyro, gyro);
}

/* The gyros alone carry the attitude until a jump of heading has ended, or has lasted and is taken. */
static void doubt_heading(pm_kernel *kernel, const reading *given, double age_s) {
    pm_attitude_state *state = &kernel->navigation.attitude;
    if (state->jumped++ == 0) {
        state->jumped_s = kernel->in.imu.time_s;
    }
    accept(kernel, given);
    finish(kernel);
    if (state->jumped >= STEP_READINGS && kernel->in.imu.time_s - state->jumped_s >= STEP_LASTS_S) {
        const quat seen = turned(given->attitude, scale(age_s, given->gyro));
        const quat change = product(seen, conjugate(quat_of(state->sensed)));
        const quat turn = unit_quat((quat){change.w, 0, 0, change.z});
        quat_put(state->sensed, product(turn, quat_of(state->sensed)));
        state->heading_miss_rad = 0;
        state->jumped = 0;
        pm_heading_stepped(kernel, turn);
    }
}

static void filter(pm_kernel *kernel, const reading *given) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_attitude_state *state = &kernel->navigation.attitude;
    const quat before = quat_of(state->sensed);
    const axes body = axes_of(before);
    const vec down = {body.x.z, body.y.z, body.z.z};
    const double age_s = kernel->out.status.time_s - kernel->in.imu.time_s, gate = config->attitude_gate_rad;

    predict(kernel, given->gyro);
    const vec miss = sub(add(rotation_between(before, given->attitude), scale(age_s, given->gyro)), turn_of(state));
    const double heading = dot(miss, down), tilt2 = dot(miss, miss) - heading * heading;
    if (tilt2 < gate * gate && heading_jumped(kernel, heading, given->gyro)) {
        doubt_heading(kernel, given, age_s);
        return;
    }
    if (pm_plausible(&kernel->navigation.imu, dot(miss, miss), state->angle[2].vv, gate, 0)) {
        const double jump = heading - state->heading_miss_rad;
        axis_see_value(&state->angle[0], miss.x, config->attitude_variance);
        axis_see_value(&state->angle[1], miss.y, config->attitude_variance);
        axis_see_value(&state->angle[2], miss.z, config->attitude_variance);
        state->heading_scatter = blend(state->heading_scatter, jump * jump, MEMORY);
        state->heading_miss_rad = heading;
        state->jumped = 0;
        accept(kernel, given);
    }
    finish(kernel);
}

/* Returns whether the IMU has something new to say, and tells health.c how far a repeating one should have moved. */
static int hear(pm_kernel *kernel) {
    pm_sensor_health *health = &kernel->navigation.imu;
    double *last_plane = kernel->navigation.attitude.last_plane_rad;
    const double *plane = kernel->out.command.plane_rad;
    pm_inputs *in = &kernel->in;
    if (health->repeated) {
        health->moved += norm(vec_of(in->rate_radps)) * kernel->step_s / NOTICEABLE_TURN_RAD;
        for (int i = 0; i < kernel->config.planes.count; i++) {
            health->moved += fabs(plane[i] - last_plane[i]) / NOTICEABLE_PLANE_RAD;
        }
    }
    const double signature = in->attitude[0] + total(vec_of(in->attitude + 1)) + total(vec_of(in->rate_radps));
    const int heard = pm_hear(kernel, health, &in->imu, signature);
    if (!health->repeated) {
        return heard;
    }
    for (int i = 0; i < kernel->config.planes.count; i++) {
        last_plane[i] = plane[i];
    }
    if (heard && kernel->config.navigation.filter && (health->liveliness > LIVELY || health->moved > 1)) {
        health->accepted_s = in->imu.time_s; /* it is about to be called frozen, and is not invalid meanwhile */
        return 0;
    }
    return heard;
}

/* Whether to start again from this reading: after a gap, or after a run of outliers once the planes are idle. */
static int starts_afresh(pm_kernel *kernel) {
    pm_attitude_state *state = &kernel->navigation.attitude;
    const double silence_s = kernel->in.imu.time_s - state->heard_s, timeout_s = kernel->config.failsafes.imu_timeout_s;
    const double usual_s = larger(state->interval_s, kernel->config.period_s);
    state->heard_s = kernel->in.imu.time_s;
    state->interval_s = blend(usual_s, clamp(silence_s, 0, smaller(GAP_INTERVALS * usual_s, timeout_s)), MEMORY);
    return silence_s > smaller(larger(GAP_INTERVALS * usual_s, SHORTEST_GAP_S), timeout_s) ||
           (pm_attitude_lost(kernel) && !pm_under_way(kernel->out.status.mode));
}

void pm_track_attitude(pm_kernel *kernel) {
    const pm_navigation_config *config = &kernel->config.navigation;
    if (!hear(kernel)) {
        if (config->filter) {
            coast(kernel);
        }
        return;
    }
    const quat mount = quat_of(config->imu.rotation);
    const quat magnetic = product(quat_of(kernel->in.attitude), conjugate(mount));
    const reading given = {product(quat_of(config->declination), magnetic),
                           rotate(mount, vec_of(kernel->in.rate_radps))};
    if (!config->filter || starts_afresh(kernel)) {
        take_as_given(kernel, &given);
    } else {
        filter(kernel, &given);
    }
}
