/* Decides how much of the speed over ground at launch is the vehicle's own, and how much is the current. */
#include "internal.h"

/* How well the pings before launch give the velocity: one standard deviation. */
static const double LAUNCH_VELOCITY_ERROR_MPS = 0.05;
/* A hypothesis that needs a stronger current than the first is ruled out. The second is an ordinary current. */
static const double MAX_CURRENT_MPS = 2;
static const double ORDINARY_CURRENT_MPS = 1;
/* The assumed hypothesis is rejected when its residuals are this many times the other's, and larger than any noise. */
static const double REJECTION_RATIO = 2;
static const double MIN_RESIDUAL_MPS = 0.03;
/* It is kept for good once the two give speeds this close, as a share of the cruising speed. */
static const double CONVERGED_SHARE = 0.25;
/* An error of thrust may explain this share of the propeller's work: starting from rest, and from speed. */
static const double THRUST_ERROR_FROM_REST = 0.4, THRUST_ERROR_FROM_SPEED = 0.25;

/* A vehicle that waits at the surface is adrift. One under water may be at rest or at speed. Unless it lies quite
 * still it is assumed to be at speed, because gains that are scheduled for too low a speed make a vehicle unstable. */
void pm_launch_assume_speed(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    pm_launch_hypotheses *launch = &nav->launch;
    const int adrift = pm_afloat(nav, in) || in->config->starts_adrift, has_pings = nav->dvl.count > 0;
    const vec ground = vec_of(nav->dvl.velocity_mps);
    const double speed = adrift ? 0 : in->vehicle->speed_mps, forward = dot(body->x, ground);
    const int at_rest = has_pings && (norm(ground) < MIN_RESIDUAL_MPS || speed - forward > MAX_CURRENT_MPS);

    nav->motion.propelled_mps = nav->motion.initial_mps = at_rest ? 0 : speed;
    nav->shaft_rps = nav->motion.propelled_mps * in->vehicle->propeller_rev_per_m;
    launch->initial_mps = speed;
    launch->alternative_mps = speed - nav->motion.propelled_mps;
    launch->alternative_rps = launch->alternative_mps * in->vehicle->propeller_rev_per_m;
    launch->launch_residual_mps[0] = forward - nav->motion.propelled_mps;
    launch->launch_residual_mps[1] = forward - launch->alternative_mps;
    launch->undecided = has_pings && !adrift && fabs(launch->launch_residual_mps[1]) < MAX_CURRENT_MPS;
    launch->ambiguous = launch->undecided && !at_rest && fabs(launch->launch_residual_mps[1]) < ORDINARY_CURRENT_MPS;
    if (has_pings) {
        const vec current = sub(ground, pm_motion_velocity(nav, &nav->motion, body));
        nav->horizontal.mean[PM_CURRENT_NORTH] = current.x;
        nav->horizontal.mean[PM_CURRENT_EAST] = current.y;
        nav->depth.filter.slow = pm_afloat(nav, in) ? 0 : current.z;
        vec_put(launch->alternative_current_mps, sub(ground, scale(launch->alternative_mps, body->x)));
    }
}

/* Resets the covariance to say that the pings have given the sum of the vehicle's own speed, the waves and the current,
 * but none of the three. */
static void reset_velocity_covariance(pm_navigation *nav, const pm_navigation_config *config, const axes *body,
                                      double wave_variance) {
    pm_horizontal_filter *filter = &nav->horizontal;
    const vec heading = pm_heading_vector(body);
    for (int i = 0; i < 2; i++) {
        pm_horizontal_reset_state(filter, PM_CURRENT_NORTH + i, filter->mean[PM_CURRENT_NORTH + i],
                                  MAX_CURRENT_MPS * MAX_CURRENT_MPS);
        pm_horizontal_reset_state(filter, PM_SURGE_ERROR + i, 0, wave_variance);
    }
    pm_horizontal_reset_state(filter, PM_SPEED_SCALE, config->prior_mean[PM_SPEED_SCALE],
                              config->prior_variance[PM_SPEED_SCALE]);
    for (int axis = 0; axis < 2; axis++) {
        double row[PM_STATES];
        pm_horizontal_velocity_row(pm_scaled_surge_mps(&nav->motion), heading, axis, row);
        pm_horizontal_measure(filter, row, LAUNCH_VELOCITY_ERROR_MPS * LAUNCH_VELOCITY_ERROR_MPS, 0);
    }
    vec_put(nav->dvl.smooth_heading, heading);
    nav->depth.filter.ss = LAUNCH_VELOCITY_ERROR_MPS * LAUNCH_VELOCITY_ERROR_MPS;
}

