/* The horizontal Kalman filter: how its states move, and the arithmetic of an update.
 *
 *     velocity = the model's + its surge and sway errors + the current     (what a ping measures)
 *     d position/dt = gain velocity,    gain = 1 + scale + i (bias + sine sin(heading) + cosine cos(heading))
 *
 * The gain is a complex number, so a heading error of any size is linear in the states. The means move every tick.
 * The covariance is carried forward at a ping, at a fix, or a few times a second. */
#include "internal.h"

#include <string.h>

/* The model's errors are averaged over this long, which is longer than a wave, to see whether they last. */
static const double LASTING_S = 20;
/* A lasting shortfall of this share of the cruising speed halves the rate at which the surge error is forgotten. */
static const double LASTING_SHORTFALL = 0.05;
/* A lasting sway error is a change of current, and is taken for one in about this time. */
static const double CURRENT_TAKES_S = 200;
/* At the surface the hull makes waves and the propeller draws air: surge errs by this share, for this long. */
static const double AFLOAT_SURGE_ERROR = 0.3;
static const double AFLOAT_ERROR_LASTS_S = 30;
/* While the vehicle gathers or loses way, surge errs by this share of the change that is yet to come. */
static const double GATHERING_WAY_ERROR = 0.03;
/* The error that fixes share is forgotten over this long. */
static const double FIX_ERROR_LASTS_S = 100;

/* Makes `state` independent of all the others. */
void pm_track_restart(pm_track *track, int state, double mean, double variance) {
    for (int j = 0; j < PM_STATES; j++) {
        track->covariance[state][j] = track->covariance[j][state] = 0;
    }
    track->mean[state] = mean;
    track->covariance[state][state] = variance;
}

void pm_track_reset(pm_kernel *kernel) {
    const pm_navigation_config *config = &kernel->config.navigation;
    for (int i = 0; i < PM_STATES; i++) {
        pm_track_restart(&kernel->navigation.track, i, config->prior_mean[i], config->prior_variance[i]);
    }
}

/* What the velocity over ground has beyond the model's. */
vec pm_track_errors(const pm_track *track, vec nose) {
    const double *mean = track->mean;
    return add(pm_swing(nose, (vec){mean[PM_SURGE_ERROR], mean[PM_SWAY_ERROR], 0}),
               (vec){mean[PM_CURRENT_NORTH], mean[PM_CURRENT_EAST], 0});
}

vec pm_track_gain(const pm_track *track, vec nose) {
    const double *mean = track->mean;
    return (vec){1 + mean[PM_DVL_SCALE],
                 mean[PM_HEADING_BIAS] + mean[PM_HEADING_SINE] * nose.y + mean[PM_HEADING_COSINE] * nose.x, 0};
}

/* Whatever error is not forgotten ends up in the current. Much can slow a vehicle for good, so while the DVL shows
 * a lasting shortfall it stays the vehicle's own. */
static double surge_decay(const pm_kernel *kernel) {
    const pm_navigation_state *state = &kernel->navigation;
    const double usual = kernel->config.navigation.motion_noise.fast_decay;
    const double decay = pm_afloat(kernel) ? smaller(usual, 1 / AFLOAT_ERROR_LASTS_S) : usual;
    if (state->regime == PM_REGIME_COASTING || state->track.lasting_mps[0] >= 0) {
        return decay;
    }
    const double shortfall = state->track.lasting_mps[0] / (LASTING_SHORTFALL * kernel->config.speed_mps);
    return decay / (1 + shortfall * shortfall);
}

void pm_track_advance(pm_kernel *kernel) {
    pm_track *track = &kernel->navigation.track;
    const double dt = kernel->step_s;
    track->mean[PM_SURGE_ERROR] /= 1 + dt * surge_decay(kernel);
    track->mean[PM_SWAY_ERROR] /= 1 + dt * kernel->config.navigation.motion_noise.fast_decay;
    track->behind_s += dt;
}

