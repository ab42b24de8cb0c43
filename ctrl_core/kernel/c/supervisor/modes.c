/* Changes of mode, and the numbers that recordings hold. */
#include "internal.h"

#include <limits.h>

enum { FIRST_HIGH_REASON = 64 };

_Static_assert(PM_HAZARDS <= CHAR_BIT * sizeof(pm_hazard_set), "a pm_hazard_set needs a bit for each hazard");
_Static_assert((int)PM_REASON_NOT_RISING < FIRST_HIGH_REASON,
               "the reasons must end before the later hazards' numbers begin");
_Static_assert(PM_MODE_DISARMED == 0 && PM_MODE_FOLLOW == 1 && PM_MODE_HOLD == 2 && PM_MODE_SURFACE == 3 &&
                   PM_MODE_STOP == 4 && PM_MODE_READY == 5 && PM_MODE_ABORT == 6,
               "the modes' numbers are released");
_Static_assert(PM_HAZARD_IMU_STALE == 0 && PM_HAZARD_NO_FIX == 30, "the hazards' numbers are released: add at the end");
_Static_assert(PM_REASON_POWER_ON == 32 && PM_REASON_NOT_RISING == 40,
               "the reasons' numbers are released: add at the end");

int pm_hazard_reason(int hazard) {
    return hazard < PM_REASON_POWER_ON ? hazard : hazard - PM_REASON_POWER_ON + FIRST_HIGH_REASON;
}

int pm_level_of_order(int mode) {
    switch (mode) {
    case PM_MODE_HOLD:
        return PM_LEVEL_HOLD;
    case PM_MODE_SURFACE:
        return PM_LEVEL_SURFACE;
    case PM_MODE_ABORT:
        return PM_LEVEL_ABORT;
    default:
        return PM_LEVEL_NONE;
    }
}

void pm_enter_mode(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int mode, int reason) {
    supervisor->reason = reason;
    if (mode == supervisor->mode) {
        return;
    }
    supervisor->mode = mode;
    if (!supervisor->launched && pm_is_under_way(mode)) {
        supervisor->launched = 1;
        horizontal_put(supervisor->launch_m, horizontal_of(pm_launch_point(in)));
    }
    pm_supervisor_restart_headway(supervisor);
}

void pm_restart_in_mode(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int mode, int reason) {
    const int level = pm_level_of_order(mode);
    supervisor->escalation =
        (pm_escalation){.level = level, .normal_mode = level ? PM_MODE_STOP : mode, .latched = level, .cause = reason};
    supervisor->finished = 0;
    pm_enter_mode(supervisor, in, mode, reason);
}
