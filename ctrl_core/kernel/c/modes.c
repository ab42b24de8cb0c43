/* Arming, setting off, an operator's orders and the end of the mission. What follows a hazard is in ladder.c. */
#include "internal.h"

void pm_enter(pm_kernel *kernel, int mode, int reason) {
    pm_status *status = &kernel->out.status;
    status->reason = reason;
    if (mode == status->mode) {
        return;
    }
    status->mode = mode;
    if (!kernel->supervisor.launched && pm_under_way(mode)) {
        const double *launch_m = pm_launch_point(kernel);
        status->launch_m[0] = launch_m[0];
        status->launch_m[1] = launch_m[1];
    }
    kernel->supervisor.launched |= pm_under_way(mode);
    kernel->supervisor.headway = (pm_headway){.to_go_m = INFINITY};
    pm_take_up(kernel);
    pm_soften(kernel);
}

/* The raised hazards that call for more than `rung`. */
static uint32_t objections(const pm_kernel *kernel, int rung) {
    const uint32_t hazards = kernel->out.status.hazards;
    uint32_t found = 0;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        found |= kernel->config.failsafes.action[hazard] > rung ? hazards & pm_bit(hazard) : 0;
    }
    return found;
}

static uint32_t refusal(const pm_kernel *kernel, int mode) {
    const pm_status *status = &kernel->out.status;
    if (status->mode == PM_MODE_DISARMED && mode != PM_MODE_DISARMED) {
        return mode == PM_MODE_READY ? status->hazards & kernel->config.failsafes.arming_checks : UINT32_MAX;
    }
    switch (mode) {
    case PM_MODE_DISARMED:
    case PM_MODE_STOP:
        return 0;
    case PM_MODE_FOLLOW:
    case PM_MODE_HOLD:
    case PM_MODE_SURFACE:
        return objections(kernel, pm_rung_of(mode));
    case PM_MODE_ABORT:
        return kernel->config.failsafes.can_abort ? 0 : UINT32_MAX;
    default:
        return UINT32_MAX;
    }
}

uint32_t pm_request(pm_kernel *kernel, int mode) {
    const uint32_t refused = refusal(kernel, mode);
    if (!refused) {
        kernel->supervisor.commanded = 1;
        kernel->out.command.abort *= mode != PM_MODE_DISARMED;
        pm_start_afresh(kernel, mode, PM_REASON_OPERATOR);
    }
    return refused;
}

void pm_supervise(pm_kernel *kernel, uint32_t onsets) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    pm_status *status = &kernel->out.status;
    if (pm_in_service(status->mode)) {
        pm_climb_ladder(kernel, onsets);
    } else if (limits->start_when_ready && !kernel->supervisor.launched && !kernel->supervisor.commanded &&
               !(status->hazards & limits->arming_checks) && !objections(kernel, PM_RUNG_NONE)) {
        pm_start_afresh(kernel, PM_MODE_FOLLOW, PM_REASON_CHECKS_PASSED);
    }
    pm_advance_mission(kernel);
    pm_choose_course(kernel);
    pm_follow_floor(kernel);
}
