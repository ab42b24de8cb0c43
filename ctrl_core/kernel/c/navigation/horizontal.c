/* The horizontal Kalman filter: the dynamics of its states, and the arithmetic of an update.
 *
 *     velocity = the model's + its surge and sway errors + the current     (what a ping measures)
 *     d position/dt = gain velocity,    gain = 1 + scale + i (bias + sine sin(heading) + cosine cos(heading))
 *
 * The gain is a complex number, so a heading error of any size is linear in the states. The means advance every tick.
 * The covariance is propagated at a ping, at a fix, or a few times a second. */
#include "internal.h"

#include <string.h>

_Static_assert(PM_EAST == PM_NORTH + 1 && PM_SWAY_ERROR == PM_SURGE_ERROR + 1 &&
                   PM_CURRENT_EAST == PM_CURRENT_NORTH + 1 && PM_FIX_EAST == PM_FIX_NORTH + 1,
               "the second state of a pair is indexed as the first plus one");
_Static_assert(PM_SURGE_ERROR == PM_EAST + 1 && PM_HEADING_COSINE == PM_FIX_NORTH - 1 && PM_STATES == PM_FIX_EAST + 1,
               "the states from PM_SURGE_ERROR to PM_HEADING_COSINE are all those that move the position");

/* The model's errors are averaged over this time, which is longer than a wave, to see whether they persist. */
static const double ERROR_AVERAGING_S = 20;
/* A persistent shortfall of this share of the cruising speed halves the rate at which the surge error decays. */
static const double HALF_DECAY_SHORTFALL = 0.05;
/* A persistent sway error is a change of current, and moves into that state in about this time. */
static const double SWAY_TO_CURRENT_S = 200;
/* At the surface the hull makes waves and the propeller draws air: surge is wrong by this share, for this long. */
static const double AFLOAT_SURGE_ERROR = 0.3;
static const double AFLOAT_CORRELATION_S = 30;
/* While the vehicle speeds up or slows down, surge is wrong by this share of the change that is yet to come. */
static const double ACCELERATING_SURGE_ERROR = 0.03;
/* The correlation time of the error that fixes share. */
static const double FIX_CORRELATION_S = 100;

void pm_horizontal_reset_state(pm_horizontal_filter *filter, int state, double mean, double variance) {
    for (int j = 0; j < PM_STATES; j++) {
        filter->covariance[state][j] = filter->covariance[j][state] = 0;
    }
    filter->mean[state] = mean;
    filter->covariance[state][state] = variance;
}

vec pm_horizontal_correction(const pm_horizontal_filter *filter, vec heading) {
    const double *mean = filter->mean;
    return add(complex_product(heading, (vec){mean[PM_SURGE_ERROR], mean[PM_SWAY_ERROR], 0}),
               (vec){mean[PM_CURRENT_NORTH], mean[PM_CURRENT_EAST], 0});
}

vec pm_horizontal_calibration(const pm_horizontal_filter *filter, vec heading) {
    const double *mean = filter->mean;
    return (vec){1 + mean[PM_DVL_SCALE],
                 mean[PM_HEADING_BIAS] + mean[PM_HEADING_SINE] * heading.y + mean[PM_HEADING_COSINE] * heading.x, 0};
}

/* Returns the rate at which the surge error decays, per second. An error that persists while this state decays ends up
 * in the current. Much can slow a vehicle for good, so the decay is slower while the DVL shows a lasting shortfall. */
static double surge_error_decay(const pm_navigation *nav, const pm_navigation_inputs *in) {
    const double usual = in->config->motion_noise.fast_decay;
    const double decay = pm_afloat(nav, in) ? smaller(usual, 1 / AFLOAT_CORRELATION_S) : usual;
    if (nav->mode == PM_NAVIGATION_MODEL_ONLY || nav->horizontal.mean_error_mps[0] >= 0) {
        return decay;
    }
    const double shortfall = nav->horizontal.mean_error_mps[0] / (HALF_DECAY_SHORTFALL * in->vehicle->speed_mps);
    return decay / (1 + shortfall * shortfall);
}

void pm_horizontal_advance(pm_navigation *nav, const pm_navigation_inputs *in) {
    pm_horizontal_filter *filter = &nav->horizontal;
    const double dt = in->clock->step_s;
    filter->mean[PM_SURGE_ERROR] /= 1 + dt * surge_error_decay(nav, in);
    filter->mean[PM_SWAY_ERROR] /= 1 + dt * in->config->motion_noise.fast_decay;
    filter->pending_s += dt;
}

