/* Navigation's state.
 *
 * "Compass axes" are north-east-down as the IMU reports them, corrected for declination. Pings, the motion model and
 * the current are all in compass axes. The heading and scale errors that fixes reveal are applied only in the step from
 * velocity to position. */
#ifndef PLANESMAN_NAVIGATION_STATE_H
#define PLANESMAN_NAVIGATION_STATE_H

#include "common.h"
#include "config.h"
#include "maths/maths.h"

enum { PM_HISTORY = 64 }; /* how many past states are kept for late pings, and past positions for late fixes */

/* Navigation's result. Recordings take their field names from these, so the names are fixed. */
typedef struct {
    double position_m[3];
    double velocity_mps[3]; /* over ground, in world axes */
    double attitude[4];
    double rate_radps[3];
    double current_mps[2];
    double gyro_bias_radps[3];
    double uncertainty_m; /* of the horizontal position: its root mean square, plus the drift since the last fix */
    double stated_m;      /* the 95 % position-error radius */
    double altitude_m;    /* NaN when unknown */
    double fixes;         /* how many have been accepted */
    double fix_miss_m[2]; /* the innovation of the last of them */
    double learnt[5];     /* the estimated calibration: the states from PM_SPEED_SCALE to PM_HEADING_COSINE */
} pm_estimate;

/* What is known of the depth, from whichever sensors still work. */
typedef struct {
    int32_t trusted;      /* the depth sensor is healthy */
    int32_t measured;     /* the depth sensor or the DVL, at least, measures changes of depth */
    double best_m;        /* the depth sensor's reading if it is usable, and otherwise the filter's depth */
    double mean_m;        /* best_m, averaged over a wave */
    double heave_m;       /* how far the waves move best_m from mean_m */
    double trend_mps;     /* the smoothed rate of best_m */
    double uncertainty_m; /* 0 while the depth sensor is trusted */
} pm_depth_status;

/* The motion that the waves give a small vehicle. */
typedef struct {
    double position_m[3], velocity_mps[3]; /* times `share`: what is hidden from the control law */
    double share;                          /* 0 in calm water, rising to 1 in waves */
    double heave_power;                    /* the mean square of the wave's vertical velocity */
    double last_position_m[3];
    double displacement_m[3]; /* the sum of the movement that the wave-free velocity does not explain */
    double displacement_lags[3][2], velocity_lags[3][2];
} pm_wave_motion;

/* What happened in the last update that the later parts must react to. */
typedef struct {
    int32_t estimate_jumped; /* so the plane commands should be blended */
    int32_t heading_stepped; /* the compass has turned, and the vehicle has not */
    quat heading_step;       /* that turn */
    vec position_before_m;   /* the horizontal position when it did */
} pm_navigation_events;

typedef struct {
    double received_s, accepted_s; /* the times of the last reading, and of the last that was used */
    double changed_s;              /* when the reading last changed */
    double signature;              /* one number that stands for the last reading, to see it repeat */
    double change;                 /* of the signature, from the reading before */
    double noisiness;              /* how often that change reverses, with white noise as 1 */
    double expected_change;        /* since the reading last changed. A working sensor shows anything over 1 */
    double innovation_variance;    /* the mean square of recent innovations */
    int32_t repeats;               /* how many readings in a row have been the same */
    int32_t frozen;
} pm_sensor_health;

/* One axis of a Kalman filter: a value, and the fast and slow errors of the rate that drives it. See kalman.h. */
typedef struct {
    double value, fast, slow;
    double vv, vf, vs, ff, fs, ss; /* covariance */
} pm_axis;

typedef struct {
    pm_axis angle[3];     /* about the body's axes: the turn in this tick, and the gyro's bias */
    double quaternion[4]; /* from body axes to compass axes */
    double gyro_radps[3];
    double last_plane_rad[PM_MAX_PLANES]; /* kept while the IMU repeats itself */
    double new_reading_s, interval_s;     /* when the IMU last gave a new reading, and how often it does */
    double used_s;                        /* when a new reading was last used */
    double heading_innovation_rad;
    double heading_variance; /* the mean square of that innovation's changes */
    double jump_s;           /* when the heading jumped away from the gyros */
    int32_t jump_readings;   /* how many readings it has stayed away */
} pm_attitude_filter;

/* The motion model's velocity through the water, in body axes. */
typedef struct {
    double propelled_mps; /* the surge from the propeller alone */
    double initial_mps;   /* the part of that which is left from the speed at launch */
    double manoeuvre_mps; /* the further surge from turning and from buoyancy */
    double sway_mps, heave_mps;
} pm_motion;

/* The state at one moment, kept to compare a late ping with. */
typedef struct {
    double time_s;
    double attitude[4], rate_radps[3];
    pm_motion motion;
} pm_snapshot;

typedef struct {
    double mean[PM_STATES];
    double covariance[PM_STATES][PM_STATES];
    double pending_s;         /* the time that the covariance has yet to be propagated over */
    double mean_error_mps[2]; /* the slow mean of the model's surge and sway errors */
    double error_variance[2]; /* their variance about that mean */
} pm_horizontal_filter;

