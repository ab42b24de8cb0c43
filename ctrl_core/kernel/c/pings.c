/* What the DVL's pings do in each regime. */
#include "internal.h"
#include "kalman.h"

#include <stddef.h>

/* Before launch this many pings are averaged. */
static const double WAITING_PINGS = 100;
/* How far the heading may wander without counting as a turn: at most, and against the waves' velocity as a share of
 * the cruising speed. Its mean is found in STEADYING_S. */
static const double MOST_PLAY_RAD = 0.2;
static const double PLAY_PER_WAVE = 5;
static const double STEADYING_S = 20;
/* Share of each miss in the running means. */
static const double MEMORY = 0.05;
/* Misses that follow each other more closely than this are motion, and not noise. */
static const double CHANCE_CORRELATION = 0.5;
/* This share of such motion is allowed for at the next ping. More would pass more of the waves to the planes. */
static const double MOTION_SHARE = 0.2;
/* The sensor's own noise is about this share of the variance of misses that are all noise. */
static const double NOISE_SHARE = 0.85;
/* The noise is taken as it was said to be, unless it is seen to be more, or this many times less. */
static const double QUIETER = 16;
static const double LEAST_NOISE = 1e-12;
/* A miss of more than this many standard deviations is the model's error, and teaches nothing else. */
static const double SURPRISE_SIGMAS = 4;
/* How far askew the pings may be, and how fast that is learnt, against the rate at which the model's error passes. */
static const double MOST_ASKEW_RAD = 0.05;
static const double ASKEW_PACE = 0.5;
/* A ping that moves the position by more than its miss would in this long is settling an older doubt. */
static const double OLDER_DOUBT_S = 2;

int pm_hear_ping(pm_kernel *kernel) {
    pm_inputs *in = &kernel->in;
    return kernel->config.navigation.has_dvl &&
           pm_hear(kernel, &kernel->navigation.dvl, &in->dvl, total(vec_of(in->velocity_mps)));
}

/* The remembered state nearest to `time_s`, or NULL if that is further back than memory goes. */
static const pm_past *recall(const pm_kernel *kernel, const pm_past *now, double time_s) {
    const pm_navigation_state *state = &kernel->navigation;
    const pm_past *later = now;
    for (uint32_t back = 0; back < PM_HISTORY; back++) {
        const pm_past *earlier = &state->history[(state->newest - back) % PM_HISTORY];
        if (time_s >= 0.5 * (earlier->time_s + later->time_s)) {
            return later;
        }
        later = earlier;
    }
    return NULL;
}

/* The ping as the velocity of the centre of gravity, in sensed world axes. */
static vec ping_velocity(const pm_kernel *kernel, const pm_past *then, const axes *body) {
    const pm_navigation_config *config = &kernel->config.navigation;
    const quat mount = quat_of(config->dvl.rotation);
    const vec swing = cross(vec_of(then->rate_radps), vec_of(config->dvl.lever_m));
    const vec reading = vec_of(kernel->in.velocity_mps);
    if (kernel->in.velocity_frame == PM_FRAME_BODY) {
        return to_world(body, sub(rotate(mount, reading), swing));
    }
    if (kernel->in.velocity_frame == PM_FRAME_LEVELLED) {
        const axes sensor = axes_of(product(quat_of(then->attitude), mount));
        return sub(pm_swing(pm_nose(&sensor), reading), to_world(body, swing));
    }
    return sub(rotate(quat_of(config->declination), reading), to_world(body, swing));
}

static void accept(pm_kernel *kernel, double sink_mps) {
    kernel->navigation.dvl.accepted_s = kernel->in.dvl.time_s;
    kernel->vertical.ping_sink_mps = sink_mps;
}

void pm_take_ping(pm_kernel *kernel) {
    const pm_past now = pm_present(kernel);
    const axes body = axes_of(quat_of(now.attitude));
    const vec velocity = ping_velocity(kernel, &now, &body);
    vec_put(kernel->navigation.pings.ground_mps, velocity);
    accept(kernel, velocity.z);
}

