/* Attitude, body rates and gyro bias, from the IMU. */
#include "internal.h"
#include "kalman.h"

/* A turn or a plane movement this large must show in a working IMU. */
static const double NOTICEABLE_TURN_RAD = 0.02;
static const double NOTICEABLE_PLANE_RAD = 0.1;
/* An IMU whose noisiness is above this has stuck as soon as it repeats itself. */
static const double VERY_NOISY = 0.9;
/* The share of each reading in the running means. */
static const double AVERAGING_SHARE = 0.05;
/* A silence of this many of the usual intervals, and this long, is a gap: the vehicle may have done anything. */
static const double GAP_INTERVALS = 4;
static const double MIN_GAP_S = 0.1;
/* The heading has jumped when it leaves the gyros by more than half a degree, and by more than noise or an error of
 * timing could explain. */
static const double MIN_JUMP_RAD = 0.009;
static const double JUMP_SIGMAS = 6;
static const double TIMING_ERROR_S = 0.02;
/* A jump is a step, and not a spike, once it has lasted this long and for this many readings. */
static const double STEP_CONFIRM_S = 0.25;
static const int STEP_CONFIRM_READINGS = 3;

/* A reading, corrected for the IMU's mounting and for declination. */
typedef struct {
    quat attitude;
    vec gyro;
} imu_reading;

/* Returns the rotation vector that turns `from` into `to`, in the axes of `from`. It holds for small angles only. */
static vec rotation_between(quat from, quat to) {
    const quat change = product(conjugate(from), to);
    return scale(copysign(2, change.w), (vec){change.x, change.y, change.z});
}

/* Notes that the reading has been used, and keeps its rates. */
static void accept_reading(pm_navigation *nav, const pm_navigation_inputs *in, const imu_reading *reading) {
    nav->imu_health.accepted_s = nav->attitude.used_s = in->readings->imu.time_s;
    vec_put(nav->attitude.gyro_radps, reading->gyro);
}

/* Takes the reading as the attitude, and restarts the filter there. The gyro's bias is kept. */
static void restart_at_reading(pm_navigation *nav, const pm_navigation_inputs *in, const imu_reading *reading) {
    const pm_navigation_config *config = in->config;
    pm_attitude_filter *state = &nav->attitude;
    quat_put(state->quaternion, unit_quat(reading->attitude));
    vec_put(nav->estimate.rate_radps, sub(reading->gyro, vec_of(nav->estimate.gyro_bias_radps)));
    for (int i = 0; i < 3 && config->filter; i++) {
        state->angle[i] =
            (pm_axis){.slow = state->angle[i].slow, .vv = config->attitude_variance, .ss = config->gyro_bias_variance};
    }
    state->heading_innovation_rad = 0;
    state->jump_readings = 0;
    accept_reading(nav, in, reading);
}

/* Integrates the gyros, so that each axis holds the turn since the last tick. */
static void predict_turn(pm_attitude_filter *state, const pm_navigation_inputs *in, vec gyro) {
    double increment[3];
    vec_put(increment, scale(0.5 * in->clock->step_s, add(vec_of(state->gyro_radps), gyro)));
    for (int i = 0; i < 3; i++) {
        state->angle[i].value = 0;
        axis_predict(&state->angle[i], &in->config->attitude_noise, increment[i], in->clock->step_s, 0);
    }
}

/* Returns the estimated turn since the last tick, as a rotation vector. */
static vec estimated_turn(const pm_attitude_filter *state) {
    return (vec){state->angle[0].value, state->angle[1].value, state->angle[2].value};
}

/* Turns the attitude by the estimated turn, and updates the body rates and the gyro's bias. */
static void apply_turn(pm_navigation *nav, const pm_navigation_config *config) {
    pm_attitude_filter *state = &nav->attitude;
    pm_estimate *estimate = &nav->estimate;
    quat_put(state->quaternion, unit_quat(turned(quat_of(state->quaternion), estimated_turn(state))));
    for (int i = 0; i < 3; i++) {
        estimate->gyro_bias_radps[i] = -state->angle[i].slow;
        estimate->rate_radps[i] =
            blend(estimate->rate_radps[i], state->gyro_radps[i] + state->angle[i].slow, config->rate_smoothing);
    }
}

/* Advances the attitude with no reading, at the last rates. Once those are too old to trust, it stays as it is. */
static void extrapolate(pm_navigation *nav, const pm_navigation_inputs *in) {
    pm_attitude_filter *state = &nav->attitude;
    if (pm_attitude_lost(nav, in)) {
        vec_put(state->gyro_radps, vec_of(nav->estimate.gyro_bias_radps));
    }
    predict_turn(state, in, vec_of(state->gyro_radps));
    apply_turn(nav, in->config);
}

/* Returns whether the heading's innovation has changed by more than noise and timing can explain. */
static int heading_jumped(const pm_attitude_filter *state, const pm_navigation_config *config, double innovation_rad,
                          vec gyro) {
    const double jump = innovation_rad - state->heading_innovation_rad, timing_s = TIMING_ERROR_S + state->interval_s;
    const double noise = state->heading_variance + state->angle[2].vv + config->attitude_variance;
    return jump * jump >
           MIN_JUMP_RAD * MIN_JUMP_RAD + JUMP_SIGMAS * JUMP_SIGMAS * noise + timing_s * timing_s * dot(gyro, gyro);
}

/* Carries the attitude on the gyros alone during a jump of the heading. If the jump lasts, accepts it as a step, gives
 * that as `heading_step`, and returns nonzero. */
