/* The last stage of every mode: angle limits, rate limits, and blending across a change. */
#include "internal.h"

#include <string.h>

void pm_soften(pm_kernel *kernel) {
    if (kernel->law_running) {
        kernel->fade = 1;
        memcpy(kernel->fade_from_rad, kernel->out.command.plane_rad, sizeof kernel->fade_from_rad);
    }
}

void pm_move_planes(pm_kernel *kernel) {
    const pm_plane_config *config = &kernel->config.planes;
    double *plane = kernel->out.command.plane_rad;
    const double fade = kernel->fade;
    for (int i = 0; i < config->count; i++) {
        double wanted = limit(kernel->demand_rad[i], config->limit_rad[i]);
        if (fade > 0) {
            wanted = blend(wanted, kernel->fade_from_rad[i], fade);
        }
        plane[i] = clamp(wanted, plane[i] - config->step_rad[i], plane[i] + config->step_rad[i]);
    }
    if (fade > 0) {
        kernel->fade = larger(fade - kernel->config.period_s / config->fade_s, 0);
    }
}
