/* Dead reckoning, and the position fixes that correct it. A fix may be late, repeated or an outlier. */
#include "internal.h"

static const double GATE_SIGMAS = 5;
/* This share of a fix's variance is independent. The rest it shares with its neighbours, and does not average out. */
static const double INDEPENDENT_SHARE = 0.5;
/* Until the first fix, the start is taken to be known no better than this many times a fix's error. */
static const double START_ERROR_RATIO = 2;
/* Rejected fixes reset the position once this many have agreed for this long,
 * and none has been accepted for a while. */
static const int RESET_FIXES = 3;
static const double RESET_AGREEMENT_S = 3;
static const double RESET_UNAIDED_S = 10;
/* No error of heading or scale can cause a position error of more than this share of the distance run. */
static const double MAX_DRIFT_SHARE = 0.5;

void pm_dead_reckon(pm_navigation *nav, const pm_navigation_inputs *in, vec step_m) {
    pm_fix_state *state = &nav->fixes;
    const double now_s = in->clock->time_s;
    nav->position[0].value += step_m.x;
    nav->position[1].value += step_m.y;
    state->travelled_m[0] += step_m.x;
    state->travelled_m[1] += step_m.y;
    state->unaided_m += norm(step_m);
    if (now_s - state->trail[state->newest % PM_HISTORY].time_s >= in->config->trail_step_s) {
        state->newest++;
        state->trail[state->newest % PM_HISTORY] =
            (pm_trail_point){now_s, {state->travelled_m[0], state->travelled_m[1]}};
    }
}

/* Gives how far the vehicle has moved since `time_s`. Returns 0 if the trail does not go back so far. */
static int displacement_since(const pm_fix_state *state, double now_s, double time_s, vec *moved_m) {
    pm_trail_point later = {now_s, {state->travelled_m[0], state->travelled_m[1]}};
    *moved_m = (vec){0, 0, 0};
    for (uint32_t back = 0; back < PM_HISTORY && time_s < later.time_s; back++) {
        const pm_trail_point earlier = state->trail[(state->newest - back) % PM_HISTORY];
        if (isinf(earlier.time_s)) {
            return 1; /* the fix is from before launch */
        }
        const double share = time_s > earlier.time_s ? (later.time_s - time_s) / (later.time_s - earlier.time_s) : 1;
        moved_m->x += share * (later.travelled_m[0] - earlier.travelled_m[0]);
        moved_m->y += share * (later.travelled_m[1] - earlier.travelled_m[1]);
        later = earlier;
    }
    return time_s >= later.time_s;
}

/* Returns whether there is a fresh fix that can be used.
 * If so, gives the fix less the position at the fix's own time. */
static int fix_innovation(const pm_navigation *nav, const pm_navigation_inputs *in, vec *innovation) {
    const pm_readings *readings = in->readings;
    vec moved_m;
    if (!readings->fix.fresh || !readings->fix.valid ||
        !displacement_since(&nav->fixes, in->clock->time_s, readings->fix.time_s, &moved_m)) {
        return 0;
    }
    *innovation = (vec){readings->fix_m[0] + moved_m.x - nav->position[0].value,
                        readings->fix_m[1] + moved_m.y - nav->position[1].value, 0};
    return 1;
}

/* Notes that the fix has been used. */
static void accept_fix(pm_navigation *nav, const pm_navigation_inputs *in, vec innovation) {
    pm_fix_state *state = &nav->fixes;
    nav->estimate.fixes++;
    horizontal_put(nav->estimate.fix_miss_m, innovation);
    state->accepted_s = in->clock->time_s;
    horizontal_put(state->accepted_m, horizontal_of(in->readings->fix_m));
    state->unaided_m = 0;
    state->rejected = 0;
}

/* Moves the position to the fix, gives it the fix's error, and drops its correlation with the other states. */
static void reset_to_fix(pm_navigation *nav, const pm_navigation_inputs *in, vec innovation) {
    double (*p)[PM_STATES] = nav->horizontal.covariance;
    const double error_m = in->readings->fix_error_m;
    for (int i = 0; i < 2; i++) {
        const int position = PM_NORTH + i, shared = PM_FIX_NORTH + i;
        pm_horizontal_reset_state(&nav->horizontal, position, 0, error_m * error_m);
        pm_horizontal_reset_state(&nav->horizontal, shared, 0, 1);
        p[position][shared] = p[shared][position] = -sqrt(1 - INDEPENDENT_SHARE) * error_m;
        nav->position[i] = (pm_smoothed){.value = nav->position[i].value + (i ? innovation.y : innovation.x)};
    }
    accept_fix(nav, in, innovation);
}

void pm_fix_take_unfiltered(pm_navigation *nav, const pm_navigation_inputs *in) {
    vec innovation;
    if (fix_innovation(nav, in, &innovation)) {
        reset_to_fix(nav, in, innovation);
    }
}

