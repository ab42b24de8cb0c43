/* What navigation's files share. A file calls only the files that are listed before it. */
#ifndef PLANESMAN_NAVIGATION_INTERNAL_H
#define PLANESMAN_NAVIGATION_INTERNAL_H

#include "navigation.h"

/* Returns whether the filter's depth puts the hull at the surface. */
static inline int pm_afloat(const pm_navigation *nav, const pm_navigation_inputs *in) {
    return nav->depth.filter.value < in->vehicle->surface_depth_m;
}

/* Returns whether the last usable IMU reading is too old to navigate by. */
static inline int pm_attitude_lost(const pm_navigation *nav, const pm_navigation_inputs *in) {
    return in->clock->time_s - nav->attitude.used_s > in->config->imu_timeout_s;
}

/* Returns the part of the model's surge that PM_SPEED_SCALE scales: what the propeller has added since launch. So the
 * current at launch does not depend on the scale, and the waves, which move the rest, do not affect its estimate. */
static inline double pm_scaled_surge_mps(const pm_motion *motion) {
    return motion->propelled_mps - motion->initial_mps;
}

/* Returns the horizontal unit vector along the heading, or north if the vehicle is vertical. */
static inline vec pm_heading_vector(const axes *body) {
    const double level = sqrt(body->x.x * body->x.x + body->x.y * body->x.y);
    return level > 1e-9 ? (vec){body->x.x / level, body->x.y / level, 0} : (vec){1, 0, 0};
}

/* ---- health.c ---- */

/* Returns the health of a sensor that has sent nothing yet. */
pm_sensor_health pm_health_initial(void);

/* Updates a sensor's health with its newest reading. Returns whether that is fresh, valid and not frozen.
 * `signature` is any number that changes when the reading does. */
int pm_health_receive(pm_sensor_health *health, const pm_navigation_inputs *in, const pm_stamp *stamp,
                      double signature);

/* Returns whether an innovation is inside the outlier gate, and adds it to the sensor's statistics. `gate` is the least
 * width, in the innovation's units, and `variance` is the filter's prediction. The gate also follows the size of recent
 * innovations, so that waves do not trip it. With `widen`, each outlier widens it: that suits a sensor that is more
 * likely to be right than the filter is. */
int pm_health_gate(pm_sensor_health *health, double innovation_square, double variance, double gate, int widen);

/* Returns whether a sensor is not frozen, and has had a reading accepted within `timeout_s`. */
int pm_health_is_good(const pm_sensor_health *health, double now_s, double timeout_s);

/* ---- history.c ---- */

/* Returns a snapshot of the present state. */
pm_snapshot pm_snapshot_now(const pm_navigation *nav, double time_s);

/* Adds the present state to the history, if the last snapshot is old enough. */
void pm_history_record(pm_navigation *nav, const pm_navigation_inputs *in);

/* Returns the snapshot nearest to `time_s`, which may be `now`; or NULL if the history does not go back so far. */
const pm_snapshot *pm_history_at(const pm_navigation *nav, const pm_snapshot *now, double time_s);

/* ---- attitude.c ---- */

/* Updates the attitude, the body rates and the gyro's bias. Returns nonzero, and gives the turn as `heading_step`, if
 * it has just accepted a step in the compass's heading. */
int pm_attitude_update(pm_navigation *nav, const pm_navigation_inputs *in, quat *heading_step);

/* ---- motion_model.c ---- */

/* Advances the motion model by one tick. */
void pm_motion_advance(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body);

/* Returns the velocity through the water that `motion` stands for, in compass axes. */
vec pm_motion_velocity(const pm_navigation *nav, const pm_motion *motion, const axes *body);

/* ---- horizontal.c. A `row` is one row of the measurement matrix H. ---- */

/* Gives one state a new mean and variance, and makes it independent of all the others. */
void pm_horizontal_reset_state(pm_horizontal_filter *filter, int state, double mean, double variance);

/* Advances the means by one tick. The covariance waits for pm_horizontal_propagate. */
void pm_horizontal_advance(pm_navigation *nav, const pm_navigation_inputs *in);

/* Brings the covariance up to the present. */
void pm_horizontal_propagate(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body);

/* Turns the filter's states with the compass axes, after a step in the heading. */
void pm_horizontal_turn(pm_horizontal_filter *filter, quat turn);

/* Returns the velocity over ground less the motion model's: the model's estimated errors, plus the current. */
vec pm_horizontal_correction(const pm_horizontal_filter *filter, vec heading);

/* Returns the complex gain that corrects a velocity in compass axes for the errors of scale and heading. */
vec pm_horizontal_calibration(const pm_horizontal_filter *filter, vec heading);

