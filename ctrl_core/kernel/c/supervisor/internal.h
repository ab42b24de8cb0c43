/* What the supervisor's files share. A file calls only the files that are listed before it. */
#ifndef PLANESMAN_SUPERVISOR_INTERNAL_H
#define PLANESMAN_SUPERVISOR_INTERNAL_H

#include "supervisor.h"

/* Before launch: returns where the dive will have begun. That is here, unless the dive is being resumed. */
static inline const double *pm_launch_point(const pm_supervisor_inputs *in) {
    return in->config->resume.launched ? in->config->resume.launch_m : in->navigation->estimate.position_m;
}

/* ---- depth_checks.c ---- */

/* Returns whether the vehicle is sinking so fast that it will soon reach the floor or its rated depth. */
int pm_impact_ahead(const pm_supervisor_inputs *in);

/* Returns whether a sensor shows that the vehicle has sunk well below `depth_m`, where it was `since_s` ago. */
int pm_has_sunk_from(const pm_supervisor_inputs *in, double depth_m, double since_s);

/* Returns whether a vehicle that has stopped rising may be at the surface. A sensor must be there to say so. */
int pm_may_be_afloat(const pm_supervisor_inputs *in, const pm_level_progress *progress);

/* ---- response.c ---- */

/* Updates the record of how the vehicle responds to its planes. Returns whether it has failed to for too long. */
int pm_check_steering(pm_supervisor *supervisor, const pm_supervisor_inputs *in, const axes *body);

/* Updates the record of progress. Returns whether there has been none for too long. */
int pm_check_headway(pm_headway *headway, const pm_supervisor_inputs *in);

/* ---- fence.c ---- */

/* Updates supervisor->fence if a check is due. Returns whether the vehicle is crossing a fence, or about to. */
int pm_check_fences(pm_supervisor *supervisor, const pm_supervisor_inputs *in);

/* ---- hazards.c ---- */

/* Updates the hazards, and returns those that have just been raised. */
pm_hazard_set pm_detect_hazards(pm_supervisor *supervisor, const pm_supervisor_inputs *in);

/* ---- modes.c ---- */

/* Returns the failsafe level that an order for this mode stands for.
 * An order to stop is no failsafe, so that has none. */
int pm_level_of_order(int mode);

/* Changes the mode and its reason, and notes the launch if this is it. */
void pm_enter_mode(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int mode, int reason);

/* Changes the mode, and forgets all escalation so far. */
void pm_restart_in_mode(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int mode, int reason);

/* ---- escalation.c ---- */

/* Responds to the hazards that have just been raised, and escalates a failsafe level that is not working. */
void pm_escalate(pm_supervisor *supervisor, const pm_supervisor_inputs *in, pm_hazard_set onsets);

#endif
