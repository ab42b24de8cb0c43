/* The DVL: converts its pings to the vehicle's velocity, and corrects the filters with them. */
#include "internal.h"
#include "kalman.h"

/* Before launch this many pings are averaged. */
static const double AVERAGED_PINGS = 100;
/* The dead band within which a change of heading is not a turn: at most, and for each unit of the waves' velocity over
 * the cruising speed. The heading's mean is found in HEADING_AVERAGING_S. */
static const double MAX_HEADING_DEAD_BAND_RAD = 0.2;
static const double HEADING_DEAD_BAND_PER_WAVE = 5;
static const double HEADING_AVERAGING_S = 20;
/* The share of each innovation in the running means. */
static const double AVERAGING_SHARE = 0.05;
/* Innovations that are more correlated than this from ping to ping are motion, and not noise. */
static const double CHANCE_CORRELATION = 0.5;
/* This share of such motion is expected at the next ping. More would pass more of the waves to the planes. */
static const double MOTION_SHARE = 0.2;
/* The sensor's own noise is about this share of the variance of innovations that are all noise. */
static const double NOISE_SHARE = 0.85;
/* The configured noise variance is used, unless the measured one is larger, or is this many times smaller. */
static const double MAX_NOISE_RATIO = 16;
static const double MIN_NOISE = 1e-12;
/* An innovation of more than this many standard deviations is put down to the model's error, and to no other state. */
static const double MODEL_ERROR_SIGMAS = 4;
/* How far the DVL may be misaligned in pitch; and the rate of estimating that,
 * over the decay rate of the model's error. */
static const double MAX_MISALIGNMENT_RAD = 0.05;
static const double MISALIGNMENT_RATE = 0.5;
/* A ping that moves the position further than its innovation would in this time is correcting an older error. */
static const double OLDER_ERROR_S = 2;

int pm_dvl_receive(pm_navigation *nav, const pm_navigation_inputs *in) {
    const double signature = component_sum(vec_of(in->readings->velocity_mps));
    return in->config->has_dvl && pm_health_receive(&nav->dvl_health, in, &in->readings->dvl, signature);
}

/* Returns the ping as the velocity of the centre of gravity, in compass axes. */
static vec ping_velocity(const pm_navigation_inputs *in, const pm_snapshot *then, const axes *body) {
    const pm_navigation_config *config = in->config;
    const quat mount = quat_of(config->dvl.rotation);
    const vec lever_velocity = cross(vec_of(then->rate_radps), vec_of(config->dvl.lever_m));
    const vec reading = vec_of(in->readings->velocity_mps);
    if (in->readings->velocity_frame == PM_FRAME_BODY) {
        return to_world(body, sub(rotate(mount, reading), lever_velocity));
    }
    if (in->readings->velocity_frame == PM_FRAME_LEVELLED) {
        const axes sensor = axes_of(product(quat_of(then->attitude), mount));
        return sub(complex_product(pm_heading_vector(&sensor), reading), to_world(body, lever_velocity));
    }
    return sub(rotate(quat_of(config->declination), reading), to_world(body, lever_velocity));
}

/* Notes that the ping was good, and keeps its depth rate. */
static void accept_ping(pm_navigation *nav, const pm_navigation_inputs *in, double depth_rate_mps) {
    nav->dvl_health.accepted_s = in->readings->dvl.time_s;
    nav->dvl.depth_rate_mps = depth_rate_mps;
}

void pm_dvl_take_unfiltered(pm_navigation *nav, const pm_navigation_inputs *in) {
    const pm_snapshot now = pm_snapshot_now(nav, in->clock->time_s);
    const axes body = axes_of(quat_of(now.attitude));
    const vec velocity = ping_velocity(in, &now, &body);
    vec_put(nav->dvl.velocity_mps, velocity);
    accept_ping(nav, in, velocity.z);
}

void pm_dvl_average(pm_navigation *nav, const pm_navigation_inputs *in) {
    pm_dvl_state *dvl = &nav->dvl;
    const vec mean = vec_of(dvl->velocity_mps);
    pm_dvl_take_unfiltered(nav, in);
    dvl->count = pm_attitude_lost(nav, in) ? 0 : smaller(dvl->count + 1, AVERAGED_PINGS);
    if (dvl->count > 1) {
        const vec deviation = sub(vec_of(dvl->velocity_mps), mean);
        dvl->variance = blend(dvl->variance, deviation.x * deviation.x + deviation.y * deviation.y, 1 / dvl->count);
        vec_put(dvl->velocity_mps, add(mean, scale(1 / dvl->count, deviation)));
    }
}