/* Gives the derivative of the position's rate with respect to each state that moves the position. */
static void position_jacobian(const pm_navigation *nav, const axes *body, vec jacobian[PM_STATES]) {
    const vec heading = pm_heading_vector(body), gain = pm_horizontal_calibration(&nav->horizontal, heading);
    const vec velocity = add(vec_of(nav->model_velocity_mps), pm_horizontal_correction(&nav->horizontal, heading));
    jacobian[PM_SURGE_ERROR] = complex_product(gain, heading);
    jacobian[PM_SWAY_ERROR] = to_starboard(jacobian[PM_SURGE_ERROR]);
    jacobian[PM_CURRENT_NORTH] = gain;
    jacobian[PM_CURRENT_EAST] = to_starboard(gain);
    jacobian[PM_SPEED_SCALE] = scale(pm_scaled_surge_mps(&nav->motion), complex_product(gain, body->x));
    jacobian[PM_DVL_SCALE] = velocity;
    jacobian[PM_HEADING_BIAS] = to_starboard(velocity);
    jacobian[PM_HEADING_SINE] = scale(heading.y, jacobian[PM_HEADING_BIAS]);
    jacobian[PM_HEADING_COSINE] = scale(heading.x, jacobian[PM_HEADING_BIAS]);
}

/* Replaces P with F P F', where F is the identity except for the two rows of position. */
static void propagate_position(pm_horizontal_filter *filter, const vec jacobian[PM_STATES], double dt) {
    double (*p)[PM_STATES] = filter->covariance;
    double north[PM_STATES], east[PM_STATES]; /* copies, so that they can stay in registers */
    memcpy(north, p[PM_NORTH], sizeof north);
    memcpy(east, p[PM_EAST], sizeof east);
    for (int k = PM_SURGE_ERROR; k <= PM_HEADING_COSINE; k++) {
        for (int j = 0; j < PM_STATES; j++) {
            north[j] += dt * jacobian[k].x * p[k][j];
            east[j] += dt * jacobian[k].y * p[k][j];
        }
    }
    for (int k = PM_SURGE_ERROR; k <= PM_HEADING_COSINE; k++) {
        north[PM_NORTH] += dt * jacobian[k].x * north[k];
        north[PM_EAST] += dt * jacobian[k].y * north[k];
        east[PM_EAST] += dt * jacobian[k].y * east[k];
    }
    east[PM_NORTH] = north[PM_EAST];
    for (int j = 0; j < PM_STATES; j++) {
        p[PM_NORTH][j] = p[j][PM_NORTH] = north[j];
        p[PM_EAST][j] = p[j][PM_EAST] = east[j];
    }
}

/* Scales the covariance for a state that has decayed to the share `keep` of itself. */
static void decay_covariance(pm_horizontal_filter *filter, int state, double keep) {
    for (int j = 0; j < PM_STATES; j++) {
        filter->covariance[state][j] *= keep;
        filter->covariance[j][state] *= keep;
    }
}

/* Returns the further variance that the surge error gains in a second, while the speed changes or at the surface. */
static double extra_surge_noise(const pm_navigation *nav, const pm_navigation_inputs *in) {
    const double steady_mps = nav->shaft_rps / in->vehicle->propeller_rev_per_m;
    const double accelerating = ACCELERATING_SURGE_ERROR * (steady_mps - nav->motion.propelled_mps);
    const double afloat = pm_afloat(nav, in) ? AFLOAT_SURGE_ERROR * nav->motion.propelled_mps : 0;
    return 2 *
           (accelerating * accelerating * in->config->motion_noise.fast_decay + afloat * afloat / AFLOAT_CORRELATION_S);
}

static void add_process_noise(pm_navigation *nav, const pm_navigation_inputs *in, vec heading, double dt) {
    const pm_navigation_config *config = in->config;
    pm_horizontal_filter *filter = &nav->horizontal;
    double (*p)[PM_STATES] = filter->covariance;
    const double *noise =
        nav->mode == PM_NAVIGATION_BOTTOM_LOCK ? config->process_noise : config->unaided_process_noise;
    for (int i = 0; i < PM_STATES; i++) {
        p[i][i] += dt * noise[i];
    }
    p[PM_SURGE_ERROR][PM_SURGE_ERROR] += dt * extra_surge_noise(nav, in);
    /* The errors are as large as they have lately been seen to be, in waves say, or as a tight turn makes them. */
    const double swing_mps = nav->estimate.rate_radps[2] * in->vehicle->length_m;
    const double turning_mps = swing_mps * swing_mps / in->vehicle->speed_mps;
    for (int i = 0; i < 2; i++) {
        const double variance = larger(filter->error_variance[i], turning_mps * turning_mps);
        const double extra = 2 * config->motion_noise.fast_decay * variance - noise[PM_SURGE_ERROR + i];
        p[PM_SURGE_ERROR + i][PM_SURGE_ERROR + i] += dt * larger(extra, 0);
    }

    const vec change = scale(filter->mean_error_mps[1], to_starboard(heading));
    const double share = dt / SWAY_TO_CURRENT_S;
    p[PM_CURRENT_NORTH][PM_CURRENT_NORTH] += share * change.x * change.x;
    p[PM_CURRENT_EAST][PM_CURRENT_EAST] += share * change.y * change.y;
    p[PM_CURRENT_NORTH][PM_CURRENT_EAST] += share * change.x * change.y;
    p[PM_CURRENT_EAST][PM_CURRENT_NORTH] = p[PM_CURRENT_NORTH][PM_CURRENT_EAST];
}