/* Gives the row for a horizontal velocity over ground: its forward part, or with `axis` 1 its starboard part. */
void pm_horizontal_velocity_row(double scaled_surge_mps, vec heading, int axis, double row[PM_STATES]);

/* Returns the variance of what `row` measures, H P H', and gives its covariance with each state, P H'. */
double pm_horizontal_project(const pm_horizontal_filter *filter, const double row[PM_STATES],
                             double cross_covariance[PM_STATES]);

/* Applies a Kalman update, given P H' and the variance of the innovation, measurement noise included. */
void pm_horizontal_update(pm_horizontal_filter *filter, const double cross_covariance[PM_STATES], double variance,
                          double innovation);

/* Applies the Kalman update for one scalar measurement whose noise has the variance `noise`. */
void pm_horizontal_measure(pm_horizontal_filter *filter, const double row[PM_STATES], double noise, double innovation);

/* ---- estimate.c ---- */

/* Which changes of the estimate are to reach the control law gradually. */
typedef enum { PM_SMOOTH_NOTHING, PM_SMOOTH_POSITION, PM_SMOOTH_ALL } pm_smoothing;

/* Recomputes the position, velocity, current and calibration. Call it whenever the filter's means have changed. */
void pm_estimate_refresh(pm_navigation *nav, const axes *body, pm_smoothing smoothing);

/* Writes the horizontal part of nav->estimate, its attitude and its uncertainty. */
void pm_estimate_publish(pm_navigation *nav, const pm_navigation_inputs *in);

/* ---- launch.c ---- */

/* Before launch: assumes that the vehicle is at rest or at speed, and takes the rest of its velocity for current. */
void pm_launch_assume_speed(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body);

/* At launch: sets the filter's covariance to show how little is known of the vehicle's own speed and the current. */
void pm_launch_start_filter(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body);

/* Tests both hypotheses against a ping. Returns nonzero once, when it becomes clear that the assumed one is wrong. */
int pm_launch_test_hypotheses(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body, vec ground);

/* Restarts the motion model and the current from the alternative hypothesis. */
void pm_launch_switch_hypothesis(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body, vec ground);

/* ---- dvl.c ---- */

/* Updates the DVL's health, and returns whether there is a ping to use. If so, one of the next four takes it. */
int pm_dvl_receive(pm_navigation *nav, const pm_navigation_inputs *in);

/* Takes the ping as the velocity, with no filtering. */
void pm_dvl_take_unfiltered(pm_navigation *nav, const pm_navigation_inputs *in);

/* Adds the ping to the mean velocity before launch. The mean is free of the waves. */
void pm_dvl_average(pm_navigation *nav, const pm_navigation_inputs *in);

/* Counts the ping as good without using it, when there is no attitude to rotate it by. */
void pm_dvl_skip(pm_navigation *nav, const pm_navigation_inputs *in);

/* Corrects the filters with the ping, unless it is an outlier or too old. */
void pm_dvl_fuse(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body);

/* ---- fixes.c ---- */

/* Moves the position by one step of dead reckoning, and keeps the trail that late fixes are compared with. */
void pm_dead_reckon(pm_navigation *nav, const pm_navigation_inputs *in, vec step_m);

/* Moves the position to a fresh fix, if there is one, with no filtering. */
void pm_fix_take_unfiltered(pm_navigation *nav, const pm_navigation_inputs *in);

/* Corrects the horizontal filter with a fresh fix, if there is one and it is no outlier. */
void pm_fix_fuse(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body);

/* ---- depth.c ---- */

/* The pressure port counts as blocked when its reading is this far from the integrated depth. */
static const double PM_BLOCKED_GAP_M = 1.5;

/* Restarts the depth filter at `depth_m`, known as well as one reading. */
void pm_depth_restart(pm_navigation *nav, const pm_navigation_config *config, double depth_m);

/* Corrects the depth with a fresh reading, if there is one, and writes the depth and its rate in nav->estimate. */
void pm_depth_update(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body, double model_rate_mps);

/* ---- depth_health.c ---- */

/* Checks for a blocked pressure port, and updates nav->depth_status. */
void pm_depth_health_update(pm_navigation *nav, const pm_navigation_inputs *in);

/* ---- altitude.c ---- */

/* Updates the altitude and its rate from a fresh range, or makes the altitude NaN when the last range is too old. */
void pm_altitude_update(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body);

/* ---- wave_motion.c ---- */

/* Updates the estimate of the motion that the waves cause. */
void pm_wave_motion_update(pm_navigation *nav, const pm_navigation_inputs *in);

#endif
