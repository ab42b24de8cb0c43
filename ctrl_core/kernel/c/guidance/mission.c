/* Goes from one leg of the mission to the next. */
#include "internal.h"

#include <string.h>

/* A loiter ends at the lap that is nearest its time, if that is short by less than this share of a lap. */
static const double LAP_TOLERANCE = 0.15;
/* A descent is over within this share of its altitude. The run in to the line takes out the rest. */
static const double ALTITUDE_TOLERANCE = 0.1;
/* The first fixes after surfacing are the worst, so the vehicle stays for this long after the first. */
static const double FIX_DWELL_S = 5;

/* Makes `index` the present leg, with none of it flown yet. */
static void select_leg(pm_guidance *guidance, const pm_path *path, int index) {
    guidance->leg = index;
    guidance->step = path->legs[index].step;
    guidance->leg_state = (pm_leg_state){.lap_error_m = INFINITY};
}

void pm_guidance_init(pm_guidance *guidance, const pm_guidance_config *config, const pm_path *path) {
    memset(guidance, 0, sizeof *guidance);
    guidance->progress_m = config->first_progress_m;
    select_leg(guidance, path, config->first_leg);
}

/* Starts a leg. Going to or from the surface needs a new course, and puts the target at the leg's start. */
static void start_leg(pm_guidance *guidance, const pm_guidance_inputs *in, int index, pm_mission_events *events) {
    const int was_on_surface_leg = pm_on_surface_leg(guidance, in);
    select_leg(guidance, in->path, index);
    if (was_on_surface_leg || pm_on_surface_leg(guidance, in)) {
        guidance->progress_m = in->path->legs[index].start_m;
        pm_guidance_start_course(guidance, in);
        events->target_jumped = events->course_changed = 1;
    }
}

pm_mission_events pm_guidance_restart_mission(pm_guidance *guidance, const pm_guidance_inputs *in) {
    pm_mission_events events = {.course_changed = 1};
    guidance->leg = 0;
    guidance->progress_m = guidance->lowered_m = 0;
    guidance->terrain = (pm_terrain_state){0};
    start_leg(guidance, in, 0, &events);
    pm_guidance_start_course(guidance, in);
    return events;
}

/* Ends one lap of a loiter, and returns whether it was the last. */
static int end_loiter_lap(pm_leg_state *state, const pm_leg *leg) {
    const double lap_s = state->on_path_s - state->lap_start_s;
    state->lap_start_s = state->on_path_s;
    return state->on_path_s > leg->wait_s - LAP_TOLERANCE * lap_s;
}

/* Ends one lap of a descent. Returns whether the vehicle is at its altitude, or another lap would get it no nearer. */
static int end_descent_lap(pm_guidance *guidance, const pm_guidance_inputs *in, const pm_leg *leg) {
    const double error_m = pm_terrain_error_m(guidance), before_m = guidance->leg_state.lap_error_m;
    guidance->leg_state.lap_error_m = error_m;
    const double tolerance_m = larger(in->vehicle->awash_m, ALTITUDE_TOLERANCE * leg->altitude_m);
    return error_m < tolerance_m || error_m > before_m - in->vehicle->awash_m;
}

/* Advances a stay at the surface, for a fix or a pause, by one tick. Returns whether it is over. */
static int advance_surface_leg(pm_guidance *guidance, const pm_guidance_inputs *in, const pm_leg *leg) {
    pm_leg_state *state = &guidance->leg_state;
    if (state->afloat_s == 0 && !pm_depth_reads_surface(in->navigation, in->vehicle)) {
        state->submerged_s = in->clock->time_s;
        return 0;
    }
    state->afloat_s += in->clock->step_s;
    const int has_fix = leg->kind == PM_LEG_FIX && in->navigation->fixes.accepted_s > state->submerged_s;
    state->since_fix_s += has_fix ? in->clock->step_s : 0;
    if (state->since_fix_s < FIX_DWELL_S && (has_fix || state->afloat_s < leg->wait_s)) {
        return 0;
    }
    if (leg->kind == PM_LEG_FIX) {
        guidance->no_fix = !has_fix;
    }
    return 1;
}

/* Advances a leg that is flown along the path by one tick. Returns whether it is over.
 * A circle ends where it begins, so the target can jump from one end to the other without moving. */
static int advance_path_leg(pm_guidance *guidance, const pm_guidance_inputs *in, const pm_leg *leg,
                            pm_mission_events *events) {
    if (!guidance->on_path) {
        return 0;
    }
    const int descent_is_new = leg->kind == PM_LEG_DESCENT && isinf(guidance->leg_state.lap_error_m);
    guidance->leg_state.on_path_s += in->clock->step_s;
    if (descent_is_new && end_descent_lap(guidance, in, leg)) { /* no lap is needed */
        guidance->progress_m += leg->end_m - leg->start_m;
        events->target_jumped = 1;
        return 1;
    }
    if (guidance->progress_m < leg->end_m) {
        return 0;
    }
    if (leg->kind == PM_LEG_RUN ||
        (leg->kind == PM_LEG_LOITER ? end_loiter_lap(&guidance->leg_state, leg) : end_descent_lap(guidance, in, leg))) {
        return 1;
    }
    guidance->progress_m += leg->start_m - leg->end_m;
    events->target_jumped = 1;
    return 0;
}

pm_mission_events pm_guidance_advance_mission(pm_guidance *guidance, const pm_guidance_inputs *in) {
    const pm_leg *leg = pm_present_leg(guidance, in);
    pm_mission_events events = {0};
    if (in->supervisor->mode != PM_MODE_FOLLOW) {
        return events;
    }
    if (leg->kind == PM_LEG_END) {
        return (pm_mission_events){.ended = 1, .must_surface = 1};
    }
    const int leg_is_over = pm_on_surface_leg(guidance, in) ? advance_surface_leg(guidance, in, leg)
                                                            : advance_path_leg(guidance, in, leg, &events);
    if (leg_is_over && guidance->leg + 1 < in->path->leg_count) {
        start_leg(guidance, in, guidance->leg + 1, &events);
    } else {
        events.ended = leg_is_over;
    }
    return events;
}