static int bridge_heading_jump(pm_navigation *nav, const pm_navigation_inputs *in, const imu_reading *reading,
                               quat *heading_step) {
    pm_attitude_filter *state = &nav->attitude;
    const double time_s = in->readings->imu.time_s, age_s = in->clock->time_s - time_s;
    if (state->jump_readings++ == 0) {
        state->jump_s = time_s;
    }
    accept_reading(nav, in, reading);
    apply_turn(nav, in->config);
    const int confirmed = state->jump_readings >= STEP_CONFIRM_READINGS && time_s - state->jump_s >= STEP_CONFIRM_S;
    if (confirmed) {
        const quat measured = turned(reading->attitude, scale(age_s, reading->gyro));
        const quat change = product(measured, conjugate(quat_of(state->quaternion)));
        *heading_step = unit_quat((quat){change.w, 0, 0, change.z});
        quat_put(state->quaternion, product(*heading_step, quat_of(state->quaternion)));
        state->heading_innovation_rad = 0;
        state->jump_readings = 0;
    }
    return confirmed;
}

/* Predicts with the reading's rates, and corrects with its attitude.
 * Returns nonzero, and gives the turn as `heading_step`, if it has accepted a step in the heading. */
static int fuse_reading(pm_navigation *nav, const pm_navigation_inputs *in, const imu_reading *reading,
                        quat *heading_step) {
    const pm_navigation_config *config = in->config;
    pm_attitude_filter *state = &nav->attitude;
    const quat before = quat_of(state->quaternion);
    const axes body = axes_of(before);
    const vec down = {body.x.z, body.y.z, body.z.z};
    const double age_s = in->clock->time_s - in->readings->imu.time_s, gate = config->attitude_gate_rad;

    predict_turn(state, in, reading->gyro);
    const vec measured_turn = add(rotation_between(before, reading->attitude), scale(age_s, reading->gyro));
    const vec innovation = sub(measured_turn, estimated_turn(state));
    const double heading = dot(innovation, down), tilt2 = dot(innovation, innovation) - heading * heading;
    if (tilt2 < gate * gate && heading_jumped(state, config, heading, reading->gyro)) {
        return bridge_heading_jump(nav, in, reading, heading_step);
    }
    if (pm_health_gate(&nav->imu_health, dot(innovation, innovation), state->angle[2].vv, gate, 0)) {
        const double jump = heading - state->heading_innovation_rad;
        axis_measure_value(&state->angle[0], innovation.x, config->attitude_variance);
        axis_measure_value(&state->angle[1], innovation.y, config->attitude_variance);
        axis_measure_value(&state->angle[2], innovation.z, config->attitude_variance);
        state->heading_variance = blend(state->heading_variance, jump * jump, AVERAGING_SHARE);
        state->heading_innovation_rad = heading;
        state->jump_readings = 0;
        accept_reading(nav, in, reading);
    }
    apply_turn(nav, config);
    return 0;
}

/* Updates the IMU's health, and returns whether it has given a reading that is worth using. */
static int receive_reading(pm_navigation *nav, const pm_navigation_inputs *in) {
    const pm_readings *readings = in->readings;
    const double *plane = in->actuators->plane_rad;
    pm_sensor_health *health = &nav->imu_health;
    double *last_plane = nav->attitude.last_plane_rad;
    if (health->repeats) {
        health->expected_change += norm(vec_of(readings->rate_radps)) * in->clock->step_s / NOTICEABLE_TURN_RAD;
        for (int i = 0; i < in->vehicle->plane_count; i++) {
            health->expected_change += fabs(plane[i] - last_plane[i]) / NOTICEABLE_PLANE_RAD;
        }
    }
    const double signature = readings->attitude[0] + component_sum(vec_of(readings->attitude + 1)) +
                             component_sum(vec_of(readings->rate_radps));
    const int usable = pm_health_receive(health, in, &readings->imu, signature);
    if (!health->repeats) {
        return usable;
    }
    for (int i = 0; i < in->vehicle->plane_count; i++) {
        last_plane[i] = plane[i];
    }
    if (usable && in->config->filter && (health->noisiness > VERY_NOISY || health->expected_change > 1)) {
        /* It will soon count as frozen, and must not count as invalid first. */
        health->accepted_s = readings->imu.time_s;
        return 0;
    }
    return usable;
}

/* Updates the IMU's usual interval, and returns whether this reading comes after a gap. */
static int measure_gap(pm_attitude_filter *state, const pm_navigation_inputs *in) {
    const double silence_s = in->readings->imu.time_s - state->new_reading_s, timeout_s = in->config->imu_timeout_s;
    const double usual_s = larger(state->interval_s, in->vehicle->period_s);
    state->new_reading_s = in->readings->imu.time_s;
    state->interval_s =
        blend(usual_s, clamp(silence_s, 0, smaller(GAP_INTERVALS * usual_s, timeout_s)), AVERAGING_SHARE);
    return silence_s > smaller(larger(GAP_INTERVALS * usual_s, MIN_GAP_S), timeout_s);
}

int pm_attitude_update(pm_navigation *nav, const pm_navigation_inputs *in, quat *heading_step) {
    const pm_navigation_config *config = in->config;
    if (!receive_reading(nav, in)) {
        if (config->filter) {
            extrapolate(nav, in);
        }
        return 0;
    }
    const quat mount = quat_of(config->imu.rotation);
    const quat magnetic = product(quat_of(in->readings->attitude), conjugate(mount));
    const imu_reading reading = {product(quat_of(config->declination), magnetic),
                                 rotate(mount, vec_of(in->readings->rate_radps))};
    /* The filter restarts after a gap, and after a run of outliers once the planes are idle. */
    if (!config->filter || measure_gap(&nav->attitude, in) || (pm_attitude_lost(nav, in) && !in->under_way)) {
        restart_at_reading(nav, in, &reading);
        return 0;
    }
    return fuse_reading(nav, in, &reading, heading_step);
}
