/* What guidance's files share. */
#ifndef PLANESMAN_GUIDANCE_INTERNAL_H
#define PLANESMAN_GUIDANCE_INTERNAL_H

#include "guidance.h"

/* Returns the leg that is being flown. */
static inline const pm_leg *pm_present_leg(const pm_guidance *guidance, const pm_guidance_inputs *in) {
    return &in->path->legs[guidance->leg];
}

/* Returns whether the vehicle is to be at the surface for a step of the mission, and not for a failsafe. */
static inline int pm_on_surface_leg(const pm_guidance *guidance, const pm_guidance_inputs *in) {
    const int kind = pm_present_leg(guidance, in)->kind;
    return in->supervisor->mode == PM_MODE_FOLLOW && (kind == PM_LEG_FIX || kind == PM_LEG_PAUSE || kind == PM_LEG_END);
}

/* ---- terrain.c ---- */

/* Updates the estimate of the floor, and moves the path down or up towards the leg's altitude. */
void pm_terrain_update(pm_guidance *guidance, const pm_guidance_inputs *in);

/* Moves a target down by guidance->lowered_m, and tilts and bends its frame to match. */
void pm_terrain_lower_target(const pm_guidance *guidance, pm_target *target);

/* Returns how far the path has yet to move, up or down, to be at the leg's altitude. */
double pm_terrain_error_m(const pm_guidance *guidance);

#endif
