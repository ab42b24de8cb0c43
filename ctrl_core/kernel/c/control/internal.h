/* The interface of a control law, and what control's files share. */
#ifndef PLANESMAN_CONTROL_INTERNAL_H
#define PLANESMAN_CONTROL_INTERNAL_H

#include "control.h"

/* A control law. To add one, write these three functions, give it a pm_law_kind and a row in control.c, and add its
 * configuration and state to pm_control_config and pm_control.
 * It writes only its own state, the demand and the signals. */
typedef struct {
    /* Resets the law's state, for a vehicle that may already be moving. */
    void (*start)(pm_control *control, const pm_control_inputs *in);
    /* Writes control->demand and control->signals. Returns 0, and leaves the demand alone, if it would not be finite. A
     * law whose state has taken in the bad values also clears control->running, so that it is started again. */
    int (*step)(pm_control *control, const pm_control_inputs *in);
    /* Updates the law's state with what allocation really commanded,
     * so that a limit is not mistaken for a disturbance. */
    void (*observe)(pm_control *control, const pm_control_inputs *in);
} pm_law;

extern const pm_law pm_paper_law, pm_extended_law;

/* ---- The extended law's other files: wave_filter.c, jam.c and speed.c ---- */

/* Updates the seaway's strength and its encounter frequency, from the unfiltered L1 estimate in sway and heave. */
void pm_track_waves(pm_control *control, const pm_control_inputs *in, double sway_mps2, double heave_mps2);

/* Removes the encounter frequency from the measured signals. Those that come from the path are left as they are. */
void pm_notch_waves(pm_control *control, const pm_control_inputs *in, double signals[PM_SIGNALS]);

/* Looks for a jammed plane, and names it in control->demand once it is sure.
 * `filter_share` is that of the L1 filter. */
void pm_detect_jam(pm_control *control, const pm_control_inputs *in, const double signals[PM_SIGNALS],
                   double filter_share);

/* Writes the propeller's demand, so as to hold the set speed through the water. */
void pm_control_speed(pm_control *control, const pm_control_inputs *in);

#endif
