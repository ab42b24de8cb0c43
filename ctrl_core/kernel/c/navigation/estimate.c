/* From the filter's states to the estimate that the control law steers by.
 * The filter applies a fix at once. The law is given it gradually, so that the planes do not jump. */
#include "internal.h"

#include <string.h>

_Static_assert(sizeof((pm_estimate *)0)->learnt == (PM_HEADING_COSINE - PM_SPEED_SCALE + 1) * sizeof(double) &&
                   PM_DVL_SCALE == PM_SPEED_SCALE + 1 && PM_HEADING_BIAS == PM_SPEED_SCALE + 2 &&
                   PM_HEADING_SINE == PM_SPEED_SCALE + 3,
               "`learnt` is a copy of the five calibration states, and recordings depend on their order");

/* The radius that holds 95 % of a normal error, over its largest standard deviation, is close to
 * R95_0 + R95_2 ratio^2 + R95_3 ratio^3, where ratio is the smallest standard deviation over the largest. */
static const double R95_0 = 1.960, R95_2 = 0.118, R95_3 = 0.372;
/* A smaller correction is not worth holding back, and would decay into subnormal numbers, which are slow. */
static const double NEGLIGIBLE = 1e-12;

/* Sets a new value. With `gradually`, the change is held back for release_correction. */
static void set_value(pm_smoothed *smoothed, double value, int gradually) {
    if (gradually) {
        smoothed->pending[0] += value - smoothed->value;
        smoothed->pending[1] += value - smoothed->value;
    }
    smoothed->value = value;
}

void pm_estimate_refresh(pm_navigation *nav, const axes *body, pm_smoothing smoothing) {
    double *mean = nav->horizontal.mean;
    const vec heading = pm_heading_vector(body), gain = pm_horizontal_calibration(&nav->horizontal, heading);
    const vec model = pm_motion_velocity(nav, &nav->motion, body);
    const vec velocity = complex_product(gain, add(model, pm_horizontal_correction(&nav->horizontal, heading)));
    const vec current = complex_product(gain, (vec){mean[PM_CURRENT_NORTH], mean[PM_CURRENT_EAST], 0});
    vec_put(nav->model_velocity_mps, model);
    for (int i = 0; i < 2; i++) {
        set_value(&nav->position[i], nav->position[i].value + mean[PM_NORTH + i], smoothing != PM_SMOOTH_NOTHING);
        set_value(&nav->velocity[i], i ? velocity.y : velocity.x, smoothing == PM_SMOOTH_ALL);
        set_value(&nav->current[i], i ? current.y : current.x, smoothing == PM_SMOOTH_ALL);
        set_value(&nav->calibration[i], i ? gain.y : gain.x, smoothing == PM_SMOOTH_ALL);
        mean[PM_NORTH + i] = 0;
    }
}

/* Releases a share of the pending correction, and returns the value that the law is to see. Two lags in series keep the
 * value's rate continuous. The first lag moves by `max_change` at most. */
static double release_correction(pm_smoothed *smoothed, double share, double max_change) {
    double *pending = smoothed->pending;
    if (fabs(pending[0]) + fabs(pending[1]) < NEGLIGIBLE) {
        return smoothed->value;
    }
    pending[0] -= limit(share * pending[0], max_change);
    pending[1] = blend(pending[1], pending[0], share);
    return smoothed->value - pending[1];
}

/* Returns the attitude with its heading turned by the angle of a complex gain. */
static quat calibrated_attitude(quat attitude, double real, double imaginary) {
    if (imaginary == 0) {
        return attitude;
    }
    const double size = sqrt(real * real + imaginary * imaginary);
    const quat turn = real > 0 ? (quat){size + real, 0, 0, imaginary} : (quat){imaginary, 0, 0, size - real};
    return product(unit_quat(turn), attitude);
}

/* Writes the position's uncertainty and its 95 % error radius. */
static void publish_uncertainty(pm_navigation *nav, const pm_navigation_config *config) {
    const pm_horizontal_filter *filter = &nav->horizontal;
    const double north = filter->covariance[PM_NORTH][PM_NORTH], east = filter->covariance[PM_EAST][PM_EAST];
    const double north_east = filter->covariance[PM_NORTH][PM_EAST];
    const double drift_m = config->drift_per_m * nav->fixes.unaided_m;
    /* The covariance's eigenvalues are mean + spread and mean - spread. */
    const double mean = 0.5 * (north + east + drift_m * drift_m);
    const double spread = sqrt(0.25 * (north - east) * (north - east) + north_east * north_east);
    const double ratio2 = mean > spread ? (mean - spread) / (mean + spread) : 0;
    const vec pending = {nav->position[0].pending[1], nav->position[1].pending[1], 0};
    nav->estimate.uncertainty_m = sqrt(north + east) + drift_m;
    nav->estimate.stated_m = sqrt(mean + spread) * (R95_0 + ratio2 * (R95_2 + R95_3 * sqrt(ratio2))) + norm(pending);
}

void pm_estimate_publish(pm_navigation *nav, const pm_navigation_inputs *in) {
    pm_estimate *estimate = &nav->estimate;
    const double dt = in->clock->step_s;
    const double share = in->law_running ? dt / (dt + in->config->correction_s) : 1;
    const double max_move_m = in->law_running ? dt * in->vehicle->speed_mps : INFINITY;
    double gain[2];
    for (int i = 0; i < 2; i++) {
        estimate->position_m[i] = release_correction(&nav->position[i], share, max_move_m);
        estimate->velocity_mps[i] = release_correction(&nav->velocity[i], share, INFINITY);
        estimate->current_mps[i] = release_correction(&nav->current[i], share, INFINITY);
        gain[i] = release_correction(&nav->calibration[i], share, INFINITY);
    }
    quat_put(estimate->attitude, calibrated_attitude(quat_of(nav->attitude.quaternion), gain[0], gain[1]));
    memcpy(estimate->learnt, &nav->horizontal.mean[PM_SPEED_SCALE], sizeof estimate->learnt);
    publish_uncertainty(nav, in->config);
}

int pm_estimate_is_finite(const pm_estimate *estimate) {
    const double *q = estimate->attitude;
    const vec sum = add(add(vec_of(estimate->position_m), vec_of(estimate->velocity_mps)),
                        add(vec_of(estimate->rate_radps), vec_of(q)));
    return isfinite(dot(sum, sum) + q[3] + estimate->current_mps[0] + estimate->current_mps[1]);
}