/* How far each state moves the position in a second. */
static void position_slopes(const pm_kernel *kernel, const axes *body, vec slope[PM_STATES]) {
    const pm_navigation_state *state = &kernel->navigation;
    const vec nose = pm_nose(body), gain = pm_track_gain(&state->track, nose);
    const vec velocity = add(vec_of(state->model_velocity_mps), pm_track_errors(&state->track, nose));
    slope[PM_SURGE_ERROR] = pm_swing(gain, nose);
    slope[PM_SWAY_ERROR] = pm_to_starboard(slope[PM_SURGE_ERROR]);
    slope[PM_CURRENT_NORTH] = gain;
    slope[PM_CURRENT_EAST] = pm_to_starboard(gain);
    slope[PM_SPEED_SCALE] = scale(pm_scaled_mps(&state->motion), pm_swing(gain, body->x));
    slope[PM_DVL_SCALE] = velocity;
    slope[PM_HEADING_BIAS] = pm_to_starboard(velocity);
    slope[PM_HEADING_SINE] = scale(nose.y, slope[PM_HEADING_BIAS]);
    slope[PM_HEADING_COSINE] = scale(nose.x, slope[PM_HEADING_BIAS]);
}

/* F P F', where F is the identity but for the two rows of position. */
static void spread_position(pm_track *track, const vec slope[PM_STATES], double dt) {
    double (*p)[PM_STATES] = track->covariance;
    double north[PM_STATES], east[PM_STATES]; /* apart from the rest, so that they can stay in registers */
    memcpy(north, p[PM_NORTH], sizeof north);
    memcpy(east, p[PM_EAST], sizeof east);
    for (int k = PM_SURGE_ERROR; k <= PM_HEADING_COSINE; k++) {
        for (int j = 0; j < PM_STATES; j++) {
            north[j] += dt * slope[k].x * p[k][j];
            east[j] += dt * slope[k].y * p[k][j];
        }
    }
    for (int k = PM_SURGE_ERROR; k <= PM_HEADING_COSINE; k++) {
        north[PM_NORTH] += dt * slope[k].x * north[k];
        north[PM_EAST] += dt * slope[k].y * north[k];
        east[PM_EAST] += dt * slope[k].y * east[k];
    }
    east[PM_NORTH] = north[PM_EAST];
    for (int j = 0; j < PM_STATES; j++) {
        p[PM_NORTH][j] = p[j][PM_NORTH] = north[j];
        p[PM_EAST][j] = p[j][PM_EAST] = east[j];
    }
}

static void fade(pm_track *track, int state, double keep) {
    for (int j = 0; j < PM_STATES; j++) {
        track->covariance[state][j] *= keep;
        track->covariance[j][state] *= keep;
    }
}

/* The variance that the model's surge error gains in a second, beyond the usual. */
static double surge_noise(const pm_kernel *kernel) {
    const pm_motion *motion = &kernel->navigation.motion;
    const double wanted_mps = kernel->navigation.shaft_rps / kernel->config.planes.propeller_rev_per_m;
    const double gathering = GATHERING_WAY_ERROR * (wanted_mps - motion->driven_mps);
    const double afloat = pm_afloat(kernel) ? AFLOAT_SURGE_ERROR * motion->driven_mps : 0;
    return 2 * (gathering * gathering * kernel->config.navigation.motion_noise.fast_decay +
                afloat * afloat / AFLOAT_ERROR_LASTS_S);
}

static void add_noise(pm_kernel *kernel, vec nose, double dt) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_track *track = &kernel->navigation.track;
    double (*p)[PM_STATES] = track->covariance;
    const double *wander = kernel->navigation.regime == PM_REGIME_LOCKED ? config->wander : config->unwatched_wander;
    for (int i = 0; i < PM_STATES; i++) {
        p[i][i] += dt * wander[i];
    }
    p[PM_SURGE_ERROR][PM_SURGE_ERROR] += dt * surge_noise(kernel);
    /* The errors are as large as they have lately been seen to be, in waves say, or as a tight turn makes them. */
    const double swing_mps = kernel->out.estimate.rate_radps[2] * config->model.length_m;
    const double turning = swing_mps * swing_mps / kernel->config.speed_mps;
    for (int i = 0; i < 2; i++) {
        const double variance = larger(track->passing[i], turning * turning);
        const double seen = 2 * config->motion_noise.fast_decay * variance - wander[PM_SURGE_ERROR + i];
        p[PM_SURGE_ERROR + i][PM_SURGE_ERROR + i] += dt * larger(seen, 0);
    }

    const vec change = scale(track->lasting_mps[1], pm_to_starboard(nose));
    const double share = dt / CURRENT_TAKES_S;
    p[PM_CURRENT_NORTH][PM_CURRENT_NORTH] += share * change.x * change.x;
    p[PM_CURRENT_EAST][PM_CURRENT_EAST] += share * change.y * change.y;
    p[PM_CURRENT_EAST][PM_CURRENT_NORTH] = p[PM_CURRENT_NORTH][PM_CURRENT_EAST] += share * change.x * change.y;
}