void pm_horizontal_propagate(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    pm_horizontal_filter *filter = &nav->horizontal;
    const double dt = filter->pending_s, fix_keep = 1 / (1 + dt / FIX_CORRELATION_S);
    vec jacobian[PM_STATES];
    filter->pending_s = 0;
    position_jacobian(nav, body, jacobian);
    propagate_position(filter, jacobian, dt);
    decay_covariance(filter, PM_SURGE_ERROR, 1 / (1 + dt * surge_error_decay(nav, in)));
    decay_covariance(filter, PM_SWAY_ERROR, 1 / (1 + dt * in->config->motion_noise.fast_decay));
    for (int i = 0; i < 2 && nav->estimate.fixes > 0; i++) {
        decay_covariance(filter, PM_FIX_NORTH + i, fix_keep);
        filter->mean[PM_FIX_NORTH + i] *= fix_keep;
        filter->covariance[PM_FIX_NORTH + i][PM_FIX_NORTH + i] += 1 - fix_keep * fix_keep;
    }
    for (int i = 0; i < 2; i++) {
        const double deviation = filter->mean[PM_SURGE_ERROR + i] - filter->mean_error_mps[i];
        const double share = dt / (dt + ERROR_AVERAGING_S);
        filter->mean_error_mps[i] += share * deviation;
        filter->error_variance[i] = blend(filter->error_variance[i], deviation * deviation, share);
    }
    add_process_noise(nav, in, pm_heading_vector(body), dt);
}

void pm_horizontal_turn(pm_horizontal_filter *filter, quat turn) {
    double (*p)[PM_STATES] = filter->covariance;
    const vec by = axes_of(turn).x;
    const vec current = complex_product(by, (vec){filter->mean[PM_CURRENT_NORTH], filter->mean[PM_CURRENT_EAST], 0});
    filter->mean[PM_CURRENT_NORTH] = current.x;
    filter->mean[PM_CURRENT_EAST] = current.y;
    for (int j = 0; j < PM_STATES; j++) {
        const vec column = complex_product(by, (vec){p[PM_CURRENT_NORTH][j], p[PM_CURRENT_EAST][j], 0});
        p[PM_CURRENT_NORTH][j] = column.x;
        p[PM_CURRENT_EAST][j] = column.y;
    }
    for (int j = 0; j < PM_STATES; j++) {
        const vec row = complex_product(by, (vec){p[j][PM_CURRENT_NORTH], p[j][PM_CURRENT_EAST], 0});
        p[j][PM_CURRENT_NORTH] = row.x;
        p[j][PM_CURRENT_EAST] = row.y;
    }
    /* Either the old heading or the new one is wrong, and only a fix can say which. */
    p[PM_DVL_SCALE][PM_DVL_SCALE] += (1 - by.x) * (1 - by.x);
    p[PM_HEADING_BIAS][PM_HEADING_BIAS] += by.y * by.y;
}

void pm_horizontal_velocity_row(double scaled_surge_mps, vec heading, int axis, double row[PM_STATES]) {
    const vec along = axis ? to_starboard(heading) : heading;
    for (int i = 0; i < PM_STATES; i++) {
        row[i] = 0;
    }
    row[PM_SURGE_ERROR + axis] = 1;
    row[PM_CURRENT_NORTH] = along.x;
    row[PM_CURRENT_EAST] = along.y;
    row[PM_SPEED_SCALE] = axis ? 0 : scaled_surge_mps;
}

double pm_horizontal_project(const pm_horizontal_filter *filter, const double row[PM_STATES],
                             double cross_covariance[PM_STATES]) {
    double sum[PM_STATES] = {0}, variance = 0;
    for (int k = 0; k < PM_STATES; k++) {
        if (row[k] == 0) {
            continue;
        }
        for (int j = 0; j < PM_STATES; j++) {
            sum[j] += row[k] * filter->covariance[k][j];
        }
    }
    for (int j = 0; j < PM_STATES; j++) {
        cross_covariance[j] = sum[j];
        variance += row[j] * sum[j];
    }
    return variance;
}

void pm_horizontal_update(pm_horizontal_filter *filter, const double cross_covariance[PM_STATES], double variance,
                          double innovation) {
    /* Scaling both factors alike keeps the covariance symmetric. */
    const double per_deviation = 1 / sqrt(variance);
    double factor[PM_STATES];
    for (int j = 0; j < PM_STATES; j++) {
        factor[j] = cross_covariance[j] * per_deviation;
    }
    for (int i = 0; i < PM_STATES; i++) {
        filter->mean[i] += factor[i] * per_deviation * innovation;
        for (int j = 0; j < PM_STATES; j++) {
            filter->covariance[i][j] -= factor[i] * factor[j];
        }
    }
}

void pm_horizontal_measure(pm_horizontal_filter *filter, const double row[PM_STATES], double noise, double innovation) {
    double cross_covariance[PM_STATES];
    const double variance = pm_horizontal_project(filter, row, cross_covariance);
    pm_horizontal_update(filter, cross_covariance, variance + noise, innovation);
}
