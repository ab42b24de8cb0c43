/* From one leg of the mission to the next. It takes at most one step a tick. */
#include "internal.h"

/* A loiter ends at the lap that is nearest its time, if that is short by less than this share of a lap. */
static const double LAP_TOLERANCE = 0.15;
/* A descent is over within this share of its altitude. The run in to the line takes out the rest. */
static const double NEAR_ALTITUDE = 0.1;
/* The first fixes after surfacing are the worst, so it stays for this long after the first. */
static const double FIXING_S = 5;

const pm_leg *pm_present_leg(const pm_kernel *kernel) { return &kernel->path.legs[kernel->out.status.leg]; }

double pm_speed_mps(const pm_kernel *kernel) {
    const double own_mps = kernel->out.status.mode == PM_MODE_FOLLOW ? pm_present_leg(kernel)->speed_mps : 0;
    return own_mps > 0 ? own_mps : kernel->config.speed_mps;
}

int pm_surfacing(const pm_kernel *kernel) {
    return kernel->out.status.mode == PM_MODE_FOLLOW && pm_present_leg(kernel)->kind >= PM_LEG_FIX;
}

static void put_target(pm_kernel *kernel, double progress_m) {
    kernel->out.command.progress_m = progress_m;
    kernel->supervisor.headway = (pm_headway){.to_go_m = INFINITY};
}

/* A circle ends where it begins, so the target can be moved from the one to the other unnoticed. */
static void jump(pm_kernel *kernel, double by_m) { put_target(kernel, kernel->out.command.progress_m + by_m); }

void pm_begin_leg(pm_kernel *kernel, int index) {
    const int was_surfacing = pm_surfacing(kernel);
    kernel->out.status.leg = index;
    kernel->out.status.step = kernel->path.legs[index].step;
    kernel->mission = (pm_mission_state){.short_m = INFINITY, .no_fix = kernel->mission.no_fix};
    if (was_surfacing || pm_surfacing(kernel)) {
        put_target(kernel, kernel->path.legs[index].start_m);
        pm_take_up(kernel);
        pm_soften(kernel);
    }
}

static int loiter_is_over(pm_kernel *kernel, const pm_leg *leg) {
    pm_mission_state *state = &kernel->mission;
    const double lap_s = state->in_leg_s - state->lap_from_s;
    state->lap_from_s = state->in_leg_s;
    return state->in_leg_s > leg->wait_s - LAP_TOLERANCE * lap_s;
}

/* It is down, or another lap would get it no nearer. */
static int descent_is_over(pm_kernel *kernel) {
    const double short_m = pm_contour_shortfall_m(kernel), before_m = kernel->mission.short_m;
    kernel->mission.short_m = short_m;
    const double near_m = larger(kernel->config.failsafes.awash_m, NEAR_ALTITUDE * pm_present_leg(kernel)->altitude_m);
    return short_m < near_m || short_m > before_m - kernel->config.failsafes.awash_m;
}

static int stay_is_over(pm_kernel *kernel, const pm_leg *leg) {
    pm_mission_state *state = &kernel->mission;
    if (state->afloat_s == 0 && !pm_reads_surface(kernel)) {
        state->began_s = kernel->out.status.time_s;
        return 0;
    }
    state->afloat_s += kernel->step_s;
    const int fixed = leg->kind == PM_LEG_FIX && kernel->navigation.fixes.accepted_s > state->began_s;
    state->fixed_s += fixed ? kernel->step_s : 0;
    if (state->fixed_s < FIXING_S && (fixed || state->afloat_s < leg->wait_s)) {
        return 0;
    }
    state->no_fix = leg->kind == PM_LEG_FIX ? !fixed : state->no_fix;
    return 1;
}

static int leg_is_over(pm_kernel *kernel, const pm_leg *leg) {
    if (leg->kind == PM_LEG_FIX || leg->kind == PM_LEG_PAUSE) {
        return stay_is_over(kernel, leg);
    }
    if (!kernel->out.status.on_path) {
        return 0;
    }
    const int untried = leg->kind == PM_LEG_DESCENT && isinf(kernel->mission.short_m);
    kernel->mission.in_leg_s += kernel->step_s;
    if (untried && descent_is_over(kernel)) {
        jump(kernel, leg->end_m - leg->start_m);
        return 1;
    }
    if (kernel->out.command.progress_m < leg->end_m) {
        return 0;
    }
    if (leg->kind == PM_LEG_RUN || (leg->kind == PM_LEG_LOITER ? loiter_is_over(kernel, leg) : descent_is_over(kernel))) {
        return 1;
    }
    jump(kernel, leg->start_m - leg->end_m);
    return 0;
}

void pm_advance_mission(pm_kernel *kernel) {
    const pm_status *status = &kernel->out.status;
    const pm_leg *leg = pm_present_leg(kernel);
    if (status->mode != PM_MODE_FOLLOW) {
        return;
    }
    if (leg->kind == PM_LEG_END) {
        pm_start_afresh(kernel, PM_MODE_SURFACE, PM_REASON_END_OF_PATH);
    } else if (!leg_is_over(kernel, leg)) {
        return;
    } else if (status->leg + 1 < kernel->path.leg_count) {
        pm_begin_leg(kernel, status->leg + 1);
    } else {
        pm_start_afresh(kernel, kernel->config.failsafes.at_end, PM_REASON_END_OF_PATH);
    }
}