void pm_dvl_skip(pm_navigation *nav, const pm_navigation_inputs *in) {
    accept_ping(nav, in, nav->estimate.velocity_mps[2]);
}

/* The variances that a ping is fused with. */
typedef struct {
    double sensor; /* the DVL's noise */
    double model;  /* what the model's error has gained beyond the filter's prediction */
} ping_noise;

/* Estimates the DVL's noise on one axis from the innovations, and adds this one to their statistics. Waves, a jammed
 * plane or a fouled propeller make each innovation like the last. The sensor's noise does not, and so the two can be
 * told apart. `variance` is the filter's prediction for this innovation, and `configured` is the noise variance in the
 * settings. */
static ping_noise estimate_noise(pm_innovation_statistics *statistics, double innovation, double variance,
                                 double configured) {
    const double measured =
        larger(NOISE_SHARE * (statistics->variance - larger(statistics->autocovariance, 0)), MIN_NOISE);
    const double sensor = clamp(configured, measured, MAX_NOISE_RATIO * measured);
    const double motion =
        MOTION_SHARE * larger(statistics->autocovariance - CHANCE_CORRELATION * statistics->variance, 0);
    const double excess = innovation * innovation / (MODEL_ERROR_SIGMAS * MODEL_ERROR_SIGMAS) - variance - sensor;
    statistics->variance = blend(statistics->variance, innovation * innovation, AVERAGING_SHARE);
    statistics->autocovariance = blend(statistics->autocovariance, innovation * statistics->last_mps, AVERAGING_SHARE);
    statistics->last_mps = innovation;
    return (ping_noise){sensor, larger(motion, excess)};
}

/* Returns the ping's velocity less the velocity that the filters predict for its time. */
static vec ping_innovation(const pm_navigation *nav, const pm_snapshot *then, const axes *body, vec velocity) {
    const vec correction = pm_horizontal_correction(&nav->horizontal, pm_heading_vector(body));
    const vec innovation = sub(velocity, add(pm_motion_velocity(nav, &then->motion, body), correction));
    return sub(innovation, (vec){0, 0, axis_rate(&nav->depth.filter) + nav->dvl.depth_rate_bias_mps});
}

/* Updates and returns a heading that follows only the turns beyond a small dead band. Yawing in waves is correlated
 * with the waves' own velocity, and the filter would mistake that for a current along the track. */
static vec update_smooth_heading(pm_navigation *nav, const pm_navigation_inputs *in, vec heading) {
    const double dt = clamp(in->readings->dvl.time_s - nav->dvl_health.accepted_s, 0, HEADING_AVERAGING_S);
    const vec offset = sub(vec_of(nav->dvl.smooth_heading), heading);
    const double waves_mps = sqrt(nav->horizontal.error_variance[0] + nav->horizontal.error_variance[1]);
    const double dead_band =
        smaller(HEADING_DEAD_BAND_PER_WAVE * waves_mps / in->vehicle->speed_mps, MAX_HEADING_DEAD_BAND_RAD);
    const double keep = smaller(1 - dt / HEADING_AVERAGING_S, norm(offset) > dead_band ? dead_band / norm(offset) : 1);
    const vec smooth = add(heading, scale(keep, offset));
    vec_put(nav->dvl.smooth_heading, scale(1 / norm(smooth), smooth));
    return vec_of(nav->dvl.smooth_heading);
}

static void correct_depth_rate(pm_navigation *nav, const pm_navigation_config *config, double innovation) {
    pm_axis *depth = &nav->depth.filter;
    const ping_noise noise =
        estimate_noise(&nav->dvl.innovations[2], innovation, axis_rate_variance(depth), config->dvl_variance);
    depth->ff += noise.model;
    axis_measure_rate(depth, innovation, noise.sensor);
}

/* Estimates the bias of the pings' depth rate.
 * If they keep disagreeing with a healthy depth sensor, the DVL is misaligned. */
static void estimate_depth_rate_bias(pm_navigation *nav, const pm_navigation_inputs *in, double depth_rate_mps) {
    pm_dvl_state *dvl = &nav->dvl;
    const double rate = MISALIGNMENT_RATE * in->config->motion_noise.fast_decay;
    const double gap_s = in->readings->dvl.time_s - nav->dvl_health.accepted_s;
    const double descent_m = nav->depth.filter.value - dvl->depth_m;
    const int filter_settled = in->clock->mission_s * rate > MISALIGNMENT_RATE;
    if (filter_settled && nav->depth_status.trusted && nav->mode == PM_NAVIGATION_BOTTOM_LOCK) {
        const double excess_m = (depth_rate_mps - dvl->depth_rate_bias_mps) * gap_s - descent_m;
        dvl->depth_rate_bias_mps =
            limit(dvl->depth_rate_bias_mps + rate * excess_m, MAX_MISALIGNMENT_RAD * in->vehicle->speed_mps);
    } else if (nav->pressure_port.blocked) { /* the depth sensor was at fault after all */
        dvl->depth_rate_bias_mps = 0;
    }
    dvl->depth_m = nav->depth.filter.value;
}

