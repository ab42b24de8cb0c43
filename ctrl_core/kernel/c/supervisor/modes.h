/* The modes, the hazards, and the reasons for a change of mode.
 * Recordings hold their numbers, so add only at the end. */
#ifndef PLANESMAN_SUPERVISOR_MODES_H
#define PLANESMAN_SUPERVISOR_MODES_H

#include <stdint.h>

/* What the actuators are doing. The order means nothing. */
typedef enum {
    PM_MODE_DISARMED,
    PM_MODE_FOLLOW,
    PM_MODE_HOLD,
    PM_MODE_SURFACE,
    PM_MODE_STOP,
    PM_MODE_READY, /* armed, and not yet told to start */
    PM_MODE_ABORT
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
    PM_HAZARD_STEERING_LOST,
    PM_HAZARD_NO_HEADWAY,
    PM_HAZARD_DEPTH_BLOCKED,
    PM_HAZARD_ALTITUDE_UNKNOWN,
    PM_HAZARD_SINKING,
    PM_HAZARD_BATTERY,
    PM_HAZARD_NO_FIX,
    PM_HAZARDS
} pm_hazard;

/* One bit for each pm_hazard. */
typedef uint64_t pm_hazard_set;

/* A mode changes because of a hazard, or for one of these. See pm_hazard_reason for a hazard's number as a reason. */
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

/* Returns the number that stands for a hazard as the reason for a change of mode. The numbers from 32 to 63 are kept
 * for pm_reason, so the first 32 hazards have their own numbers and any later ones begin at 64. */
int pm_hazard_reason(int hazard);

/* Returns the set that holds only this hazard. */
static inline pm_hazard_set pm_hazard_bit(int hazard) { return (pm_hazard_set)1 << hazard; }

/* Returns whether the vehicle is armed in this mode, and has been told to start. */
static inline int pm_is_active(int mode) { return mode != PM_MODE_DISARMED && mode != PM_MODE_READY; }

/* Returns whether the vehicle is driven and steered in this mode. */
static inline int pm_is_under_way(int mode) {
    return mode == PM_MODE_FOLLOW || mode == PM_MODE_HOLD || mode == PM_MODE_SURFACE;
}

#endif
