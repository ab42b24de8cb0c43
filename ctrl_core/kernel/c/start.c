/* How much of the speed over ground at launch is the vehicle's own, and how much is the current. */
#include "internal.h"

/* How well the pings before launch give the velocity. */
static const double START_VELOCITY_MPS = 0.05;
/* No guess that needs a stronger current than the first is entertained. The second is nothing unusual. */
static const double STRONGEST_CURRENT_MPS = 2;
static const double USUAL_CURRENT_MPS = 1;
/* A guess has lost when its misses are this many times its rival's, and larger than any noise. */
static const double DECISIVE = 2;
static const double LEAST_MISS_MPS = 0.03;
/* So has a doubtful one, once the planes have been defied for this share of the time that would make it a hazard. */
static const double DEFIED_SHARE = 0.3;
/* It stands once the two models have come this close, as a share of the cruising speed. */
static const double CLOSED = 0.25;
/* An error of thrust may explain this share of what the propeller has made: from rest, and from speed. */
static const double SLACK_FROM_REST = 0.4, SLACK_FROM_SPEED = 0.25;

/* A vehicle that waits at the surface is adrift. One under water may be at rest or at speed. Unless it lies quite
 * still the guess is at speed, since steering by too low a speed is what upsets a vehicle. */
void pm_guess_start(pm_kernel *kernel, const axes *body) {
    pm_navigation_state *state = &kernel->navigation;
    pm_start_state *start = &state->start;
    const int adrift = pm_afloat(kernel) || kernel->config.navigation.starts_adrift, pinged = state->pings.count > 0;
    const vec ground = vec_of(state->pings.ground_mps);
    const double speed = adrift ? 0 : kernel->config.speed_mps, forward = dot(body->x, ground);
    const int at_rest = pinged && (norm(ground) < LEAST_MISS_MPS || speed - forward > STRONGEST_CURRENT_MPS);

    state->motion.driven_mps = state->motion.given_mps = at_rest ? 0 : speed;
    state->shaft_rps = state->motion.driven_mps * kernel->config.planes.propeller_rev_per_m;
    start->given_mps = speed;
    start->rival_mps = speed - state->motion.driven_mps;
    start->rival_rps = start->rival_mps * kernel->config.planes.propeller_rev_per_m;
    start->rest_mps[0] = forward - state->motion.driven_mps;
    start->rest_mps[1] = forward - start->rival_mps;
    start->undecided = pinged && !adrift && fabs(start->rest_mps[1]) < STRONGEST_CURRENT_MPS;
    start->doubtful = start->undecided && !at_rest && fabs(start->rest_mps[1]) < USUAL_CURRENT_MPS;
    if (pinged) {
        const vec rest = sub(ground, pm_model_velocity(kernel, &state->motion, body));
        state->track.mean[PM_CURRENT_NORTH] = rest.x;
        state->track.mean[PM_CURRENT_EAST] = rest.y;
        kernel->vertical.axis.slow = pm_afloat(kernel) ? 0 : rest.z;
        vec_put(start->rival_current_mps, sub(ground, scale(start->rival_mps, body->x)));
    }
}

/* The pings have given the sum of own speed, waves and current, and none of the three. */
static void doubt_split(pm_kernel *kernel, const axes *body, double waves) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_track *track = &kernel->navigation.track;
    const vec nose = pm_nose(body);
    const double unknown = STRONGEST_CURRENT_MPS * STRONGEST_CURRENT_MPS;
    for (int i = 0; i < 2; i++) {
        pm_track_restart(track, PM_CURRENT_NORTH + i, track->mean[PM_CURRENT_NORTH + i], unknown);
        pm_track_restart(track, PM_SURGE_ERROR + i, 0, waves);
    }
    pm_track_restart(track, PM_SPEED_SCALE, config->prior_mean[PM_SPEED_SCALE], config->prior_variance[PM_SPEED_SCALE]);
    for (int axis = 0; axis < 2; axis++) {
        double row[PM_STATES];
        pm_ping_row(pm_scaled_mps(&kernel->navigation.motion), nose, axis, row);
        pm_track_see(track, row, START_VELOCITY_MPS * START_VELOCITY_MPS, 0);
    }
    vec_put(kernel->navigation.pings.steady_nose, nose);
    kernel->vertical.axis.ss = START_VELOCITY_MPS * START_VELOCITY_MPS;
}

void pm_start(pm_kernel *kernel, const axes *body) {
    pm_navigation_state *state = &kernel->navigation;
    const pm_ping_state *pings = &state->pings;
    if (pings->count > 0) {
        /* A few pings have no spread to show the waves by. But a floating hull heaves about as fast as it surges. */
        doubt_split(kernel, body, pings->spread + pm_afloat(kernel) * pings->ground_mps[2] * pings->ground_mps[2]);
    } else { /* the guess may be wrong by all of its speed */
        state->track.covariance[PM_SURGE_ERROR][PM_SURGE_ERROR] += state->motion.driven_mps * state->motion.driven_mps;
    }
}

/* A vehicle that was at rest gathers way, and at first does not answer its planes. Returns whether it has just become
 * clear that the guess was wrong. */
int pm_start_was_other(pm_kernel *kernel, const axes *body, vec ground) {
    pm_start_state *start = &kernel->navigation.start;
    if (!start->undecided) {
        return 0;
    }
    const double driven[2] = {kernel->navigation.motion.driven_mps, start->rival_mps};
    for (int i = 0; i < 2; i++) {
        const double miss = dot(body->x, ground) - driven[i] - start->rest_mps[i];
        const double slack = driven[i] > driven[1 - i] ? SLACK_FROM_SPEED * fabs(driven[i] - start->given_mps)
                                                       : SLACK_FROM_REST * driven[i];
        start->square[i] += (miss - limit(miss, slack)) * (miss - limit(miss, slack));
    }
    const double least = ++start->count * LEAST_MISS_MPS * LEAST_MISS_MPS;
    const double defied_s = pm_defied_s(kernel);
    const int wrong = (start->doubtful && defied_s > DEFIED_SHARE * kernel->config.failsafes.steering_s) ||
                      start->square[0] > larger(DECISIVE * DECISIVE * start->square[1], least);
    start->undecided = !wrong && fabs(driven[0] - driven[1]) > CLOSED * kernel->config.speed_mps;
    return wrong;
}

void pm_restart_split(pm_kernel *kernel, const axes *body, vec ground) {
    pm_navigation_state *state = &kernel->navigation;
    state->motion.given_mps = state->start.rival_mps > state->motion.driven_mps ? state->start.given_mps : 0;
    state->motion.driven_mps = state->start.rival_mps;
    state->shaft_rps = state->start.rival_rps;
    for (int i = 0; i < PM_HISTORY; i++) {
        state->history[i].motion = state->motion;
    }
    double *mean = state->track.mean;
    mean[PM_CURRENT_NORTH] = state->start.rival_current_mps[0];
    mean[PM_CURRENT_EAST] = state->start.rival_current_mps[1];
    doubt_split(kernel, body, state->start.square[0] / state->start.count);
    const vec own = sub(ground, vec_of(state->start.rival_current_mps));
    const vec error = sub(own, pm_model_velocity(kernel, &state->motion, body));
    mean[PM_SURGE_ERROR] = dot(pm_nose(body), error);
    mean[PM_SWAY_ERROR] = dot(pm_to_starboard(pm_nose(body)), error);
    pm_refresh(kernel, body, PM_EASE_NOTHING);
    pm_soften(kernel);
}
