/* Chooses the control law, and starts and stops it. */
#include "internal.h"

#include <string.h>

static const pm_law *const LAWS[] = {[PM_LAW_PAPER] = &pm_paper_law, [PM_LAW_EXTENDED] = &pm_extended_law};
_Static_assert(sizeof LAWS / sizeof LAWS[0] == PM_LAWS, "each pm_law_kind needs a row");

void pm_control_init(pm_control *control) { memset(control, 0, sizeof *control); }

int pm_control_step(pm_control *control, const pm_control_inputs *in) {
    const pm_law *law = LAWS[in->config->law];
    if (!control->running) {
        law->start(control, in);
        control->running = 1;
    }
    return law->step(control, in);
}

void pm_control_observe(pm_control *control, const pm_control_inputs *in) {
    LAWS[in->config->law]->observe(control, in);
}

void pm_control_stop(pm_control *control) {
    control->running = 0;
    /* An autopilot that closes the rate loop is sent these. */
    control->signals.rate_reference_radps[0] = control->signals.rate_reference_radps[1] = 0;
}
