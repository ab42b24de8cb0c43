/* One tick, in order. */
#include "internal.h"

#include <stddef.h>
#include <string.h>

void pm_reset(pm_kernel *kernel) {
    const pm_path path = kernel->path;
    memset(kernel, 0, offsetof(pm_kernel, config));
    kernel->path = path;
    kernel->step_s = kernel->config.period_s;
    kernel->out.status.reason = PM_REASON_POWER_ON;
    kernel->out.status.hazards = kernel->config.failsafes.arming_checks; /* guilty until heard from */
    kernel->out.status.under_way_s = kernel->config.resume.under_way_s;
    kernel->out.command.progress_m = kernel->config.resume.progress_m;
    pm_begin_leg(kernel, kernel->config.resume.leg);
    pm_navigation_reset(kernel);
}

static int estimate_is_finite(const pm_estimate *estimate) {
    const double *q = estimate->attitude;
    const vec sum = add(add(vec_of(estimate->position_m), vec_of(estimate->velocity_mps)),
                        add(vec_of(estimate->rate_radps), vec_of(q)));
    return isfinite(dot(sum, sum) + q[3] + estimate->current_mps[0] + estimate->current_mps[1]);
}

int pm_law(pm_kernel *kernel) {
    const pm_config *config = &kernel->config;
    if (!estimate_is_finite(&kernel->out.estimate)) {
        return 0;
    }
    if (!kernel->law_running) {
        (config->extended ? pm_extended_start : pm_paper_start)(kernel);
        kernel->law_running = 1;
    }
    pm_geometry geometry;
    pm_locate(kernel, &geometry);
    if (!(config->extended ? pm_extended_step(kernel, &geometry) : pm_paper_step(kernel, &geometry))) {
        return 0;
    }
    pm_advance_target(kernel, &geometry);
    return 1;
}

static void idle(pm_kernel *kernel) {
    pm_command *command = &kernel->out.command;
    kernel->law_running = 0;
    kernel->fade = 0;
    memset(kernel->demand_rad, 0, sizeof kernel->demand_rad);
    if (kernel->step_s > kernel->config.failsafes.imu_timeout_s) {
        /* After a stall the servos have centred themselves. Easing off the old command would undo that. */
        memset(command->plane_rad, 0, sizeof command->plane_rad);
    }
    pm_move_planes(kernel);
    command->propeller_rps = 0;
    command->rate_reference_radps[0] = command->rate_reference_radps[1] = 0;
}

int pm_tick(pm_kernel *kernel, double time_s, int missed) {
    pm_status *status = &kernel->out.status;
    const int32_t mode = status->mode, reason = status->reason, step = status->step;
    const uint32_t hazards = status->hazards;

    kernel->step_s = kernel->started ? larger(time_s - status->time_s, 0) : kernel->config.period_s;
    status->time_s = time_s;
    if (kernel->supervisor.launched) {
        status->mission_s += kernel->step_s;
        status->under_way_s += pm_under_way(mode) ? kernel->step_s : 0;
    }
    pm_navigate(kernel);
    pm_ride_waves(kernel);
    kernel->law_failed |= !estimate_is_finite(&kernel->out.estimate);
    pm_supervise(kernel, pm_detect_hazards(kernel, missed));
    kernel->started = 1;

    if (pm_under_way(status->mode)) {
        kernel->law_failed = !pm_law(kernel); /* the next tick answers it */
    } else {
        idle(kernel);
    }
    return status->mode != mode || status->reason != reason || status->step != step || status->hazards != hazards;
}
