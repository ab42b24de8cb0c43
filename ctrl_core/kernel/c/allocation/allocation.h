/* Allocation: turns the law's demand into commands that the actuators can follow. It shares out a jammed plane's work,
 * applies the limits of angle and rate, and blends the commands across an abrupt change. */
#ifndef PLANESMAN_ALLOCATION_H
#define PLANESMAN_ALLOCATION_H

#include "common.h"
#include "control/control.h"

typedef struct {
    double limit_rad[PM_MAX_PLANES];
    double step_rad[PM_MAX_PLANES]; /* the most that a plane moves in one period */
    double blend_s;                 /* how long a blend takes */
    /* [jammed][other]: the angle of each other plane that best replaces one radian of a jammed one */
    double substitute[PM_MAX_PLANES][PM_MAX_PLANES];
    double jam_release_radps; /* the rate at which a jammed plane's command returns to centre */
} pm_allocation_config;

typedef struct {
    /* Results. */
    pm_actuators actuators;
    double demand_rad[PM_MAX_PLANES]; /* with a jammed plane's work shared out, and before any limit */

    double blend_share; /* of blend_from_rad in the commands. It falls from 1 to 0 */
    double blend_from_rad[PM_MAX_PLANES];
} pm_allocation;

/* Puts allocation in its power-on state, with the planes centred and the propeller stopped. */
void pm_allocation_init(pm_allocation *allocation);

/* Moves the commands one tick towards the demand. */
void pm_allocation_update(pm_allocation *allocation, const pm_allocation_config *config, const pm_vehicle *vehicle,
                          const pm_demand *demand);

/* Stops the propeller, and moves the planes one tick towards centre.
 * With `at_once`, they are centred with no rate limit. */
void pm_allocation_idle(pm_allocation *allocation, const pm_allocation_config *config, const pm_vehicle *vehicle,
                        int at_once);

/* Starts a blend from the present plane commands, so that a jump in the demand reaches the planes gradually. */
void pm_allocation_start_blend(pm_allocation *allocation);

#endif
