/* What navigation's files offer each other and the tick.
 *
 * Sensed world axes are north-east-down as the IMU has them, declination included. Pings, the model and the current
 * are all in those, and only the step from velocity to position goes through what fixes have taught of the sensors. */
#ifndef PLANESMAN_NAVIGATOR_H
#define PLANESMAN_NAVIGATOR_H

#include "planesman.h"
#include "vector.h"

/* navigation.c */
void pm_navigation_reset(pm_kernel *kernel);
void pm_navigate(pm_kernel *kernel);
void pm_heading_stepped(pm_kernel *kernel, quat turn);
pm_past pm_present(const pm_kernel *kernel);
int pm_afloat(const pm_kernel *kernel);

/* attitude.c */
void pm_track_attitude(pm_kernel *kernel);
int pm_attitude_lost(const pm_kernel *kernel);

/* motion.c */
void pm_advance_motion(pm_kernel *kernel, const axes *body);
vec pm_model_velocity(const pm_kernel *kernel, const pm_motion *motion, const axes *body);

/* track.c. A row is the slope of a measurement against each state. */
void pm_track_reset(pm_kernel *kernel);
void pm_track_restart(pm_track *track, int state, double mean, double variance);
void pm_track_advance(pm_kernel *kernel);
void pm_track_catch_up(pm_kernel *kernel, const axes *body);
void pm_track_turn(pm_track *track, quat turn);
vec pm_track_errors(const pm_track *track, vec nose);
vec pm_track_gain(const pm_track *track, vec nose);
double pm_track_project(const pm_track *track, const double row[PM_STATES], double shared[PM_STATES]);
void pm_track_update(pm_track *track, const double shared[PM_STATES], double variance, double miss);
void pm_track_see(pm_track *track, const double row[PM_STATES], double noise, double miss);

/* pings.c */
int pm_hear_ping(pm_kernel *kernel);
void pm_average_ping(pm_kernel *kernel);
void pm_take_ping(pm_kernel *kernel);
void pm_ignore_ping(pm_kernel *kernel);
void pm_filter_ping(pm_kernel *kernel, const axes *body);
void pm_ping_row(double scaled_mps, vec nose, int axis, double row[PM_STATES]);

/* start.c */
void pm_guess_start(pm_kernel *kernel, const axes *body);
void pm_start(pm_kernel *kernel, const axes *body);
int pm_start_was_other(pm_kernel *kernel, const axes *body, vec ground);
void pm_restart_split(pm_kernel *kernel, const axes *body, vec ground);

/* fixes.c */
void pm_fixes_reset(pm_kernel *kernel);
void pm_reckon(pm_kernel *kernel, vec step_m);
void pm_take_fix(pm_kernel *kernel);
void pm_filter_fix(pm_kernel *kernel, const axes *body);

/* estimate.c */
typedef enum { PM_EASE_NOTHING, PM_EASE_PLACE, PM_EASE_ALL } pm_easing;
void pm_refresh(pm_kernel *kernel, const axes *body, pm_easing easing);
void pm_publish(pm_kernel *kernel);

/* The part of the model's surge that PM_SPEED_SCALE scales: what the propeller has made since launch. So the current
 * at launch does not depend on the scale, and the waves, which move the rest, teach it nothing. */
static inline double pm_scaled_mps(const pm_motion *motion) { return motion->driven_mps - motion->given_mps; }
/* The way that the bow points on the level, of unit length. */
static inline vec pm_nose(const axes *body) {
    const double level = sqrt(body->x.x * body->x.x + body->x.y * body->x.y);
    return level > 1e-9 ? (vec){body->x.x / level, body->x.y / level, 0} : (vec){1, 0, 0};
}
static inline vec pm_to_starboard(vec nose) { return (vec){-nose.y, nose.x, 0}; }
/* The complex product: `v` on the level, turned and scaled as `by` is from north. */
static inline vec pm_swing(vec by, vec v) { return (vec){by.x * v.x - by.y * v.y, by.y * v.x + by.x * v.y, v.z}; }

#endif
