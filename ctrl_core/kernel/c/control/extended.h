/* The configuration and the state of the extended law, with its wave filter and its jam detection. */
#ifndef PLANESMAN_CONTROL_EXTENDED_H
#define PLANESMAN_CONTROL_EXTENDED_H

#include "common.h"

enum {
    PM_SPEEDS = 24, /* rows of the gain schedule */
    PM_AXES = 5     /* sway, heave, roll, pitch, yaw */
};

/* The signals that the law feeds back and forward. Velocities and rates are divided by the speed through the water, and
 * accelerations by its square, so that the gains vary slowly with speed. */
enum {
    PM_OFFSET_Y, /* from the path: to starboard, and below */
    PM_OFFSET_Z,
    PM_DRIFT_Y, /* their rates */
    PM_DRIFT_Z,
    PM_ROLL,
    PM_MOTION,           /* v, w, p, q, r */
    PM_DISTURBANCE = 10, /* the filtered L1 estimate on those five axes */
    PM_PATH_SLOPE = 15,  /* those before this are measured, and the rest come from the path */
    PM_PATH_PITCH_RATE,
    PM_PATH_YAW_RATE,
    PM_SIGNALS
};

/* The gains for one speed. Pairs are (sideways, vertical). */
typedef struct {
    double gain[PM_MAX_PLANES][PM_SIGNALS];
    double approach_m[2];   /* d */
    double max_approach[2]; /* the steepest approach to the path */
    double max_steering[2]; /* the largest direction error that is acted on */
    double bandwidth_radps; /* of C(s) */
} pm_gain_set;

typedef struct {
    double speed_mps[PM_SPEEDS];
    pm_gain_set calm[PM_SPEEDS];
    pm_gain_set seaway[PM_SPEEDS];
    double smoothing; /* the share of each new demand that is passed on. It keeps sensor noise off the planes */

    /* The nominal model: accelerations = u damping motion + u^2 planes angles + restoring (roll, pitch). */
    double damping[PM_AXES][PM_AXES];
    double still_damping[PM_AXES][PM_AXES]; /* further damping, whatever the speed */
    double planes[PM_AXES][PM_MAX_PLANES];
    double restoring[PM_AXES][2];

    /* The wave filter */
    int32_t wave_filter;
    double wave_band_radps[2]; /* the lowest and the highest encounter frequency */
    double wave_onset_mps2;    /* the RMS acceleration in that band at which the filter comes in */
    double wave_averaging_s;
    double notch_lag_s;

    /* Jam detection */
    int32_t jam_detection;
    double jam_angle_rad; /* the least difference from the command that counts as a jam */
    double jam_confirm_s;
    double jam_min_speed_mps;
    double inertia[PM_AXES][PM_AXES];            /* from accelerations to forces and moments */
    double plane_forces[PM_AXES][PM_MAX_PLANES]; /* per u^2 */
    double hull_forces[PM_AXES][PM_AXES];        /* per u */
    double force_uncertainty[PM_AXES];           /* the size of what the model leaves out, per u^2 */
} pm_extended_config;

/* The two states of a state-variable filter. */
typedef struct {
    double band, low;
} pm_resonator;

typedef struct {
    pm_resonator band[2][2];   /* [sway, heave][stage] */
    double power, slope_power; /* the mean squares of the band's output, and of that output's rate */
    pm_resonator notch[2][PM_SIGNALS];
    int32_t rough;
} pm_wave_filter;

typedef struct {
    double water_mps, ground_mps; /* the speeds that the law is scheduled on */
    double speed_trim;            /* the speed loop's integral, as a share of the shaft speed. It is kept over a stop */
    double motion[PM_AXES];       /* the last v, w, p, q and r */
    double predicted_acceleration[PM_AXES];
    double disturbance[2][PM_AXES];              /* the L1 estimate, after each of the two stages of C(s) */
    double filtered_plane_rad[2][PM_MAX_PLANES]; /* the commands through C(s), to compare with that */
    int32_t suspect;                             /* the plane that may be jammed, from 1; or 0 */
    double suspected_s;
    double smooth_demand_rad[PM_MAX_PLANES];
    pm_wave_filter waves;
} pm_extended_state;

#endif