/* The mean of the pings before launch is free of the waves. */
void pm_average_ping(pm_kernel *kernel) {
    pm_ping_state *state = &kernel->navigation.pings;
    const vec mean = vec_of(state->ground_mps);
    pm_take_ping(kernel);
    state->count = pm_attitude_lost(kernel) ? 0 : smaller(state->count + 1, WAITING_PINGS);
    if (state->count > 1) {
        const vec miss = sub(vec_of(state->ground_mps), mean);
        state->spread = blend(state->spread, miss.x * miss.x + miss.y * miss.y, 1 / state->count);
        vec_put(state->ground_mps, add(mean, scale(1 / state->count, miss)));
    }
}

/* The DVL is well, but there is no attitude to turn its ping by. */
void pm_ignore_ping(pm_kernel *kernel) { accept(kernel, kernel->out.estimate.velocity_mps[2]); }

/* The slopes of a ping's forward part, or with `axis` 1 of its starboard part. All are on the level. */
void pm_ping_row(double scaled_mps, vec nose, int axis, double row[PM_STATES]) {
    const vec along = axis ? pm_to_starboard(nose) : nose;
    for (int i = 0; i < PM_STATES; i++) {
        row[i] = 0;
    }
    row[PM_SURGE_ERROR + axis] = 1;
    row[PM_CURRENT_NORTH] = along.x;
    row[PM_CURRENT_EAST] = along.y;
    row[PM_SPEED_SCALE] = axis ? 0 : scaled_mps;
}

/* What a ping is weighed with: the DVL's noise, and the variance that the model's error has gained unforeseen. */
typedef struct {
    double noise, unforeseen;
} weights;

/* Waves, a jam or a fouled propeller make one miss like the next. Noise does not, and so it can be measured.
 * `variance` is the filter's own, of what the ping measures. */
static weights weigh(pm_misses *misses, double miss, double variance, double said_noise) {
    const double seen = larger(NOISE_SHARE * (misses->square - larger(misses->product, 0)), LEAST_NOISE);
    const double noise = clamp(said_noise, seen, QUIETER * seen);
    const double motion = MOTION_SHARE * larger(misses->product - CHANCE_CORRELATION * misses->square, 0);
    misses->square = blend(misses->square, miss * miss, MEMORY);
    misses->product = blend(misses->product, miss * misses->last_mps, MEMORY);
    misses->last_mps = miss;
    return (weights){noise, larger(motion, miss * miss / (SURPRISE_SIGMAS * SURPRISE_SIGMAS) - variance - noise)};
}

static vec ping_miss(const pm_kernel *kernel, const pm_past *then, const axes *body, vec velocity) {
    const vec errors = pm_track_errors(&kernel->navigation.track, pm_nose(body));
    const vec miss = sub(velocity, add(pm_model_velocity(kernel, &then->motion, body), errors));
    return sub(miss, (vec){0, 0, axis_rate(&kernel->vertical.axis) + kernel->navigation.pings.sink_bias_mps});
}

/* Yawing in waves goes with the waves' own velocity, and would seem to show a current along the track. So the filter
 * is told only of turns beyond a little play. */
static vec steady_nose(pm_kernel *kernel, vec nose) {
    pm_ping_state *state = &kernel->navigation.pings;
    const double dt = clamp(kernel->in.dvl.time_s - kernel->navigation.dvl.accepted_s, 0, STEADYING_S);
    const vec off = sub(vec_of(state->steady_nose), nose);
    const double waves_mps = sqrt(kernel->navigation.track.passing[0] + kernel->navigation.track.passing[1]);
    const double play = smaller(PLAY_PER_WAVE * waves_mps / kernel->config.speed_mps, MOST_PLAY_RAD);
    const vec steady = add(nose, scale(smaller(1 - dt / STEADYING_S, norm(off) > play ? play / norm(off) : 1), off));
    vec_put(state->steady_nose, scale(1 / norm(steady), steady));
    return vec_of(state->steady_nose);
}

static void correct_sink(pm_kernel *kernel, double miss) {
    pm_axis *depth = &kernel->vertical.axis;
    const weights w = weigh(&kernel->navigation.pings.misses[2], miss, axis_rate_variance(depth),
                            kernel->config.navigation.dvl_variance);
    depth->ff += w.unforeseen;
    axis_see_rate(depth, miss, w.noise);
}

