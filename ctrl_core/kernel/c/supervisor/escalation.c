/* Gets the vehicle back. Each failsafe level has an exit condition, and when a level fails the next one takes over. */
#include "internal.h"

_Static_assert(PM_LEVEL_NONE == 0 && PM_LEVEL_HOLD == 1 && PM_LEVEL_SURFACE == 2 && PM_LEVEL_STOP == 3 &&
                   PM_LEVEL_ABORT == 4 && PM_LEVELS == 5,
               "the levels are compared, and escalate by adding one, so they must run from the mildest");

/* What a level needs, and what a hazard can put out of action. */
enum { STEERING = 1, DEPTH = 2, ABORT_DEVICE = 4 };

static const struct {
    int mode;
    int needs;          /* a level is skipped when one of these has failed */
    int failure_reason; /* given when it escalates */
} LEVELS[PM_LEVELS] = {
    [PM_LEVEL_HOLD] = {PM_MODE_HOLD, STEERING | DEPTH, PM_REASON_NOT_HOLDING},
    [PM_LEVEL_SURFACE] = {PM_MODE_SURFACE, STEERING, PM_REASON_NOT_RISING},
    [PM_LEVEL_STOP] = {PM_MODE_STOP, 0, PM_REASON_NOT_RISING},
    [PM_LEVEL_ABORT] = {PM_MODE_ABORT, ABORT_DEVICE, 0},
};

static const struct {
    int disables;
    int temporary; /* when it clears, the vehicle goes back to what it was doing */
} HAZARDS[PM_HAZARDS] = {
    [PM_HAZARD_IMU_STALE] = {STEERING, 1},  [PM_HAZARD_IMU_INVALID] = {STEERING, 1},
    [PM_HAZARD_IMU_FROZEN] = {STEERING, 1}, [PM_HAZARD_ACTUATOR_LINK] = {STEERING, 1},
    [PM_HAZARD_NON_FINITE] = {STEERING, 0}, [PM_HAZARD_STEERING_LOST] = {STEERING, 0},
    [PM_HAZARD_DEPTH_STALE] = {DEPTH, 0},   [PM_HAZARD_DEPTH_INVALID] = {DEPTH, 0},
    [PM_HAZARD_DEPTH_FROZEN] = {DEPTH, 0},  [PM_HAZARD_DEPTH_BLOCKED] = {DEPTH, 0},
    [PM_HAZARD_COASTING] = {0, 1},          [PM_HAZARD_UNCERTAINTY] = {0, 1},
};

/* A fault that keeps coming back has not cleared. */
static const int MAX_INTERRUPTIONS = 5;
/* A hold that has been carried this many turn radii from where it began is not holding. */
static const double MAX_HOLD_DRIFT_RADII = 8;
/* A level gets this share of its deadline to stop a dive that began before it, however near the floor is. */
static const double GRACE_SHARE = 0.15;
/* Above this share of its set speed, a hull's lift can outweigh its buoyancy. */
static const double RESIDUAL_SPEED_SHARE = 0.35;

/* Raises the lowest level that the vehicle may be on. It never lowers it. */
static void latch(pm_escalation *escalation, int level, int cause) {
    if (level > escalation->latched) {
        escalation->latched = level;
        escalation->cause = cause;
    }
}

/* Latches the level that each new hazard calls for, or for a temporary hazard notes an interruption. */
static void respond_to_onsets(pm_supervisor *supervisor, const pm_supervisor_config *config, pm_hazard_set onsets) {
    pm_escalation *escalation = &supervisor->escalation;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        const int level = config->action[hazard];
        if (!(onsets & pm_hazard_bit(hazard)) || !level) {
            continue;
        }
        supervisor->failsafe_acted = 1;
        if (!HAZARDS[hazard].temporary) {
            latch(escalation, level, pm_hazard_reason(hazard));
            continue;
        }
        escalation->interruption_count += !escalation->interruptions;
        escalation->interruptions |= pm_hazard_bit(hazard);
        if (escalation->interruption_count > MAX_INTERRUPTIONS) {
            latch(escalation, PM_LEVEL_SURFACE, pm_hazard_reason(hazard));
        }
    }
}

/* Returns which of STEERING, DEPTH and ABORT_DEVICE are missing or out of action. */
static int unavailable_equipment(const pm_supervisor *supervisor, const pm_supervisor_config *config) {
    int unavailable = config->can_abort ? 0 : ABORT_DEVICE;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        unavailable |= pm_has_hazard(supervisor, hazard) && config->action[hazard] ? HAZARDS[hazard].disables : 0;
    }
    return unavailable;
}

