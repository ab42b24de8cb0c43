/* From the filter's states to the estimate that the control law steers by.
 * The filter takes a fix at once. The law is shown it gradually, so that the planes do not jump. */
#include "internal.h"

#include <string.h>

/* The radius that holds 95 % of a normal error, over its largest standard deviation, is close to
 * LINE + ROUNDER ratio^2 + ROUND ratio^3, where ratio is the smallest standard deviation over the largest. */
static const double LINE = 1.960, ROUNDER = 0.118, ROUND = 0.372;
/* Less than this is no longer worth withholding, and would in the end be slow to compute with. */
static const double NEGLIGIBLE = 1e-12;

static void change(pm_eased *eased, double value, int withhold) {
    if (withhold) {
        eased->withheld[0] += value - eased->value;
        eased->withheld[1] += value - eased->value;
    }
    eased->value = value;
}

/* Call whenever the states have moved. `easing` says what to withhold of the difference. */
void pm_refresh(pm_kernel *kernel, const axes *body, pm_easing easing) {
    pm_navigation_state *state = &kernel->navigation;
    double *mean = state->track.mean;
    const vec nose = pm_nose(body), gain = pm_track_gain(&state->track, nose);
    const vec model = pm_model_velocity(kernel, &state->motion, body);
    const vec velocity = pm_swing(gain, add(model, pm_track_errors(&state->track, nose)));
    const vec current = pm_swing(gain, (vec){mean[PM_CURRENT_NORTH], mean[PM_CURRENT_EAST], 0});
    vec_put(state->model_velocity_mps, model);
    for (int i = 0; i < 2; i++) {
        change(&state->place[i], state->place[i].value + mean[PM_NORTH + i], easing >= PM_EASE_PLACE);
        change(&state->velocity[i], i ? velocity.y : velocity.x, easing == PM_EASE_ALL);
        change(&state->current[i], i ? current.y : current.x, easing == PM_EASE_ALL);
        change(&state->gain[i], i ? gain.y : gain.x, easing == PM_EASE_ALL);
        mean[PM_NORTH + i] = 0;
    }
}

/* Two lags in a row let a jump out with no kink. The first moves by `most` at most. */
static double show(pm_eased *eased, double share, double most) {
    double *withheld = eased->withheld;
    if (fabs(withheld[0]) + fabs(withheld[1]) < NEGLIGIBLE) {
        return eased->value;
    }
    withheld[0] -= limit(share * withheld[0], most);
    withheld[1] = blend(withheld[1], withheld[0], share);
    return eased->value - withheld[1];
}

/* The attitude with its heading turned by the angle of `gain`. */
static quat corrected(quat sensed, double real, double imaginary) {
    if (imaginary == 0) {
        return sensed;
    }
    const double size = sqrt(real * real + imaginary * imaginary);
    const quat turn = real > 0 ? (quat){size + real, 0, 0, imaginary} : (quat){imaginary, 0, 0, size - real};
    return product(unit_quat(turn), sensed);
}

static void state_uncertainty(pm_kernel *kernel) {
    const pm_navigation_state *state = &kernel->navigation;
    pm_estimate *estimate = &kernel->out.estimate;
    const double north = state->track.covariance[PM_NORTH][PM_NORTH], east = state->track.covariance[PM_EAST][PM_EAST];
    const double both = state->track.covariance[PM_NORTH][PM_EAST];
    const double drift_m = kernel->config.navigation.drift_per_m * state->fixes.unaided_m;
    const double mean = 0.5 * (north + east + drift_m * drift_m);
    const double apart = sqrt(0.25 * (north - east) * (north - east) + both * both);
    const double ratio2 = mean > apart ? (mean - apart) / (mean + apart) : 0;
    const vec withheld = {state->place[0].withheld[1], state->place[1].withheld[1], 0};
    estimate->uncertainty_m = sqrt(north + east) + drift_m;
    estimate->stated_m = sqrt(mean + apart) * (LINE + ratio2 * (ROUNDER + ROUND * sqrt(ratio2))) + norm(withheld);
}

void pm_publish(pm_kernel *kernel) {
    pm_navigation_state *state = &kernel->navigation;
    pm_estimate *estimate = &kernel->out.estimate;
    const int steering = kernel->law_running;
    const double share = steering ? kernel->step_s / (kernel->step_s + kernel->config.navigation.easing_s) : 1;
    const double most_m = steering ? kernel->step_s * kernel->config.speed_mps : INFINITY;
    double gain[2];
    for (int i = 0; i < 2; i++) {
        estimate->position_m[i] = show(&state->place[i], share, most_m);
        estimate->velocity_mps[i] = show(&state->velocity[i], share, INFINITY);
        estimate->current_mps[i] = show(&state->current[i], share, INFINITY);
        gain[i] = show(&state->gain[i], share, INFINITY);
    }
    quat_put(estimate->attitude, corrected(quat_of(state->attitude.sensed), gain[0], gain[1]));
    memcpy(estimate->learnt, &state->track.mean[PM_SPEED_SCALE], sizeof estimate->learnt);
    state_uncertainty(kernel);
}
