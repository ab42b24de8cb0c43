/* Which mode the vehicle is in, and why. A hazard only ever makes the mode more severe;
 * it takes an operator to go back. */
#include "internal.h"

static void set_direction(double direction[2], vec along) {
    const double length = sqrt(along.x * along.x + along.y * along.y);
    direction[0] = length > 0 ? along.x / length : 1;
    direction[1] = length > 0 ? along.y / length : 0;
}

static void enter(pm_kernel *kernel, int mode, int reason) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_estimate *estimate = &kernel->out.estimate;
    pm_hold *hold = &kernel->hold;
    if (mode == kernel->out.status.mode) {
        return;
    }
    kernel->out.status.mode = mode;
    kernel->out.status.reason = reason;
    kernel->supervisor.launched |= pm_under_way(mode);

    const vec nose = axes_of(quat_of(estimate->attitude)).x;
    set_direction(hold->course, nose);
    set_direction(hold->wanted_course, nose);
    /* Aiming past the surface depth makes sure that it is reached. */
    hold->depth_m =
        mode == PM_MODE_SURFACE ? 0 : clamp(estimate->position_m[2], limits->min_depth_m, limits->max_depth_m);
    pm_soften(kernel);
}

/* The active hazards that call for something more severe than `mode`. */
static uint32_t objections(const pm_kernel *kernel, int mode) {
    const uint32_t hazards = kernel->out.status.hazards;
    uint32_t found = 0;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        if (hazards & pm_bit(hazard) && kernel->config.failsafes.action[hazard] > mode) {
            found |= pm_bit(hazard);
        }
    }
    return found;
}

uint32_t pm_request(pm_kernel *kernel, int mode) {
    const pm_status *status = &kernel->out.status;
    uint32_t refusal = 0;
    if (mode < PM_MODE_DISARMED || mode > PM_MODE_STOP) {
        refusal = UINT32_MAX;
    } else if (mode != PM_MODE_DISARMED && status->mode == PM_MODE_DISARMED) {
        refusal = mode == PM_MODE_STOP ? status->hazards & kernel->config.failsafes.arming_checks : UINT32_MAX;
    } else if (mode != PM_MODE_DISARMED) {
        refusal = objections(kernel, mode);
    }
    if (!refusal) {
        kernel->supervisor.commanded = 1;
        enter(kernel, mode, PM_REASON_OPERATOR);
    }
    return refusal;
}

static void answer_hazards(pm_kernel *kernel, uint32_t onsets) {
    const int32_t *action = kernel->config.failsafes.action;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        if (onsets & pm_bit(hazard) && action[hazard] > kernel->out.status.mode) {
            enter(kernel, action[hazard], hazard);
        }
    }
}

void pm_supervise(pm_kernel *kernel, uint32_t onsets) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_status *status = &kernel->out.status;
    const double *position = kernel->out.estimate.position_m;
    if (status->mode == PM_MODE_DISARMED) {
        const int untouched = !kernel->supervisor.launched && !kernel->supervisor.commanded;
        if (limits->start_when_ready && untouched && !(status->hazards & limits->arming_checks)) {
            enter(kernel, PM_MODE_FOLLOW, PM_REASON_CHECKS_PASSED);
        }
        return;
    }
    if (onsets) {
        answer_hazards(kernel, onsets);
    }
    if (status->mode == PM_MODE_FOLLOW && kernel->out.command.progress_m >= kernel->path.length_m) {
        enter(kernel, limits->at_end, PM_REASON_END_OF_PATH);
    } else if (status->mode == PM_MODE_SURFACE && position[2] <= limits->surface_depth_m) {
        enter(kernel, PM_MODE_STOP, PM_REASON_SURFACED);
    }
    /* Neither holding a heading nor drifting would keep the vehicle inside the fence. */
    if (status->hazards & pm_bit(PM_HAZARD_FENCE) && limits->action[PM_HAZARD_FENCE] != PM_MODE_FOLLOW) {
        set_direction(kernel->hold.wanted_course,
                      (vec){limits->fence_centre_m[0] - position[0], limits->fence_centre_m[1] - position[1], 0});
    }
}
