/* The navigation filter. */
#ifndef PLANESMAN_NAVIGATION_H
#define PLANESMAN_NAVIGATION_H

#include "axis.h"
#include "health.h"
#include "planes.h"
#include "track.h"

#include <stdint.h>

enum { PM_HISTORY = 64 }; /* past states kept for late pings, and past places for late fixes */

typedef struct {
    double rotation[4]; /* sensor axes to body axes */
    double lever_m[3];  /* from the centre of gravity */
} pm_mount;

/* Sway or heave, as accelerations. */
typedef struct {
    double still, linear, quadratic; /* damping: v, u v and v|v| */
    double turn, tight_turn;         /* u r and r|r| */
    double buoyancy_mps2;
    double planes[PM_MAX_PLANES];
} pm_slip_model;

typedef struct {
    double length_m, spin_up_rps2;
    double thrust[3]; /* n^2, n u, u|u| with the drag */
    double still;     /* drag in proportion to u */
    double turn;
    double buoyancy_mps2; /* net, over the mass in surge */
    pm_slip_model sway, heave;
} pm_motion_model;

typedef struct {
    int32_t filter; /* 0 takes each measurement as it comes */
    int32_t has_dvl;
    int32_t starts_adrift; /* known to, at whatever depth */
    double history_step_s, trail_step_s;
    pm_mount imu, dvl, depth;
    double declination[4]; /* from magnetic axes to true ones */
    double start_m[2];
    double afloat_m; /* any shallower, and the hull is at the surface */
    double prior_mean[PM_STATES], prior_variance[PM_STATES];
    /* Variance gained per second. With lock it can be small, and the planes quiet, since the pings show any more. */
    double wander[PM_STATES], unwatched_wander[PM_STATES];
    double unwatched_sink_noise; /* beyond motion_noise */
    pm_axis_noise attitude_noise, motion_noise;
    double attitude_variance, gyro_bias_variance, dvl_variance, depth_variance;
    double attitude_gate_rad, dvl_gate_mps, depth_gate_m, fix_gate_m; /* nothing closer is an outlier */
    double rate_smoothing; /* share of each new gyro reading */
    double easing_s;
    double drift_per_m;
    double frozen_s;
    pm_motion_model model;
} pm_navigation_config;

/* The model's velocity through the water, in body axes. */
typedef struct {
    double driven_mps;    /* surge, by the propeller */
    double given_mps;     /* what is left in that of the speed at launch */
    double manoeuvre_mps; /* and how much more from turning and from buoyancy */
    double sway_mps, heave_mps;
} pm_motion;

typedef struct {
    double time_s;
    double attitude[4], rate_radps[3];
    pm_motion motion;
} pm_past;

typedef struct {
    pm_axis angle[3];
    double sensed[4]; /* the attitude, before what fixes have taught of the compass */
    double gyro_radps[3];
    double last_plane_rad[PM_MAX_PLANES]; /* while the IMU repeats itself */
    double heard_s, interval_s;           /* when it last said anything new, and how often it does */
    double read_s;                        /* when that was last believed */
    double heading_miss_rad, heading_scatter;
    double jumped_s; /* when the heading left the gyros behind */
    int32_t jumped;  /* readings since then */
} pm_attitude_state;

/* Running means of how pings miss on one axis: squared, and each times the one before. */
typedef struct {
    double last_mps, square, product;
} pm_misses;

typedef struct {
    pm_misses misses[3];
    double ground_mps[3]; /* in sensed world axes: before launch their running mean, and without the filter the last */
    double spread;        /* their variance before launch */
    double count;
    double steady_nose[3];
    double depth_m;       /* at the last ping */
    double sink_bias_mps; /* by how much the pings overstate the depth rate, as when the DVL or the IMU is askew */
} pm_ping_state;

/* Whether a vehicle launched under water was at rest or at speed. Pairs are (the guess, its rival). */
typedef struct {
    int32_t undecided;
    int32_t doubtful; /* the guess is at speed, but an ordinary current would explain it at rest */
    double rival_mps, rival_rps; /* the model, on the other guess */
    double given_mps;            /* as in pm_motion, for whichever began at speed */
    double rival_current_mps[3];
    double rest_mps[2];          /* forward speed over ground that each left unexplained at launch */
    double square[2], count;     /* how that has changed since, squared and summed */
} pm_start_state;

typedef struct {
    double time_s, run_m[2];
} pm_trail_mark;

typedef struct {
    double accepted_s, accepted_m[2];
    double run_m[2];  /* all dead reckoning, summed */
    double unaided_m; /* distance run since the last fix */
    double rival_s, rival_m[2]; /* refused fixes that agree with each other: since when, and how they miss */
    int32_t rivals;
    uint32_t newest;
    pm_trail_mark trail[PM_HISTORY];
} pm_fix_state;

/* A best estimate, and what the control law has yet to be shown of its last jumps. */
typedef struct {
    double value, withheld[2];
} pm_eased;

typedef enum {
    PM_REGIME_WAITING,    /* not yet launched */
    PM_REGIME_UNFILTERED, /* the pings are summed as they come */
    PM_REGIME_LOCKED,     /* the DVL has the floor */
    PM_REGIME_COASTING,   /* on the model and the current */
    PM_REGIME_BLIND       /* with no attitude */
} pm_regime;

typedef struct {
    int32_t regime;
    pm_sensor_health imu, dvl;
    pm_eased place[2], velocity[2], current[2], gain[2];
    pm_motion motion;
    double shaft_rps;             /* the model's */
    double model_velocity_mps[3]; /* in sensed world axes */
    double lost_m;                /* how far it may have strayed while blind */
    pm_attitude_state attitude;
    pm_ping_state pings;
    pm_start_state start;
    pm_track track;
    pm_fix_state fixes;
    uint32_t newest;
    pm_past history[PM_HISTORY];
} pm_navigation_state;

#endif