void pm_launch_start_filter(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    const pm_dvl_state *dvl = &nav->dvl;
    if (dvl->count > 0) {
        /* A few pings are too few to show the waves' variance.
         * But a floating hull heaves about as fast as it surges. */
        const double wave_variance = dvl->variance + pm_afloat(nav, in) * dvl->velocity_mps[2] * dvl->velocity_mps[2];
        reset_velocity_covariance(nav, in->config, body, wave_variance);
    } else { /* the assumed speed may be wholly wrong */
        nav->horizontal.covariance[PM_SURGE_ERROR][PM_SURGE_ERROR] +=
            nav->motion.propelled_mps * nav->motion.propelled_mps;
    }
}

/* A vehicle that was at rest speeds up, and at first does not respond to its planes. Either sign is enough. */
int pm_launch_test_hypotheses(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body, vec ground) {
    pm_launch_hypotheses *launch = &nav->launch;
    if (!launch->undecided) {
        return 0;
    }
    const double surge[2] = {nav->motion.propelled_mps, launch->alternative_mps};
    for (int i = 0; i < 2; i++) {
        const double residual = dot(body->x, ground) - surge[i] - launch->launch_residual_mps[i];
        const double tolerance = surge[i] > surge[1 - i]
                                     ? THRUST_ERROR_FROM_SPEED * fabs(surge[i] - launch->initial_mps)
                                     : THRUST_ERROR_FROM_REST * surge[i];
        const double excess = residual - limit(residual, tolerance);
        launch->residual_square[i] += excess * excess;
    }
    launch->count++;
    const double noise = launch->count * MIN_RESIDUAL_MPS * MIN_RESIDUAL_MPS;
    const int wrong =
        (launch->ambiguous && in->steering_in_doubt) ||
        launch->residual_square[0] > larger(REJECTION_RATIO * REJECTION_RATIO * launch->residual_square[1], noise);
    launch->undecided = !wrong && fabs(surge[0] - surge[1]) > CONVERGED_SHARE * in->vehicle->speed_mps;
    return wrong;
}

void pm_launch_switch_hypothesis(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body, vec ground) {
    const pm_launch_hypotheses *launch = &nav->launch;
    nav->motion.initial_mps = launch->alternative_mps > nav->motion.propelled_mps ? launch->initial_mps : 0;
    nav->motion.propelled_mps = launch->alternative_mps;
    nav->shaft_rps = launch->alternative_rps;
    for (int i = 0; i < PM_HISTORY; i++) {
        nav->history[i].motion = nav->motion;
    }
    double *mean = nav->horizontal.mean;
    mean[PM_CURRENT_NORTH] = launch->alternative_current_mps[0];
    mean[PM_CURRENT_EAST] = launch->alternative_current_mps[1];
    reset_velocity_covariance(nav, in->config, body, launch->residual_square[0] / launch->count);
    const vec water = sub(ground, vec_of(launch->alternative_current_mps));
    const vec error = sub(water, pm_motion_velocity(nav, &nav->motion, body));
    mean[PM_SURGE_ERROR] = dot(pm_heading_vector(body), error);
    mean[PM_SWAY_ERROR] = dot(to_starboard(pm_heading_vector(body)), error);
    pm_estimate_refresh(nav, body, PM_SMOOTH_NOTHING);
    nav->events.estimate_jumped = 1;
}