/* Counts a rejected fix. Returns whether so many have now agreed with each other that the position must be wrong. */
static int count_rejected_fix(pm_fix_state *state, const pm_navigation_inputs *in, vec innovation) {
    const double now_s = in->clock->time_s;
    const double apart_m = norm(sub(innovation, horizontal_of(state->rejected_m)));
    const double agreement_m = in->config->fix_gate_m + GATE_SIGMAS * in->readings->fix_error_m;
    if (state->rejected == 0 || apart_m > larger(agreement_m, 0.5 * norm(innovation))) {
        state->rejected = 0;
        state->rejected_since_s = now_s;
    }
    state->rejected += state->rejected < RESET_FIXES;
    horizontal_put(state->rejected_m, innovation);
    return state->rejected >= RESET_FIXES && now_s - state->rejected_since_s >= RESET_AGREEMENT_S &&
           now_s - state->accepted_s >= RESET_UNAIDED_S;
}

/* Raises the variance of the scale and heading errors, after the position has proved far worse than its variance said.
 * It does nothing if no such error could have caused so large an innovation. */
static void inflate_calibration_variance(pm_navigation *nav, vec innovation) {
    if (norm(innovation) < MAX_DRIFT_SHARE * nav->fixes.unaided_m) {
        const double share = norm(innovation) / nav->fixes.unaided_m;
        for (int i = PM_DVL_SCALE; i <= PM_HEADING_COSINE; i++) {
            nav->horizontal.covariance[i][i] += 0.5 * share * share;
        }
    }
}

/* Resets the position to a fix that is outside the gate, if the fix is more likely to be right than the position is. */
static void handle_outlier(pm_navigation *nav, const pm_navigation_inputs *in, vec innovation) {
    const int start_is_uncertain = isinf(nav->fixes.accepted_s) && in->config->prior_variance[PM_NORTH] > 0;
    if (!start_is_uncertain) {
        if (!count_rejected_fix(&nav->fixes, in, innovation)) {
            return;
        }
        inflate_calibration_variance(nav, innovation);
    }
    reset_to_fix(nav, in, innovation);
    nav->events.estimate_jumped = 1;
}

/* Gives the measurement row for the north or the east part of a fix. An old fix has not seen the latest drift. */
static void fix_row(const pm_navigation *nav, const pm_navigation_inputs *in, int axis, double row[PM_STATES]) {
    for (int i = 0; i < PM_STATES; i++) {
        row[i] = 0;
    }
    row[PM_NORTH + axis] = 1;
    row[PM_FIX_NORTH + axis] = sqrt(1 - INDEPENDENT_SHARE) * in->readings->fix_error_m;
    if (nav->mode == PM_NAVIGATION_MODEL_ONLY) {
        row[PM_CURRENT_NORTH + axis] = smaller(in->readings->fix.time_s - in->clock->time_s, 0);
    }
}

/* Returns whether the innovation is inside the gate. The gate is an ellipse, because a compass causes an error across
 * the track and hardly any along it. */
static int inside_gate(const pm_horizontal_filter *filter, const pm_navigation_inputs *in, vec innovation,
                       double drift_variance) {
    const double least_m = in->config->fix_gate_m / GATE_SIGMAS, error_m = in->readings->fix_error_m;
    const double added = drift_variance + error_m * error_m + least_m * least_m;
    const double north = filter->covariance[PM_NORTH][PM_NORTH] + added,
                 east = filter->covariance[PM_EAST][PM_EAST] + added;
    const double both = filter->covariance[PM_NORTH][PM_EAST], x = innovation.x, y = innovation.y;
    return east * x * x - 2 * both * x * y + north * y * y <= GATE_SIGMAS * GATE_SIGMAS * (north * east - both * both);
}

void pm_fix_fuse(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    pm_horizontal_filter *filter = &nav->horizontal;
    const pm_fix_state *state = &nav->fixes;
    const pm_readings *readings = in->readings;
    vec innovation;
    /* A receiver that has gone under water repeats its last position. */
    if (!fix_innovation(nav, in, &innovation) ||
        (readings->fix_m[0] == state->accepted_m[0] && readings->fix_m[1] == state->accepted_m[1])) {
        return;
    }
    pm_horizontal_propagate(nav, in, body);
    const double variance = readings->fix_error_m * readings->fix_error_m;
    const double drift_m = in->config->drift_per_m * state->unaided_m;
    /* Drift adds up along the track, from one fix to the next, as white noise would not. */
    const double drift_variance = drift_m * (drift_m + 2 * sqrt(variance)) +
                                  (isinf(state->accepted_s) ? START_ERROR_RATIO * START_ERROR_RATIO * variance : 0);
    if (!inside_gate(filter, in, innovation, drift_variance)) {
        handle_outlier(nav, in, innovation);
        return;
    }
    const double current_mps[2] = {filter->mean[PM_CURRENT_NORTH], filter->mean[PM_CURRENT_EAST]};
    filter->covariance[PM_NORTH][PM_NORTH] += drift_variance;
    filter->covariance[PM_EAST][PM_EAST] += drift_variance;
    for (int axis = 0; axis < 2; axis++) {
        double row[PM_STATES];
        fix_row(nav, in, axis, row);
        const int shared = PM_FIX_NORTH + axis, current = PM_CURRENT_NORTH + axis;
        const double expected = filter->mean[PM_NORTH + axis] + row[shared] * filter->mean[shared] +
                                row[current] * (filter->mean[current] - current_mps[axis]);
        pm_horizontal_measure(filter, row, INDEPENDENT_SHARE * variance,
                              (axis ? innovation.y : innovation.x) - expected);
    }
    accept_fix(nav, in, innovation);
    pm_estimate_refresh(nav, body, PM_SMOOTH_ALL);
}