void pm_track_catch_up(pm_kernel *kernel, const axes *body) {
    pm_track *track = &kernel->navigation.track;
    const double dt = track->behind_s, fix_keep = 1 / (1 + dt / FIX_ERROR_LASTS_S);
    vec slope[PM_STATES];
    track->behind_s = 0;
    position_slopes(kernel, body, slope);
    spread_position(track, slope, dt);
    fade(track, PM_SURGE_ERROR, 1 / (1 + dt * surge_decay(kernel)));
    fade(track, PM_SWAY_ERROR, 1 / (1 + dt * kernel->config.navigation.motion_noise.fast_decay));
    for (int i = 0; i < 2 && kernel->out.estimate.fixes > 0; i++) {
        fade(track, PM_FIX_NORTH + i, fix_keep);
        track->mean[PM_FIX_NORTH + i] *= fix_keep;
        track->covariance[PM_FIX_NORTH + i][PM_FIX_NORTH + i] += 1 - fix_keep * fix_keep;
    }
    for (int i = 0; i < 2; i++) {
        const double passing = track->mean[PM_SURGE_ERROR + i] - track->lasting_mps[i], share = dt / (dt + LASTING_S);
        track->lasting_mps[i] += share * passing;
        track->passing[i] = blend(track->passing[i], passing * passing, share);
    }
    add_noise(kernel, pm_nose(body), dt);
}

/* Sensed axes have turned. Either the old heading or the new is wrong, and nothing says which until a fix. */
void pm_track_turn(pm_track *track, quat turn) {
    double (*p)[PM_STATES] = track->covariance;
    const vec by = axes_of(turn).x;
    const vec current = pm_swing(by, (vec){track->mean[PM_CURRENT_NORTH], track->mean[PM_CURRENT_EAST], 0});
    track->mean[PM_CURRENT_NORTH] = current.x;
    track->mean[PM_CURRENT_EAST] = current.y;
    for (int j = 0; j < PM_STATES; j++) {
        const vec column = pm_swing(by, (vec){p[PM_CURRENT_NORTH][j], p[PM_CURRENT_EAST][j], 0});
        p[PM_CURRENT_NORTH][j] = column.x;
        p[PM_CURRENT_EAST][j] = column.y;
    }
    for (int j = 0; j < PM_STATES; j++) {
        const vec row = pm_swing(by, (vec){p[j][PM_CURRENT_NORTH], p[j][PM_CURRENT_EAST], 0});
        p[j][PM_CURRENT_NORTH] = row.x;
        p[j][PM_CURRENT_EAST] = row.y;
    }
    p[PM_DVL_SCALE][PM_DVL_SCALE] += (1 - by.x) * (1 - by.x);
    p[PM_HEADING_BIAS][PM_HEADING_BIAS] += by.y * by.y;
}

/* Returns the variance of what `row` measures, and gives its covariance with each state as `shared`. */
double pm_track_project(const pm_track *track, const double row[PM_STATES], double shared[PM_STATES]) {
    double sum[PM_STATES] = {0}, variance = 0;
    for (int k = 0; k < PM_STATES; k++) {
        if (row[k] == 0) {
            continue;
        }
        for (int j = 0; j < PM_STATES; j++) {
            sum[j] += row[k] * track->covariance[k][j];
        }
    }
    for (int j = 0; j < PM_STATES; j++) {
        shared[j] = sum[j];
        variance += row[j] * sum[j];
    }
    return variance;
}

/* `variance` is that of the miss, noise included. Scaling both factors alike keeps the covariance symmetric. */
void pm_track_update(pm_track *track, const double shared[PM_STATES], double variance, double miss) {
    const double per_deviation = 1 / sqrt(variance);
    double factor[PM_STATES];
    for (int j = 0; j < PM_STATES; j++) {
        factor[j] = shared[j] * per_deviation;
    }
    for (int i = 0; i < PM_STATES; i++) {
        track->mean[i] += factor[i] * per_deviation * miss;
        for (int j = 0; j < PM_STATES; j++) {
            track->covariance[i][j] -= factor[i] * factor[j];
        }
    }
}

void pm_track_see(pm_track *track, const double row[PM_STATES], double noise, double miss) {
    double shared[PM_STATES];
    const double variance = pm_track_project(track, row, shared);
    pm_track_update(track, shared, variance + noise, miss);
}
