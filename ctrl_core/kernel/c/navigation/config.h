/* Navigation's constant configuration. */
#ifndef PLANESMAN_NAVIGATION_CONFIG_H
#define PLANESMAN_NAVIGATION_CONFIG_H

#include "common.h"

/* The states of the horizontal Kalman filter. horizontal.c gives their dynamics.
 * Pairs are (north, east), or (forward, starboard) in the horizontal plane. */
typedef enum {
    PM_NORTH, /* position: only the correction that has yet to be moved into pm_navigation.position */
    PM_EAST,
    PM_SURGE_ERROR, /* of the motion model. Both errors decay */
    PM_SWAY_ERROR,
    PM_CURRENT_NORTH,
    PM_CURRENT_EAST,
    PM_SPEED_SCALE, /* the motion model's constant scale error in speed */
    PM_DVL_SCALE,   /* this and the next three are added to what the sensors say */
    PM_HEADING_BIAS,
    PM_HEADING_SINE,
    PM_HEADING_COSINE,
    PM_FIX_NORTH, /* the error that one fix shares with the next, in its standard deviations */
    PM_FIX_EAST,
    PM_STATES
} pm_horizontal_state;

/* Where a sensor is on the vehicle. */
typedef struct {
    double rotation[4]; /* sensor axes to body axes */
    double lever_m[3];  /* from the centre of gravity */
} pm_mount;

/* The process noise of a pm_axis, as variance gained per second. */
typedef struct {
    double value, fast, slow;
    double fast_decay; /* 1/s */
} pm_axis_noise;

/* The coefficients of sway or heave acceleration. v is that velocity, and r the turn rate that drives it. */
typedef struct {
    double still, linear, quadratic; /* damping: v, u v and v|v| */
    double turn, tight_turn;         /* u r and r|r| */
    double buoyancy_mps2;
    double planes[PM_MAX_PLANES]; /* u^2 times each plane's angle */
} pm_slip_model;

/* The model that gives the velocity through the water from the commands. Its coefficients give accelerations. */
typedef struct {
    double spin_up_rps2;  /* the shaft's greatest acceleration */
    double thrust[3];     /* n^2, n u, and u|u| with the drag */
    double still;         /* drag in proportion to u */
    double turn;          /* v r - w q */
    double buoyancy_mps2; /* net, over the mass in surge */
    pm_slip_model sway, heave;
} pm_motion_model;

typedef struct {
    int32_t filter; /* 0 uses each measurement as it comes */
    int32_t has_dvl;
    int32_t starts_adrift; /* the vehicle is known to start at rest in the water, at whatever depth */
    int32_t rides_waves;   /* the hull is short enough to move with the waves */
    pm_mount imu, dvl, depth;
    double declination[4]; /* from magnetic axes to true ones */
    double start_m[2];
    pm_motion_model model;

    /* Times */
    double imu_timeout_s, dvl_timeout_s, depth_timeout_s;
    double frozen_s;       /* a sensor must repeat itself for this long to count as frozen */
    double history_step_s; /* between the past states that are kept for late pings */
    double trail_step_s;   /* between the past positions that are kept for late fixes */
    double correction_s;   /* the time constant with which a correction reaches the control law */
    double trend_s;        /* the time constant of the depth's trend and of the altitude's rate */
    double rate_smoothing; /* the share of each new gyro reading in the body rates */

    /* Noise. Process noise is variance gained per second. With bottom lock it can be small, which keeps the planes
     * quiet, because the pings reveal any larger error. */
    double prior_mean[PM_STATES], prior_variance[PM_STATES];
    double process_noise[PM_STATES], unaided_process_noise[PM_STATES];
    double unaided_depth_rate_noise; /* in addition to motion_noise */
    pm_axis_noise attitude_noise, motion_noise;
    double attitude_variance, gyro_bias_variance, dvl_variance, depth_variance;
    double drift_per_m; /* dead-reckoning error that the filter does not model, per metre run */

    /* An innovation smaller than these is never an outlier. */
    double attitude_gate_rad, dvl_gate_mps, depth_gate_m, fix_gate_m;
} pm_navigation_config;

#endif
