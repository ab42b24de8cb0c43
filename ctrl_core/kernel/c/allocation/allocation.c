/* The last stage of every mode. */
#include "allocation.h"

#include "maths/maths.h"

#include <string.h>

void pm_allocation_init(pm_allocation *allocation) { memset(allocation, 0, sizeof *allocation); }

void pm_allocation_start_blend(pm_allocation *allocation) {
    allocation->blend_share = 1;
    memcpy(allocation->blend_from_rad, allocation->actuators.plane_rad, sizeof allocation->blend_from_rad);
}

/* Gives a jammed plane's work to the others.
 * The law takes that plane to stay where it was last commanded. Its distance from the true angle is then constant, and
 * already in the L1 estimate, so the change-over is smooth and the true angle need not be known. Its own command
 * returns slowly to centre, so that a plane that was wrongly blamed, or comes free, does no harm. */
static void replace_jammed_plane(pm_allocation *allocation, const pm_allocation_config *config,
                                 const pm_vehicle *vehicle, const pm_demand *demand) {
    const int jammed = demand->jammed_plane - 1;
    const double missing_rad = demand->plane_rad[jammed] - demand->jam_angle_rad;
    for (int i = 0; i < vehicle->plane_count; i++) {
        allocation->demand_rad[i] += config->substitute[jammed][i] * missing_rad;
    }
    const double sent_rad = allocation->actuators.plane_rad[jammed];
    allocation->demand_rad[jammed] = sent_rad - limit(sent_rad, config->jam_release_radps * vehicle->period_s);
}

/* Moves each plane's command towards allocation->demand_rad, through the angle limit, the blend and the rate limit. */
static void move_planes(pm_allocation *allocation, const pm_allocation_config *config, const pm_vehicle *vehicle) {
    double *plane = allocation->actuators.plane_rad;
    const double share = allocation->blend_share;
    for (int i = 0; i < vehicle->plane_count; i++) {
        double wanted = limit(allocation->demand_rad[i], config->limit_rad[i]);
        if (share > 0) {
            wanted = blend(wanted, allocation->blend_from_rad[i], share);
        }
        plane[i] = clamp(wanted, plane[i] - config->step_rad[i], plane[i] + config->step_rad[i]);
    }
    if (share > 0) {
        allocation->blend_share = larger(share - vehicle->period_s / config->blend_s, 0);
    }
}

void pm_allocation_update(pm_allocation *allocation, const pm_allocation_config *config, const pm_vehicle *vehicle,
                          const pm_demand *demand) {
    memcpy(allocation->demand_rad, demand->plane_rad, sizeof allocation->demand_rad);
    if (demand->jammed_plane) {
        replace_jammed_plane(allocation, config, vehicle, demand);
    }
    move_planes(allocation, config, vehicle);
    allocation->actuators.propeller_rps = demand->propeller_rps;
}

void pm_allocation_idle(pm_allocation *allocation, const pm_allocation_config *config, const pm_vehicle *vehicle,
                        int at_once) {
    allocation->blend_share = 0;
    memset(allocation->demand_rad, 0, sizeof allocation->demand_rad);
    if (at_once) {
        memset(allocation->actuators.plane_rad, 0, sizeof allocation->actuators.plane_rad);
    }
    move_planes(allocation, config, vehicle);
    allocation->actuators.propeller_rps = 0;
}