/* Returns the mildest level that is called for and can work, and gives its reason. A latched abort with no abort device
 * goes back to surfacing. */
static int select_level(pm_supervisor *supervisor, const pm_supervisor_config *config, int *reason) {
    pm_escalation *escalation = &supervisor->escalation;
    const int unavailable = unavailable_equipment(supervisor, config);
    if (LEVELS[escalation->latched].needs & unavailable & ABORT_DEVICE) {
        escalation->latched = PM_LEVEL_SURFACE;
    }
    int level = escalation->latched;
    *reason = escalation->cause;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        if (escalation->interruptions & pm_hazard_bit(hazard) && config->action[hazard] > level) {
            level = config->action[hazard];
            *reason = pm_hazard_reason(hazard);
        }
    }
    while (level < PM_LEVEL_STOP && LEVELS[level].needs & unavailable) {
        level++;
    }
    return LEVELS[level].needs & unavailable ? PM_LEVEL_STOP : level;
}

/* Returns whether a hold is within its depth and pitch limits, and near the place where it began. */
static int is_holding(const pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    const vec offset = sub(horizontal_of(in->navigation->estimate.position_m), horizontal_of(in->mission.hold_at_m));
    return !pm_has_hazard(supervisor, PM_HAZARD_TOO_DEEP) && !pm_has_hazard(supervisor, PM_HAZARD_PITCH) &&
           norm(offset) < MAX_HOLD_DRIFT_RADII * in->vehicle->turn_radius_m;
}

/* Returns whether a vehicle that has surfaced may have been pushed under only by its residual speed, and so may still
 * be buoyant. The limit on how far it sinks, and the floor, still count. */
static int submerged_by_residual_speed(const pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    const pm_navigation *nav = in->navigation;
    const int still_moving = nav->motion.propelled_mps > RESIDUAL_SPEED_SHARE * in->vehicle->speed_mps;
    return still_moving && supervisor->escalation.cause == pm_hazard_reason(PM_HAZARD_SINKING) &&
           nav->depth_status.trusted && !pm_impact_ahead(in);
}

/* Updates a level's record of how far the vehicle has risen, and of how long it has stalled. */
static void update_progress(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int level) {
    const pm_navigation *nav = in->navigation;
    pm_level_progress *progress = &supervisor->escalation.progress[level];
    const double dt = in->clock->step_s, depth_m = nav->depth_status.best_m, tolerance_m = in->vehicle->awash_m;
    if (!progress->begun) {
        const double from_m = level == PM_LEVEL_HOLD ? larger(depth_m, in->mission.hold_depth_m) : depth_m;
        *progress = (pm_level_progress){.begun = 1, .shallowest_m = from_m, .reference_m = from_m};
    }
    /* The first rise is measured from the deepest point that residual speed takes it to,
     * even if that took it up first. */
    progress->age_s += dt;
    const int may_be_coasting = level == PM_LEVEL_STOP && progress->age_s < in->config->exit[level].deadline_s;
    if (!progress->has_risen || may_be_coasting) {
        progress->reference_m = larger(progress->reference_m, depth_m);
    }
    /* Under power the model is some guide to the depth. Adrift, only a sensor is. */
    const int depth_known = level == PM_LEVEL_SURFACE ? depth_m > in->mission.hold_depth_m : nav->depth_status.measured;
    if (level != PM_LEVEL_HOLD && depth_known && depth_m < progress->reference_m - tolerance_m) {
        progress->has_risen = 1;
        progress->stalled_s = 0;
        progress->shallowest_m = smaller(progress->shallowest_m, depth_m);
        progress->reference_m = depth_m;
    }
    /* While the DVL sees a rise that the depth sensor does not, one of them is about to be found faulty. */
    const int depth_sources_disagree = nav->pressure_port.integrated_m < nav->depth.reading_m - tolerance_m;
    const int timer_paused =
        depth_sources_disagree || (level == PM_LEVEL_STOP && submerged_by_residual_speed(supervisor, in));
    if (level == PM_LEVEL_HOLD && is_holding(supervisor, in)) {
        progress->stalled_s = 0;
    } else if (!timer_paused) {
        progress->stalled_s += dt;
    }
}

/* Returns whether a level is working: it has not stalled for too long or sunk too far, and no impact is imminent. */
static int level_is_working(const pm_level_progress *progress, const pm_supervisor_inputs *in, int level) {
    const pm_exit_condition *condition = &in->config->exit[level];
    const int impact_imminent =
        pm_impact_ahead(in) && (level == PM_LEVEL_HOLD || progress->stalled_s > GRACE_SHARE * condition->deadline_s);
    return progress->stalled_s < condition->deadline_s &&
           in->navigation->depth_status.best_m < progress->shallowest_m + condition->max_sink_m && !impact_imminent;
}

