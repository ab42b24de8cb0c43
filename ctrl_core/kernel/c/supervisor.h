/* Modes, hazards and limits. */
#ifndef PLANESMAN_SUPERVISOR_H
#define PLANESMAN_SUPERVISOR_H

#include <stdint.h>

/* From FOLLOW on, each mode is a more severe answer to a hazard than the one before. */
typedef enum {
    PM_MODE_DISARMED,
    PM_MODE_FOLLOW,
    PM_MODE_HOLD,
    PM_MODE_SURFACE,
    PM_MODE_STOP
} pm_mode;

typedef enum {
    PM_HAZARD_IMU_STALE,
    PM_HAZARD_IMU_INVALID,
    PM_HAZARD_IMU_FROZEN,
    PM_HAZARD_DVL_STALE,
    PM_HAZARD_DVL_INVALID,
    PM_HAZARD_DVL_FROZEN,
    PM_HAZARD_DEPTH_STALE,
    PM_HAZARD_DEPTH_INVALID,
    PM_HAZARD_DEPTH_FROZEN,
    PM_HAZARD_NON_FINITE,
    PM_HAZARD_ACTUATOR_LINK,
    PM_HAZARD_LEAK,
    PM_HAZARD_OVERRUNS,
    PM_HAZARD_COASTING,
    PM_HAZARD_UNCERTAINTY,
    PM_HAZARD_TOO_DEEP,
    PM_HAZARD_TOO_SHALLOW,
    PM_HAZARD_ALTITUDE,
    PM_HAZARD_PITCH,
    PM_HAZARD_FENCE,
    PM_HAZARD_CROSS_TRACK,
    PM_HAZARD_TOO_SLOW,
    PM_HAZARD_MISSION_TIME,
    PM_HAZARD_PLANE_JAMMED,
    PM_HAZARDS
} pm_hazard;

/* A mode changes because of a hazard, or for one of these. */
typedef enum {
    PM_REASON_POWER_ON = 32,
    PM_REASON_OPERATOR,
    PM_REASON_CHECKS_PASSED,
    PM_REASON_END_OF_PATH,
    PM_REASON_SURFACED
} pm_reason;

/* A limit that is not wanted is infinite. */
typedef struct {
    int32_t action[PM_HAZARDS]; /* the mode that each calls for; FOLLOW only reports it */
    double confirm_s[PM_HAZARDS];
    uint32_t arming_checks; /* the hazards that forbid arming */
    int32_t start_when_ready;
    int32_t at_end;
    double imu_timeout_s, dvl_timeout_s, depth_timeout_s;
    double max_coast_s, max_uncertainty_m;
    double lookahead_s;
    double max_depth_m, min_depth_m, min_altitude_m, max_pitch_sine;
    double fence_centre_m[2], fence_radius_m;
    double max_cross_track_m, min_speed_mps, max_mission_s;
    double max_overrun_s;
    double surface_depth_m;
} pm_failsafe_config;

typedef struct {
    double doubt_s[PM_HAZARDS]; /* how long each condition has disagreed with its flag */
    uint32_t in_doubt;
    double overrun_s;
    int32_t launched;  /* it has been under way */
    int32_t commanded; /* an operator has taken charge */
    int32_t submerged;
} pm_supervisor_state;

#endif