/* Where the pings and a working depth sensor keep disagreeing, it is the pings that are askew. */
static void learn_skew(pm_kernel *kernel, double sink_mps) {
    pm_ping_state *state = &kernel->navigation.pings;
    const double pace = ASKEW_PACE * kernel->config.navigation.motion_noise.fast_decay;
    const double gap_s = kernel->in.dvl.time_s - kernel->navigation.dvl.accepted_s;
    const double sunk_m = kernel->vertical.axis.value - state->depth_m;
    const int settled = kernel->out.status.mission_s * pace > ASKEW_PACE;
    if (settled && kernel->vertical.trusted && kernel->navigation.regime == PM_REGIME_LOCKED) {
        const double excess_m = (sink_mps - state->sink_bias_mps) * gap_s - sunk_m;
        state->sink_bias_mps = limit(state->sink_bias_mps + pace * excess_m, MOST_ASKEW_RAD * kernel->config.speed_mps);
    } else if (kernel->vertical.blocked) { /* it was the depth sensor after all */
        state->sink_bias_mps = 0;
    }
    state->depth_m = kernel->vertical.axis.value;
}

/* Returns 0, having corrected nothing, if the ping is an outlier. */
static int correct(pm_kernel *kernel, const pm_past *then, const axes *body, vec miss) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_navigation_state *state = &kernel->navigation;
    pm_track *track = &state->track;
    const vec nose = pm_nose(body), along[2] = {nose, pm_to_starboard(nose)};
    const vec steady = steady_nose(kernel, nose);
    double row[2][PM_STATES], shared[2][PM_STATES], variance[2], misses[2];
    for (int axis = 0; axis < 2; axis++) {
        pm_ping_row(pm_scaled_mps(&then->motion) * dot(nose, body->x), steady, axis, row[axis]);
        variance[axis] = pm_track_project(track, row[axis], shared[axis]);
        misses[axis] = dot(along[axis], miss);
    }
    const double expected = larger(variance[0], variance[1]) + config->dvl_variance;
    if (!pm_plausible(&state->dvl, dot(miss, miss), expected, config->dvl_gate_mps, 1)) {
        return 0;
    }
    double between = 0; /* the covariance of the two parts */
    for (int j = 0; j < PM_STATES; j++) {
        between += row[1][j] * shared[0][j];
    }
    for (int axis = 0; axis < 2; axis++) {
        const int error = PM_SURGE_ERROR + axis;
        const weights w = weigh(&state->pings.misses[axis], misses[axis], variance[axis], config->dvl_variance);
        const double whole = variance[axis] + w.unforeseen + w.noise;
        track->covariance[error][error] += w.unforeseen;
        shared[axis][error] += w.unforeseen;
        pm_track_update(track, shared[axis], whole, misses[axis]);
        if (axis == 0) { /* what the forward part has just taught of the starboard one */
            for (int j = 0; j < PM_STATES; j++) {
                shared[1][j] -= between / whole * shared[0][j];
            }
            variance[1] -= between / whole * between;
            misses[1] -= between / whole * misses[0];
        }
    }
    correct_sink(kernel, miss.z);
    return 1;
}

/* A ping is compared with the attitude and the model of when it was taken. */
void pm_filter_ping(pm_kernel *kernel, const axes *body) {
    pm_track *track = &kernel->navigation.track;
    const pm_past now = pm_present(kernel), *then = recall(kernel, &now, kernel->in.dvl.time_s);
    if (!then) {
        return;
    }
    const axes body_then = axes_of(quat_of(then->attitude));
    const vec velocity = ping_velocity(kernel, then, &body_then), miss = ping_miss(kernel, then, &body_then, velocity);
    pm_track_catch_up(kernel, body);
    if (pm_start_was_other(kernel, &body_then, velocity)) {
        pm_restart_split(kernel, body, velocity);
        accept(kernel, velocity.z);
        return;
    }
    if (!correct(kernel, then, &body_then, miss)) {
        return;
    }
    learn_skew(kernel, velocity.z);
    accept(kernel, velocity.z);
    const vec moved = {track->mean[PM_NORTH], track->mean[PM_EAST], 0};
    const int settling = dot(moved, moved) > OLDER_DOUBT_S * OLDER_DOUBT_S * dot(miss, miss);
    const int regained = kernel->navigation.regime == PM_REGIME_COASTING;
    pm_refresh(kernel, body, regained ? PM_EASE_ALL : settling ? PM_EASE_PLACE : PM_EASE_NOTHING);
}
