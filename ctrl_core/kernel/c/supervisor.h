/* Modes, hazards, limits, and the ladder that answers them. */
#ifndef PLANESMAN_SUPERVISOR_H
#define PLANESMAN_SUPERVISOR_H

#include "fence.h"
#include "planes.h"

/* What the actuators are doing. The numbers are public, and their order means nothing. */
typedef enum {
    PM_MODE_DISARMED,
    PM_MODE_FOLLOW,
    PM_MODE_HOLD,
    PM_MODE_SURFACE,
    PM_MODE_STOP,
    PM_MODE_READY, /* armed, and not yet told to go */
    PM_MODE_ABORT
} pm_mode;

/* The answers to a hazard, from the mildest. */
typedef enum { PM_RUNG_NONE, PM_RUNG_HOLD, PM_RUNG_CLIMB, PM_RUNG_FLOAT, PM_RUNG_ABORT, PM_RUNGS } pm_rung;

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
    PM_HAZARD_STEERING_LOST,
    PM_HAZARD_NO_HEADWAY,
    PM_HAZARD_DEPTH_BLOCKED,
    PM_HAZARD_ALTITUDE_UNKNOWN,
    PM_HAZARD_SINKING,
    PM_HAZARD_BATTERY,
    PM_HAZARD_NO_FIX,
    PM_HAZARDS
} pm_hazard;

/* A mode changes because of a hazard, or for one of these. */
typedef enum {
    PM_REASON_POWER_ON = 32,
    PM_REASON_OPERATOR,
    PM_REASON_CHECKS_PASSED,
    PM_REASON_END_OF_PATH,
    PM_REASON_SURFACED,
    PM_REASON_RECOVERED,
    PM_REASON_HOLD_EXPIRED,
    PM_REASON_NOT_HOLDING,
    PM_REASON_NOT_RISING
} pm_reason;

/* A climb goes straight until it is this many turn radii from where it began. */
enum { PM_CLIMB_LEASH = 3 };

/* When a rung has missed its aim. */
typedef struct {
    double deadline_s; /* a hold must be back within its limits, and the others must have risen */
    double slack_m;    /* how far it may sink meanwhile */
} pm_aim;

/* A limit that is not wanted is infinite. */
typedef struct {
    int32_t action[PM_HAZARDS]; /* the first rung for each; NONE only reports it */
    double confirm_s[PM_HAZARDS];
    uint32_t arming_checks; /* the hazards that forbid arming */
    int32_t start_when_ready;
    int32_t at_end; /* a mode */
    int32_t can_abort;
    double imu_timeout_s, dvl_timeout_s, depth_timeout_s;
    double max_coast_s, max_uncertainty_m;
    double lookahead_s;
    double max_depth_m, min_depth_m, min_altitude_m, max_pitch_sine;
    double max_cross_track_m, min_speed_mps, max_mission_s;
    double max_overrun_s, max_hold_s;
    double headway_s;
    double surface_depth_m, awash_m, rated_depth_m, keel_m;
    pm_aim aim[PM_RUNGS];
    double danger_s; /* a rung has failed when the floor or the rated depth is this near */
    double settle_s;
    double effort[2][PM_MAX_PLANES]; /* each plane's share of the most pitch and yaw moment, per radian */
    double pitch_reach;              /* the sine of the pitch that they can hold, per speed squared */
    double steering_s;
    pm_fences fences;
} pm_failsafe_config;

/* What the links know, and no sensor's reading shows. */
typedef struct {
    int32_t battery_low;
} pm_alarms;

/* How one rung is doing. */
typedef struct {
    int32_t begun, risen;
    double best_m; /* the shallowest that it has been */
    double mark_m; /* the depth that it must next rise from */
    double stalled_s, age_s;
} pm_attempt;

typedef struct {
    int32_t idle_mode;       /* to be in when nothing calls for a rung */
    int32_t latched, cause;  /* the lowest rung that it may be on, until an operator says otherwise; and why */
    uint32_t interruptions;  /* hazards that call for a rung only while they last */
    int32_t interrupted;     /* how many times */
    double waited_s;         /* in this hold or interruption */
    int32_t rung;
    pm_attempt attempt[PM_RUNGS];
    int32_t surfaced;
    double surfaced_s, surfaced_m;
} pm_ladder;

typedef struct {
    double to_go_m, stalled_s;
} pm_headway;

typedef struct {
    double sense;    /* of the last hard-over command */
    double defied_s; /* how long that has gone unanswered */
    double worst_radps;
} pm_defiance;

typedef struct {
    double doubt_s[PM_HAZARDS]; /* how long each condition has disagreed with its flag */
    uint32_t in_doubt;
    double overrun_s;
    pm_defiance defiance[2]; /* in pitch and yaw */
    int32_t launched;   /* it has been under way */
    int32_t commanded;  /* an operator has taken charge */
    int32_t submerged;
    int32_t failsafe; /* one has acted */
    int32_t settled;  /* it has stopped, and there is nothing more to watch for or to try */
    pm_headway headway;
    pm_fence_state fence;
    pm_ladder ladder;
} pm_supervisor_state;

#endif
