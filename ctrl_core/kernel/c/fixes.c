/* Dead reckoning's trail, and the fixes that correct it: late ones, stale ones and wild ones. */
#include "internal.h"

static const double GATE_SIGMAS = 5;
/* This share of a fix's variance is its own. The rest it shares with its neighbours, and does not average out. */
static const double OWN_SHARE = 0.5;
/* Until the first fix, the start is taken to be known no better than this many fixes' errors. */
static const double START_ERRORS = 2;
/* Refused fixes win once this many have agreed for this long, while none has been accepted for a while. */
static const int RIVALS = 3;
static const double RIVALRY_S = 3;
static const double TRUSTED_S = 10;
/* No error of heading or scale is worth more than this share of the distance. */
static const double WORST_DRIFT = 0.5;

void pm_fixes_reset(pm_kernel *kernel) {
    pm_fix_state *state = &kernel->navigation.fixes;
    state->accepted_s = -INFINITY;
    state->accepted_m[0] = NAN;
    for (int i = 0; i < PM_HISTORY; i++) {
        state->trail[i].time_s = -INFINITY;
    }
}

void pm_reckon(pm_kernel *kernel, vec step_m) {
    pm_fix_state *state = &kernel->navigation.fixes;
    const double now_s = kernel->out.status.time_s;
    kernel->navigation.place[0].value += step_m.x;
    kernel->navigation.place[1].value += step_m.y;
    state->run_m[0] += step_m.x;
    state->run_m[1] += step_m.y;
    state->unaided_m += norm(step_m);
    if (now_s - state->trail[state->newest % PM_HISTORY].time_s >= kernel->config.navigation.trail_step_s) {
        state->trail[++state->newest % PM_HISTORY] = (pm_trail_mark){now_s, {state->run_m[0], state->run_m[1]}};
    }
}

/* How far the vehicle has come since `time_s`. Returns 0 if that is further back than the trail goes. */
static int run_since(const pm_kernel *kernel, double time_s, vec *run_m) {
    const pm_fix_state *state = &kernel->navigation.fixes;
    pm_trail_mark later = {kernel->out.status.time_s, {state->run_m[0], state->run_m[1]}};
    *run_m = (vec){0, 0, 0};
    for (uint32_t back = 0; back < PM_HISTORY && time_s < later.time_s; back++) {
        const pm_trail_mark earlier = state->trail[(state->newest - back) % PM_HISTORY];
        if (isinf(earlier.time_s)) {
            return 1; /* from before launch */
        }
        const double share = time_s > earlier.time_s ? (later.time_s - time_s) / (later.time_s - earlier.time_s) : 1;
        run_m->x += share * (later.run_m[0] - earlier.run_m[0]);
        run_m->y += share * (later.run_m[1] - earlier.run_m[1]);
        later = earlier;
    }
    return time_s >= later.time_s;
}

/* Takes a waiting fix, and returns whether it can be used. If so, gives how it misses the place of its own time. */
static int hear_fix(pm_kernel *kernel, vec *miss) {
    pm_inputs *in = &kernel->in;
    const pm_eased *place = kernel->navigation.place;
    const int waiting = in->fix.fresh && in->fix.valid;
    vec run_m;
    in->fix.fresh = 0;
    if (!waiting || !run_since(kernel, in->fix.time_s, &run_m)) {
        return 0;
    }
    *miss = (vec){in->fix_m[0] + run_m.x - place[0].value, in->fix_m[1] + run_m.y - place[1].value, 0};
    return 1;
}

static void accept(pm_kernel *kernel, vec miss) {
    pm_fix_state *state = &kernel->navigation.fixes;
    pm_estimate *estimate = &kernel->out.estimate;
    estimate->fixes++;
    estimate->fix_miss_m[0] = miss.x;
    estimate->fix_miss_m[1] = miss.y;
    state->accepted_s = kernel->out.status.time_s;
    state->accepted_m[0] = kernel->in.fix_m[0];
    state->accepted_m[1] = kernel->in.fix_m[1];
    state->unaided_m = 0;
    state->rivals = 0;
}

/* The position becomes the fix's, errors and all, and whatever it had to do with the other states is forgotten. */
static void move_to_fix(pm_kernel *kernel, vec miss) {
    pm_navigation_state *state = &kernel->navigation;
    double (*p)[PM_STATES] = state->track.covariance;
    const double error_m = kernel->in.fix_error_m;
    for (int i = 0; i < 2; i++) {
        const int place = PM_NORTH + i, shared = PM_FIX_NORTH + i;
        pm_track_restart(&state->track, place, 0, error_m * error_m);
        pm_track_restart(&state->track, shared, 0, 1);
        p[place][shared] = p[shared][place] = -sqrt(1 - OWN_SHARE) * error_m;
        state->place[i] = (pm_eased){.value = state->place[i].value + (i ? miss.y : miss.x)};
    }
    accept(kernel, miss);
}

void pm_take_fix(pm_kernel *kernel) {
    vec miss;
    if (hear_fix(kernel, &miss)) {
        move_to_fix(kernel, miss);
    }
}

