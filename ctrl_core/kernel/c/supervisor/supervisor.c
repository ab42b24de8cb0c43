/* Arming, starting, an operator's orders and the end of the mission. The response to a hazard is in escalation.c. */
#include "internal.h"

#include <string.h>

void pm_supervisor_init(pm_supervisor *supervisor, const pm_supervisor_config *config) {
    memset(supervisor, 0, sizeof *supervisor);
    supervisor->mode = PM_MODE_DISARMED;
    supervisor->reason = PM_REASON_POWER_ON;
    supervisor->hazards = config->arming_checks;
}

/* Returns the raised hazards that call for a higher failsafe level than `level`. */
static pm_hazard_set hazards_above(const pm_supervisor *supervisor, const pm_supervisor_config *config, int level) {
    pm_hazard_set found = 0;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        found |= config->action[hazard] > level ? supervisor->hazards & pm_hazard_bit(hazard) : 0;
    }
    return found;
}

static pm_answer granted_unless(pm_hazard_set hazards) { return (pm_answer){.granted = !hazards, .hazards = hazards}; }

/* Returns the answer to a request for a mode, without acting on it. */
static pm_answer answer_to(const pm_supervisor *supervisor, const pm_supervisor_config *config, int mode) {
    const pm_answer granted = {.granted = 1}, impossible = {.granted = 0};
    if (supervisor->mode == PM_MODE_DISARMED && mode != PM_MODE_DISARMED) {
        return mode == PM_MODE_READY ? granted_unless(supervisor->hazards & config->arming_checks) : impossible;
    }
    switch (mode) {
    case PM_MODE_DISARMED:
    case PM_MODE_STOP:
        return granted;
    case PM_MODE_FOLLOW:
    case PM_MODE_HOLD:
    case PM_MODE_SURFACE:
        return granted_unless(hazards_above(supervisor, config, pm_level_of_order(mode)));
    case PM_MODE_ABORT:
        return config->can_abort ? granted : impossible;
    default:
        return impossible;
    }
}

pm_answer pm_supervisor_request(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int mode) {
    const pm_answer answer = answer_to(supervisor, in->config, mode);
    if (answer.granted) {
        supervisor->operator_in_charge = 1;
        supervisor->abort_fired &= mode != PM_MODE_DISARMED;
        pm_restart_in_mode(supervisor, in, mode, PM_REASON_OPERATOR);
    }
    return answer;
}

void pm_supervisor_end_mission(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int surface) {
    pm_restart_in_mode(supervisor, in, surface ? PM_MODE_SURFACE : in->config->at_end, PM_REASON_END_OF_PATH);
}

/* Returns whether the vehicle is to arm and start now, with no order from an operator. */
static int should_start(const pm_supervisor *supervisor, const pm_supervisor_config *config) {
    return config->start_when_ready && !supervisor->launched && !supervisor->operator_in_charge &&
           !(supervisor->hazards & config->arming_checks) && !hazards_above(supervisor, config, PM_LEVEL_NONE);
}

void pm_supervisor_update(pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    const pm_hazard_set onsets = pm_detect_hazards(supervisor, in);
    if (pm_is_active(supervisor->mode)) {
        pm_escalate(supervisor, in, onsets);
    } else if (should_start(supervisor, in->config)) {
        pm_restart_in_mode(supervisor, in, PM_MODE_FOLLOW, PM_REASON_CHECKS_PASSED);
    }
}
