/* The extended law, with its wave filter and its watch for a jam. */
#ifndef PLANESMAN_EXTENDED_H
#define PLANESMAN_EXTENDED_H

#include "planes.h"

#include <stdint.h>

enum {
    PM_SPEEDS = 24, /* rows of the gain schedule */
    PM_AXES = 5     /* sway, heave, roll, pitch, yaw */
};

/* What the extended law feeds back and forward. Velocities and rates are divided by the speed through
 * the water, and accelerations by its square, so that the gains vary slowly with speed. */
enum {
    PM_OFFSET_Y, PM_OFFSET_Z, /* from the path */
    PM_DRIFT_Y, PM_DRIFT_Z,   /* their rates */
    PM_ROLL,
    PM_MOTION,                /* v, w, p, q, r */
    PM_DISTURBANCE = 10,      /* the filtered L1 estimate on those five axes */
    PM_PATH_SLOPE = 15,
    PM_PATH_PITCH_RATE, PM_PATH_YAW_RATE,
    PM_SIGNALS
};

typedef struct {
    double gain[PM_MAX_PLANES][PM_SIGNALS];
    double approach_m[2];    /* d, sideways and vertically */
    double max_approach[2];  /* the steepest approach to the path */
    double max_steering[2];  /* the largest direction error acted on */
    double bandwidth_radps;  /* of C(s) */
} pm_gain_set;

typedef struct {
    double speed_mps[PM_SPEEDS];
    pm_gain_set calm[PM_SPEEDS];
    pm_gain_set seaway[PM_SPEEDS];
    double smoothing; /* share of each new demand: keeps sensor noise off the planes */
    /* The nominal model: accelerations = u damping motion + u^2 planes angles + restoring (roll, pitch). */
    double damping[PM_AXES][PM_AXES];
    double still_damping[PM_AXES][PM_AXES]; /* and this much, whatever the speed */
    double planes[PM_AXES][PM_MAX_PLANES];
    double restoring[PM_AXES][2];
    /* Waves */
    int32_t wave_filter;
    double wave_band_radps[2];
    double wave_onset_mps2;
    double wave_memory_s;
    double notch_lag_s;
    /* A jammed plane */
    int32_t jam_detection;
    double jam_angle_rad;
    double jam_confirm_s;
    double jam_min_speed_mps;
    double jam_release_radps;
    double inertia[PM_AXES][PM_AXES];               /* from accelerations to forces and moments */
    double plane_forces[PM_AXES][PM_MAX_PLANES];    /* per u^2 */
    double hull_forces[PM_AXES][PM_AXES];           /* the size of the hull's, per u */
    double force_doubt[PM_AXES];                    /* what the model leaves out, per u^2 */
    double stand_in[PM_MAX_PLANES][PM_MAX_PLANES];  /* [lost][other]: how the others do a lost plane's work */
} pm_extended_config;

typedef struct {
    double band, low;
} pm_resonator;

typedef struct {
    pm_resonator band[2][2]; /* [sway, heave][stage] */
    double power, slope_power;
    pm_resonator notch[2][PM_SIGNALS];
    int32_t rough;
} pm_wave_state;

typedef struct {
    double water_mps, ground_mps;
    double smooth_demand_rad[PM_MAX_PLANES];
    double last_motion[PM_AXES], last_acceleration[PM_AXES];
    double disturbance[2][PM_AXES]; /* the two stages of C(s) */
    double jam_angle_rad, suspicion_s;
    double smooth_plane_rad[2][PM_MAX_PLANES]; /* the commands through C(s), to compare with its output */
    int32_t suspect;
    pm_wave_state waves;
} pm_extended_state;

#endif
