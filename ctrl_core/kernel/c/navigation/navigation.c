/* Navigation's update: chooses its mode, and uses the readings as that mode does. */
#include "internal.h"
#include "kalman.h"

#include <string.h>

/* Without a ping for this long the DVL has lost bottom lock, and has not merely missed a few. */
static const double LOCK_TIMEOUT_S = 2;
/* Without an attitude the model says little of the depth rate: this much variance is added to it each second. */
static const double NO_ATTITUDE_DEPTH_RATE_NOISE = 0.01;

void pm_navigation_init(pm_navigation *nav, const pm_navigation_config *config) {
    memset(nav, 0, sizeof *nav);
    nav->imu_health = nav->dvl_health = nav->depth_health = pm_health_initial();
    nav->position[0].value = config->start_m[0];
    nav->position[1].value = config->start_m[1];
    nav->attitude.quaternion[0] = nav->estimate.attitude[0] = 1;
    nav->estimate.altitude_m = nav->fixes.accepted_m[0] = NAN;
    /* Minus infinity is the time of anything that has never happened. */
    nav->attitude.new_reading_s = nav->attitude.used_s = -INFINITY;
    nav->fixes.accepted_s = nav->depth.used_s = nav->altitude.time_s = -INFINITY;
    for (int i = 0; i < PM_HISTORY; i++) {
        nav->history[i].time_s = nav->fixes.trail[i].time_s = -INFINITY;
    }
    for (int i = 0; i < 3; i++) {
        nav->dvl.innovations[i].variance = config->dvl_variance;
    }
    for (int i = 0; i < PM_STATES; i++) {
        pm_horizontal_reset_state(&nav->horizontal, i, config->prior_mean[i], config->prior_variance[i]);
    }
}

void pm_navigation_set_estimate(pm_navigation *nav, const pm_estimate *estimate) { nav->estimate = *estimate; }

/* Turns all that is kept in compass axes with those axes, after a step in the heading. The vehicle has not turned. */
static void apply_heading_step(pm_navigation *nav, quat turn) {
    vec_put(nav->model_velocity_mps, rotate(turn, vec_of(nav->model_velocity_mps)));
    vec_put(nav->dvl.velocity_mps, rotate(turn, vec_of(nav->dvl.velocity_mps)));
    vec_put(nav->dvl.smooth_heading, rotate(turn, vec_of(nav->dvl.smooth_heading)));
    for (int i = 0; i < PM_HISTORY; i++) {
        quat_put(nav->history[i].attitude, product(turn, quat_of(nav->history[i].attitude)));
    }
    if (nav->mode != PM_NAVIGATION_BEFORE_LAUNCH) {
        pm_horizontal_turn(&nav->horizontal, turn);
        nav->events = (pm_navigation_events){.estimate_jumped = 1,
                                             .heading_stepped = 1,
                                             .heading_step = turn,
                                             .position_before_m = horizontal_of(nav->estimate.position_m)};
    }
}

/* Updates the depth, the altitude and the depth's status. */
static void update_vertical(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body,
                            double model_rate_mps) {
    pm_depth_update(nav, in, body, model_rate_mps);
    pm_altitude_update(nav, in, body);
    pm_depth_health_update(nav, in);
}

/* Navigates before launch, when the vehicle is where it was put or where the last fix says. */
static void update_before_launch(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    pm_fix_take_unfiltered(nav, in);
    update_vertical(nav, in, body, nav->dvl.count > 0 ? nav->model_velocity_mps[2] : 0);
    if (pm_dvl_receive(nav, in)) {
        pm_dvl_average(nav, in);
    }
    pm_launch_assume_speed(nav, in, body); /* only now is it known whether the vehicle is afloat */
    pm_estimate_refresh(nav, body, PM_SMOOTH_NOTHING);
    if (nav->dvl.count > 0) {
        nav->estimate.velocity_mps[2] = nav->model_velocity_mps[2] + axis_rate(&nav->depth.filter);
    }
}

/* Navigates without the filter: the velocity is the last ping's, and from launch the position is its integral. */
static void update_unfiltered(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    const vec before = vec_of(nav->dvl.velocity_mps);
    if (pm_dvl_receive(nav, in)) {
        pm_dvl_take_unfiltered(nav, in);
    }
    const vec velocity = vec_of(nav->dvl.velocity_mps);
    if (in->launched) {
        const vec step_m = scale(0.5 * in->clock->step_s, add(before, velocity));
        pm_dead_reckon(nav, in, step_m);
        nav->depth.filter.value += step_m.z;
    }
    pm_fix_take_unfiltered(nav, in);
    update_vertical(nav, in, body, velocity.z);
    nav->velocity[0].value = velocity.x;
    nav->velocity[1].value = velocity.y;
}