/* Corrects the horizontal and the depth filter. Returns 0, having corrected nothing, if the ping is an outlier. */
static int correct_filters(pm_navigation *nav, const pm_navigation_inputs *in, const pm_snapshot *then,
                           const axes *body, vec innovation) {
    const pm_navigation_config *config = in->config;
    pm_horizontal_filter *filter = &nav->horizontal;
    const vec heading = pm_heading_vector(body), along[2] = {heading, to_starboard(heading)};
    const vec smooth_heading = update_smooth_heading(nav, in, heading);
    double row[2][PM_STATES], cross_covariance[2][PM_STATES], variance[2], innovations[2];
    for (int axis = 0; axis < 2; axis++) {
        pm_horizontal_velocity_row(pm_scaled_surge_mps(&then->motion) * dot(heading, body->x), smooth_heading, axis,
                                   row[axis]);
        variance[axis] = pm_horizontal_project(filter, row[axis], cross_covariance[axis]);
        innovations[axis] = dot(along[axis], innovation);
    }
    const double expected = larger(variance[0], variance[1]) + config->dvl_variance;
    if (!pm_health_gate(&nav->dvl_health, dot(innovation, innovation), expected, config->dvl_gate_mps, 1)) {
        return 0;
    }
    double covariance = 0; /* of the forward part with the starboard part */
    for (int j = 0; j < PM_STATES; j++) {
        covariance += row[1][j] * cross_covariance[0][j];
    }
    for (int axis = 0; axis < 2; axis++) {
        const int error = PM_SURGE_ERROR + axis;
        const ping_noise noise =
            estimate_noise(&nav->dvl.innovations[axis], innovations[axis], variance[axis], config->dvl_variance);
        const double total = variance[axis] + noise.model + noise.sensor;
        filter->covariance[error][error] += noise.model;
        cross_covariance[axis][error] += noise.model;
        pm_horizontal_update(filter, cross_covariance[axis], total, innovations[axis]);
        if (axis == 0) { /* the forward update has also changed the prediction of the starboard part */
            for (int j = 0; j < PM_STATES; j++) {
                cross_covariance[1][j] -= covariance / total * cross_covariance[0][j];
            }
            variance[1] -= covariance / total * covariance;
            innovations[1] -= covariance / total * innovations[0];
        }
    }
    correct_depth_rate(nav, config, innovation.z);
    return 1;
}

/* Returns which parts of a ping's correction are to reach the control law gradually. */
static pm_smoothing smoothing_for(const pm_navigation *nav, vec innovation) {
    if (nav->mode == PM_NAVIGATION_MODEL_ONLY) { /* bottom lock has just come back */
        return PM_SMOOTH_ALL;
    }
    const vec moved = {nav->horizontal.mean[PM_NORTH], nav->horizontal.mean[PM_EAST], 0};
    return dot(moved, moved) > OLDER_ERROR_S * OLDER_ERROR_S * dot(innovation, innovation) ? PM_SMOOTH_POSITION
                                                                                           : PM_SMOOTH_NOTHING;
}

/* A ping is compared with the attitude and the model as they were when it was measured. */
void pm_dvl_fuse(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    const pm_snapshot now = pm_snapshot_now(nav, in->clock->time_s);
    const pm_snapshot *then = pm_history_at(nav, &now, in->readings->dvl.time_s);
    if (!then) {
        return;
    }
    const axes body_then = axes_of(quat_of(then->attitude));
    const vec velocity = ping_velocity(in, then, &body_then);
    const vec innovation = ping_innovation(nav, then, &body_then, velocity);
    pm_horizontal_propagate(nav, in, body);
    if (pm_launch_test_hypotheses(nav, in, &body_then, velocity)) {
        pm_launch_switch_hypothesis(nav, in, body, velocity);
        accept_ping(nav, in, velocity.z);
    } else if (correct_filters(nav, in, then, &body_then, innovation)) {
        estimate_depth_rate_bias(nav, in, velocity.z);
        accept_ping(nav, in, velocity.z);
        pm_estimate_refresh(nav, body, smoothing_for(nav, innovation));
    }
}