/* Stops the vehicle, and notes that it is at the surface. */
static void declare_surfaced(pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    const pm_depth_status *depth = &in->navigation->depth_status;
    pm_restart_in_mode(supervisor, in, PM_MODE_STOP, PM_REASON_SURFACED);
    supervisor->escalation.surfaced = 1;
    supervisor->escalation.surfaced_m = larger(depth->mean_m, depth->best_m);
}

/* Ends the level in force if the vehicle has surfaced, and latches the next one if it has failed. */
static void monitor_level(pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    pm_escalation *escalation = &supervisor->escalation;
    const int level = escalation->level;
    escalation->waited_s =
        level == PM_LEVEL_HOLD || escalation->interruptions ? escalation->waited_s + in->clock->step_s : 0;
    if (escalation->waited_s > in->config->max_hold_s) {
        latch(escalation, PM_LEVEL_SURFACE, PM_REASON_HOLD_EXPIRED);
    }
    if (level < PM_LEVEL_HOLD) {
        return;
    }
    if (level >= PM_LEVEL_SURFACE && pm_depth_reads_surface(in->navigation, in->vehicle)) {
        declare_surfaced(supervisor, in);
        return;
    }
    update_progress(supervisor, in, level);
    if (level_is_working(&escalation->progress[level], in, level)) {
        return;
    }
    /* A vehicle that has stopped rising, at a depth where the surface may be, has reached it. */
    if (level >= PM_LEVEL_STOP && pm_may_be_afloat(in, &escalation->progress[level])) {
        declare_surfaced(supervisor, in);
    } else if (level != PM_LEVEL_ABORT) {
        escalation->progress[level].begun = 0;
        latch(escalation, level + 1, LEVELS[level].failure_reason);
        supervisor->failsafe_acted = 1;
    }
}

/* Changes to the level that is called for now, and to its mode. */
static void apply_level(pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    pm_escalation *escalation = &supervisor->escalation;
    int reason;
    const int level = select_level(supervisor, in->config, &reason), before = escalation->level;
    escalation->level = level;
    if (level != before) {
        const int recovered = level < before && !escalation->latched;
        pm_enter_mode(supervisor, in, level ? LEVELS[level].mode : escalation->normal_mode,
                      recovered ? PM_REASON_RECOVERED : reason);
    }
    for (int each = 0; each < PM_LEVELS && !level; each++) {
        escalation->progress[each].begun = 0;
    }
}

/* Returns whether the vehicle has stopped, with nothing more to watch for or to try. */
static int is_finished(const pm_supervisor *supervisor, const pm_supervisor_config *config) {
    const pm_escalation *escalation = &supervisor->escalation;
    if (pm_is_under_way(supervisor->mode) || (escalation->level && escalation->level != PM_LEVEL_ABORT)) {
        return 0;
    }
    const int may_sink = pm_has_hazard(supervisor, PM_HAZARD_LEAK) && !supervisor->abort_fired;
    return !(escalation->surfaced || supervisor->abort_fired) ||
           (escalation->surfaced_s > config->settle_s && !may_sink);
}

void pm_escalate(pm_supervisor *supervisor, const pm_supervisor_inputs *in, pm_hazard_set onsets) {
    pm_escalation *escalation = &supervisor->escalation;
    /* Nothing starts the propeller of a vehicle that lies stopped at the surface: there may be hands on it. */
    if (escalation->normal_mode == PM_MODE_STOP && !escalation->level &&
        (escalation->surfaced || pm_depth_reads_surface(in->navigation, in->vehicle))) {
        onsets &= pm_hazard_bit(PM_HAZARD_SINKING);
    }
    if (onsets) {
        respond_to_onsets(supervisor, in->config, onsets);
    }
    escalation->interruptions &= supervisor->hazards;
    if (escalation->level || escalation->latched || escalation->interruptions) {
        monitor_level(supervisor, in);
        apply_level(supervisor, in);
    }
    const int aborting = escalation->level == PM_LEVEL_ABORT;
    escalation->surfaced &= !escalation->level;
    escalation->surfaced_s = escalation->surfaced || aborting ? escalation->surfaced_s + in->clock->step_s : 0;
    supervisor->abort_fired |= aborting;
    supervisor->finished = is_finished(supervisor, in->config);
}
