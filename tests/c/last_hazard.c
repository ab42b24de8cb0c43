/* Raises the kernel's last hazard through the leak sensor: once before arming, and once under way.
 * Prints the hazards that forbade arming, and then the final mode, its reason and the hazards. */
#include "planesman.h"

#include <inttypes.h>
#include <stdio.h>

int main(void) {
    static pm_kernel kernel;
    static pm_config config;
    static const pm_path_cell cell;
    static const pm_leg leg = {.end_m = 100};
    config.supervisor.arming_checks = pm_hazard_bit(PM_HAZARDS - 1);
    config.supervisor.action[PM_HAZARDS - 1] = PM_LEVEL_STOP;
    pm_init(&kernel, &config, pm_make_path(&cell, 1, &leg, 1));

    kernel.equipment.leak = 1;
    pm_tick(&kernel, 0, 0);
    const pm_answer refusal = pm_request(&kernel, PM_MODE_READY);

    kernel.equipment.leak = 0;
    pm_tick(&kernel, 1, 0);
    if (!pm_request(&kernel, PM_MODE_READY).granted || !pm_request(&kernel, PM_MODE_FOLLOW).granted) {
        return 1;
    }
    kernel.equipment.leak = 1;
    pm_tick(&kernel, 2, 0);

    const pm_status *status = &kernel.outputs.status;
    printf("%" PRIu64 " %d %d %" PRIu64 "\n", refusal.hazards, status->mode, status->reason, status->hazards);
    return 0;
}