/* Advances the position and the depth by one tick, on the motion model and the estimated current. */
static void predict(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    const pm_axis_noise *noise = &in->config->motion_noise;
    const double dt = in->clock->step_s;
    const vec before = vec_of(nav->model_velocity_mps), heading = pm_heading_vector(body);

    pm_motion_advance(nav, in, body);
    const vec after = pm_motion_velocity(nav, &nav->motion, body);
    const vec step_m =
        scale(dt, add(scale(0.5, add(before, after)), pm_horizontal_correction(&nav->horizontal, heading)));
    vec_put(nav->model_velocity_mps, after);
    pm_dead_reckon(nav, in, complex_product(pm_horizontal_calibration(&nav->horizontal, heading), step_m));
    axis_predict(&nav->depth.filter, noise, step_m.z, dt, 1 / (1 + dt * noise->fast_decay));
    if (nav->mode != PM_NAVIGATION_BOTTOM_LOCK) {
        nav->depth.filter.ff += dt * in->config->unaided_depth_rate_noise;
    }
    pm_horizontal_advance(nav, in);
}

/* Grows the uncertainty while there is no attitude, when the vehicle may be turning as hard as it can. */
static void grow_uncertainty_without_attitude(pm_navigation *nav, const pm_navigation_inputs *in) {
    const double dt = in->clock->step_s, outage_s = in->clock->time_s - nav->attitude.used_s;
    const double speed = larger(norm(vec_of(nav->model_velocity_mps)), norm(vec_of(in->readings->velocity_mps)));
    const double before_m = nav->unoriented_error_m;
    const double after_m = before_m + dt * speed * smaller(outage_s * speed / in->vehicle->turn_radius_m, 1);
    nav->unoriented_error_m = after_m;
    for (int i = PM_NORTH; i <= PM_EAST; i++) {
        nav->horizontal.covariance[i][i] += after_m * after_m - before_m * before_m;
    }
    nav->depth.filter.ff += NO_ATTITUDE_DEPTH_RATE_NOISE * dt;
}

/* Navigates with the filters: predicts, and then corrects with a ping, a fix and a depth. */
static void update_filtered(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    predict(nav, in, body);
    pm_estimate_refresh(nav, body, PM_SMOOTH_NOTHING);
    if (nav->mode == PM_NAVIGATION_NO_ATTITUDE) {
        grow_uncertainty_without_attitude(nav, in);
        if (pm_dvl_receive(nav, in)) {
            pm_dvl_skip(nav, in);
        }
    } else {
        nav->unoriented_error_m = 0;
        if (pm_dvl_receive(nav, in)) {
            pm_dvl_fuse(nav, in, body);
        }
    }
    pm_fix_fuse(nav, in, body);
    if (nav->horizontal.pending_s >= in->config->trail_step_s) {
        pm_horizontal_propagate(nav, in, body);
    }
    pm_history_record(nav, in);
    update_vertical(nav, in, body, nav->model_velocity_mps[2]);
}

static pm_navigation_mode choose_mode(const pm_navigation *nav, const pm_navigation_inputs *in) {
    if (!in->config->filter) {
        return PM_NAVIGATION_UNFILTERED;
    }
    if (!in->launched) {
        return PM_NAVIGATION_BEFORE_LAUNCH;
    }
    if (pm_attitude_lost(nav, in)) {
        return PM_NAVIGATION_NO_ATTITUDE;
    }
    const int locked = in->clock->time_s - nav->dvl_health.accepted_s < LOCK_TIMEOUT_S;
    return locked ? PM_NAVIGATION_BOTTOM_LOCK : PM_NAVIGATION_MODEL_ONLY;
}

void pm_navigation_update(pm_navigation *nav, const pm_navigation_inputs *in) {
    const int was_before_launch = nav->mode == PM_NAVIGATION_BEFORE_LAUNCH;
    quat heading_step;
    nav->events.estimate_jumped = nav->events.heading_stepped = 0;
    if (pm_attitude_update(nav, in, &heading_step)) {
        apply_heading_step(nav, heading_step);
    }
    const axes body = axes_of(quat_of(nav->attitude.quaternion));
    nav->mode = choose_mode(nav, in);

    if (nav->mode == PM_NAVIGATION_UNFILTERED) {
        update_unfiltered(nav, in, &body);
    } else if (nav->mode == PM_NAVIGATION_BEFORE_LAUNCH) {
        update_before_launch(nav, in, &body);
    } else {
        if (was_before_launch) {
            pm_launch_start_filter(nav, in, &body);
        }
        update_filtered(nav, in, &body);
    }
    pm_estimate_publish(nav, in);
    pm_wave_motion_update(nav, in);
}