/* Running statistics of the DVL's innovations on one axis. */
typedef struct {
    double last_mps;
    double variance;
    double autocovariance; /* the mean of each innovation times the one before */
} pm_innovation_statistics;

typedef struct {
    pm_innovation_statistics innovations[3]; /* forward, starboard, down */
    /* Over ground, in compass axes. Before launch it is the pings' mean, and without the filter the last ping. */
    double velocity_mps[3];
    double variance, count;     /* of the pings before launch */
    double smooth_heading[3];   /* a unit vector, with the yawing in waves removed */
    double depth_m;             /* at the last ping */
    double depth_rate_mps;      /* of the last ping */
    double depth_rate_bias_mps; /* by how much the pings overstate that, as when the DVL or the IMU is misaligned */
} pm_dvl_state;

/* Two hypotheses for a vehicle launched under water: it was at rest, or at speed. One is assumed, and the other is kept
 * as the alternative. Pairs are (assumed, alternative). */
typedef struct {
    int32_t undecided;
    int32_t ambiguous; /* it is assumed to be at speed, but an ordinary current would explain the pings at rest */
    double alternative_mps, alternative_rps; /* the motion model's surge and shaft speed under the alternative */
    double alternative_current_mps[3];
    double initial_mps;               /* as in pm_motion, for whichever began at speed */
    double launch_residual_mps[2];    /* the forward speed over ground that each left unexplained at launch */
    double residual_square[2], count; /* the changes of that residual since, squared and summed */
} pm_launch_hypotheses;

typedef struct {
    double time_s, travelled_m[2];
} pm_trail_point;

typedef struct {
    double accepted_s, accepted_m[2]; /* the last fix that was accepted */
    double travelled_m[2];            /* the sum of all dead reckoning */
    double unaided_m;                 /* the distance run since the last fix */
    /* Rejected fixes that agree with each other: since when, their last innovation, and how many. */
    double rejected_since_s, rejected_m[2];
    int32_t rejected;
    uint32_t newest;
    pm_trail_point trail[PM_HISTORY];
} pm_fix_state;

typedef struct {
    pm_axis filter;
    double model_rate_mps; /* the motion model's depth rate */
    double reading_m;      /* the last reading that was used, at the centre of gravity and less offset_m */
    double residual_m;     /* how far that was from the estimate */
    double offset_m;       /* a step that the sensor has made, and the vehicle has not */
    double used_s;         /* when a reading was last used */
    double frozen_for_s;   /* how long the sensor has been frozen since then */
    int32_t agreeing;      /* how many readings in a row have agreed, up to a small limit */
} pm_depth_state;

/* The check for a blocked pressure port. It integrates the DVL's or the model's depth rate, and pulls the result
 * towards the sensor's reading at a limited rate. */
typedef struct {
    double integrated_m;
    double gap_m;             /* the mean of integrated_m less the reading */
    double pull_m, pull_mps;  /* the pull since the gap opened, and its mean rate */
    double model_bias_mps;    /* of the model's depth rate */
    double dvl_share_removed; /* the part of the DVL's tolerance that it has been seen not to need */
    double blocked_at_m;
    int32_t blocked;
} pm_port_check;

typedef struct {
    double time_s; /* of the last range */
    double rate_mps;
} pm_altitude_state;

/* An estimate whose corrections reach the control law gradually. */
typedef struct {
    double value;
    double pending[2]; /* the part of the corrections that is still held back, after each of two lags */
} pm_smoothed;

typedef enum {
    PM_NAVIGATION_BEFORE_LAUNCH,
    PM_NAVIGATION_UNFILTERED,  /* the pings are integrated as they come */
    PM_NAVIGATION_BOTTOM_LOCK, /* the DVL corrects the model */
    PM_NAVIGATION_MODEL_ONLY,  /* on the motion model and the estimated current */
    PM_NAVIGATION_NO_ATTITUDE
} pm_navigation_mode;

typedef struct {
    /* Results, for the later parts. */
    pm_estimate estimate;
    pm_depth_status depth_status;
    pm_wave_motion waves;
    pm_navigation_events events;
    pm_sensor_health imu_health, dvl_health, depth_health;

    /* The filters. */
    int32_t mode; /* a pm_navigation_mode */
    pm_attitude_filter attitude;
    pm_horizontal_filter horizontal;
    pm_smoothed position[2], velocity[2], current[2];
    pm_smoothed calibration[2]; /* the complex gain from compass axes to true ones */
    pm_motion motion;
    double shaft_rps;             /* the motion model's */
    double model_velocity_mps[3]; /* `motion`, in compass axes */
    double unoriented_error_m;    /* how far the vehicle may have strayed while it had no attitude */
    pm_dvl_state dvl;
    pm_launch_hypotheses launch;
    pm_fix_state fixes;
    pm_depth_state depth;
    pm_port_check pressure_port;
    pm_altitude_state altitude;
    uint32_t newest;
    pm_snapshot history[PM_HISTORY];
} pm_navigation;

#endif