/* Whether a refused fix completes a run that cannot all be wild. Then it is the position that is wrong. */
static int rivals_win(pm_kernel *kernel, vec miss) {
    pm_fix_state *state = &kernel->navigation.fixes;
    const double now_s = kernel->out.status.time_s;
    const double apart_m = norm(sub(miss, (vec){state->rival_m[0], state->rival_m[1], 0}));
    const double agreement_m = kernel->config.navigation.fix_gate_m + GATE_SIGMAS * kernel->in.fix_error_m;
    if (state->rivals == 0 || apart_m > larger(agreement_m, 0.5 * norm(miss))) {
        state->rivals = 0;
        state->rival_s = now_s;
    }
    state->rivals += state->rivals < RIVALS;
    state->rival_m[0] = miss.x;
    state->rival_m[1] = miss.y;
    return state->rivals >= RIVALS && now_s - state->rival_s >= RIVALRY_S && now_s - state->accepted_s >= TRUSTED_S;
}

/* A position that proves far worse than was stated may mean sensors that are too, unless no heading or scale could
 * have made such a miss. */
static void doubt_sensors(pm_kernel *kernel, vec miss) {
    pm_navigation_state *state = &kernel->navigation;
    if (norm(miss) < WORST_DRIFT * state->fixes.unaided_m) {
        const double share = norm(miss) / state->fixes.unaided_m;
        for (int i = PM_DVL_SCALE; i <= PM_HEADING_COSINE; i++) {
            state->track.covariance[i][i] += 0.5 * share * share;
        }
    }
}

/* The slopes of the north or east part of a fix. The older it is, the less it has seen of the current. */
static void fix_row(const pm_kernel *kernel, int axis, double row[PM_STATES]) {
    for (int i = 0; i < PM_STATES; i++) {
        row[i] = 0;
    }
    row[PM_NORTH + axis] = 1;
    row[PM_FIX_NORTH + axis] = sqrt(1 - OWN_SHARE) * kernel->in.fix_error_m;
    if (kernel->navigation.regime == PM_REGIME_COASTING) {
        row[PM_CURRENT_NORTH + axis] = smaller(kernel->in.fix.time_s - kernel->out.status.time_s, 0);
    }
}

/* Whether the miss is inside the gate: an ellipse, since a compass errs across the track and hardly along it. */
static int plausible(const pm_kernel *kernel, vec miss, double added) {
    const pm_track *track = &kernel->navigation.track;
    const double least_m = kernel->config.navigation.fix_gate_m / GATE_SIGMAS, error_m = kernel->in.fix_error_m;
    const double beyond = added + error_m * error_m + least_m * least_m;
    const double north = track->covariance[PM_NORTH][PM_NORTH] + beyond, both = track->covariance[PM_NORTH][PM_EAST];
    const double east = track->covariance[PM_EAST][PM_EAST] + beyond;
    return east * miss.x * miss.x - 2 * both * miss.x * miss.y + north * miss.y * miss.y <=
           GATE_SIGMAS * GATE_SIGMAS * (north * east - both * both);
}

void pm_filter_fix(pm_kernel *kernel, const axes *body) {
    pm_track *track = &kernel->navigation.track;
    const pm_fix_state *state = &kernel->navigation.fixes;
    const pm_inputs *in = &kernel->in;
    vec miss;
    /* A receiver that has gone under repeats its last position. */
    if (!hear_fix(kernel, &miss) || (in->fix_m[0] == state->accepted_m[0] && in->fix_m[1] == state->accepted_m[1])) {
        return;
    }
    pm_track_catch_up(kernel, body);
    const double variance = in->fix_error_m * in->fix_error_m;
    const double drift_m = kernel->config.navigation.drift_per_m * state->unaided_m;
    /* Drift adds up along the track, from one fix to the next, as white noise would not. */
    const double added = drift_m * (drift_m + 2 * sqrt(variance)) +
                         (isinf(state->accepted_s) ? START_ERRORS * START_ERRORS * variance : 0);
    if (!plausible(kernel, miss, added)) {
        /* A start that was said to be in doubt gives way to the first fix. */
        if (isinf(state->accepted_s) && kernel->config.navigation.prior_variance[PM_NORTH] > 0) {
            move_to_fix(kernel, miss);
            pm_soften(kernel);
        } else if (rivals_win(kernel, miss)) {
            doubt_sensors(kernel, miss);
            move_to_fix(kernel, miss);
            pm_soften(kernel);
        }
        return;
    }
    const double current_mps[2] = {track->mean[PM_CURRENT_NORTH], track->mean[PM_CURRENT_EAST]};
    track->covariance[PM_NORTH][PM_NORTH] += added;
    track->covariance[PM_EAST][PM_EAST] += added;
    for (int axis = 0; axis < 2; axis++) {
        double row[PM_STATES];
        fix_row(kernel, axis, row);
        const int shared = PM_FIX_NORTH + axis, current = PM_CURRENT_NORTH + axis;
        const double expected = track->mean[PM_NORTH + axis] + row[shared] * track->mean[shared] +
                                row[current] * (track->mean[current] - current_mps[axis]);
        pm_track_see(track, row, OWN_SHARE * variance, (axis ? miss.y : miss.x) - expected);
    }
    accept(kernel, miss);
    pm_refresh(kernel, body, PM_EASE_ALL);
}
