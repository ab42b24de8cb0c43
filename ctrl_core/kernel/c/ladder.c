/* Gets the vehicle back. Each rung has an aim, and when that is not being met the next takes over. */
#include "internal.h"

enum { STEERING = 1, DEPTH = 2, ABORT_DEVICE = 4 };

static const struct {
    int mode;
    int needs; /* a rung is skipped when one of these has failed */
    int missed;
} LADDER[PM_RUNGS] = {
    [PM_RUNG_HOLD] = {PM_MODE_HOLD, STEERING | DEPTH, PM_REASON_NOT_HOLDING},
    [PM_RUNG_CLIMB] = {PM_MODE_SURFACE, STEERING, PM_REASON_NOT_RISING},
    [PM_RUNG_FLOAT] = {PM_MODE_STOP, 0, PM_REASON_NOT_RISING},
    [PM_RUNG_ABORT] = {PM_MODE_ABORT, ABORT_DEVICE, 0},
};

static const struct {
    int breaks;
    int passes; /* when it clears, the vehicle goes back to what it was doing */
} HAZARDS[PM_HAZARDS] = {
    [PM_HAZARD_IMU_STALE] = {STEERING, 1},     [PM_HAZARD_IMU_INVALID] = {STEERING, 1},
    [PM_HAZARD_IMU_FROZEN] = {STEERING, 1},    [PM_HAZARD_ACTUATOR_LINK] = {STEERING, 1},
    [PM_HAZARD_NON_FINITE] = {STEERING, 0},    [PM_HAZARD_STEERING_LOST] = {STEERING, 0},
    [PM_HAZARD_DEPTH_STALE] = {DEPTH, 0},      [PM_HAZARD_DEPTH_INVALID] = {DEPTH, 0},
    [PM_HAZARD_DEPTH_FROZEN] = {DEPTH, 0},     [PM_HAZARD_DEPTH_BLOCKED] = {DEPTH, 0},
    [PM_HAZARD_COASTING] = {0, 1},             [PM_HAZARD_UNCERTAINTY] = {0, 1},
};

/* A fault that keeps coming back has not cleared. */
static const int MAX_INTERRUPTIONS = 5;
/* A hold that has been carried this many turn radii from where it began is not holding. */
static const double HOLD_ROOM = 8;
/* A rung gets this share of its deadline to stop a dive that it inherited, however near the floor is. */
static const double GRACE = 0.15;
/* Above this share of its set speed, a hull's lift can outweigh its buoyancy. */
static const double COASTING = 0.35;

int pm_rung_of(int mode) {
    return mode == PM_MODE_HOLD      ? PM_RUNG_HOLD
           : mode == PM_MODE_SURFACE ? PM_RUNG_CLIMB
           : mode == PM_MODE_ABORT   ? PM_RUNG_ABORT
                                     : PM_RUNG_NONE;
}

void pm_start_afresh(pm_kernel *kernel, int mode, int reason) {
    const int rung = pm_rung_of(mode);
    kernel->supervisor.ladder =
        (pm_ladder){.idle_mode = rung ? PM_MODE_STOP : mode, .latched = rung, .cause = reason, .rung = rung};
    kernel->supervisor.settled = 0;
    pm_enter(kernel, mode, reason);
}

static void latch(pm_ladder *ladder, int rung, int cause) {
    if (rung > ladder->latched) {
        ladder->latched = rung;
        ladder->cause = cause;
    }
}

static void answer(pm_kernel *kernel, uint32_t onsets) {
    pm_ladder *ladder = &kernel->supervisor.ladder;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        const int rung = kernel->config.failsafes.action[hazard];
        if (!(onsets & pm_bit(hazard)) || !rung) {
            continue;
        }
        kernel->supervisor.failsafe = 1;
        if (!HAZARDS[hazard].passes) {
            latch(ladder, rung, hazard);
            continue;
        }
        ladder->interrupted += !ladder->interruptions;
        ladder->interruptions |= pm_bit(hazard);
        if (ladder->interrupted > MAX_INTERRUPTIONS) {
            latch(ladder, PM_RUNG_CLIMB, hazard);
        }
    }
}

static int failed_parts(const pm_kernel *kernel) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    int failed = limits->can_abort ? 0 : ABORT_DEVICE;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        failed |= kernel->out.status.hazards & pm_bit(hazard) && limits->action[hazard] ? HAZARDS[hazard].breaks : 0;
    }
    return failed;
}

/* The mildest rung that is called for and can work. With nothing left to fire, it goes back to climbing. */
static int choose(pm_kernel *kernel, int *reason) {
    pm_ladder *ladder = &kernel->supervisor.ladder;
    const int failed = failed_parts(kernel);
    if (LADDER[ladder->latched].needs & failed & ABORT_DEVICE) {
        ladder->latched = PM_RUNG_CLIMB;
    }
    int rung = ladder->latched;
    *reason = ladder->cause;
    for (int hazard = 0; hazard < PM_HAZARDS; hazard++) {
        const int action = kernel->config.failsafes.action[hazard];
        if (ladder->interruptions & pm_bit(hazard) && action > rung) {
            rung = action;
            *reason = hazard;
        }
    }
    while (rung < PM_RUNG_FLOAT && LADDER[rung].needs & failed) {
        rung++;
    }
    return LADDER[rung].needs & failed ? PM_RUNG_FLOAT : rung;
}

int pm_in_danger(const pm_kernel *kernel) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const double sinking_m = kernel->vertical.trend_mps * limits->danger_s;
    return sinking_m > limits->awash_m && (kernel->out.estimate.altitude_m - limits->keel_m < sinking_m ||
                                           kernel->vertical.best_m + sinking_m > limits->rated_depth_m);
}

static int holding(const pm_kernel *kernel) {
    const uint32_t unsafe = pm_bit(PM_HAZARD_TOO_DEEP) | pm_bit(PM_HAZARD_PITCH);
    const double *place = kernel->out.estimate.position_m, *anchor = kernel->course.anchor_m;
    const double strayed_m = norm((vec){place[0] - anchor[0], place[1] - anchor[1], 0});
    return !(kernel->out.status.hazards & unsafe) && strayed_m < HOLD_ROOM * kernel->config.guidance.turn_radius_m;
}

/* One that has surfaced, and is only coasting down again, may yet be light. Its slack and the floor still count. */
static int held_down_by_its_way(const pm_kernel *kernel) {
    const int has_way = kernel->navigation.motion.driven_mps > COASTING * kernel->config.speed_mps;
    return has_way && kernel->supervisor.ladder.cause == PM_HAZARD_SINKING && kernel->vertical.trusted &&
           !pm_in_danger(kernel);
}

static int meeting_aim(pm_kernel *kernel, int rung) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_aim *aim = &limits->aim[rung];
    pm_attempt *attempt = &kernel->supervisor.ladder.attempt[rung];
    const double depth_m = kernel->vertical.best_m;
    if (!attempt->begun) {
        const double from_m = rung == PM_RUNG_HOLD ? larger(depth_m, kernel->course.depth_m) : depth_m;
        *attempt = (pm_attempt){.begun = 1, .best_m = from_m, .mark_m = from_m};
    }
    /* Its first rise is from wherever its way has carried it down to, even if that way took it up at first. */
    attempt->age_s += kernel->step_s;
    const int has_way = rung == PM_RUNG_FLOAT && attempt->age_s < aim->deadline_s;
    attempt->mark_m = attempt->risen && !has_way ? attempt->mark_m : larger(attempt->mark_m, depth_m);
    /* Under power the model is some guide to the depth. Adrift, only a sensor is. */
    const int known = rung == PM_RUNG_CLIMB ? depth_m > kernel->course.depth_m : kernel->vertical.sensed;
    if (rung != PM_RUNG_HOLD && known && depth_m < attempt->mark_m - limits->awash_m) {
        attempt->risen = 1;
        attempt->stalled_s = 0;
        attempt->best_m = smaller(attempt->best_m, depth_m);
        attempt->mark_m = depth_m;
    }
    /* While the DVL sees a rise that the depth sensor does not, one of them is about to be found out. */
    const int disputed = kernel->vertical.reckoned_m < kernel->vertical.read_m - limits->awash_m;
    const int excused = disputed || (rung == PM_RUNG_FLOAT && held_down_by_its_way(kernel));
    attempt->stalled_s = rung == PM_RUNG_HOLD && holding(kernel) ? 0 : attempt->stalled_s + (excused ? 0 : kernel->step_s);
    const int heedless = pm_in_danger(kernel) && (rung == PM_RUNG_HOLD || attempt->stalled_s > GRACE * aim->deadline_s);
    return attempt->stalled_s < aim->deadline_s && depth_m < attempt->best_m + aim->slack_m && !heedless;
}

static void claim_surface(pm_kernel *kernel) {
    pm_start_afresh(kernel, PM_MODE_STOP, PM_REASON_SURFACED);
    pm_ladder *ladder = &kernel->supervisor.ladder;
    ladder->surfaced = 1;
    ladder->surfaced_m = larger(kernel->vertical.mean_m, kernel->vertical.best_m);
}

static void watch_rung(pm_kernel *kernel) {
    pm_ladder *ladder = &kernel->supervisor.ladder;
    const int rung = ladder->rung;
    ladder->waited_s = rung == PM_RUNG_HOLD || ladder->interruptions ? ladder->waited_s + kernel->step_s : 0;
    if (ladder->waited_s > kernel->config.failsafes.max_hold_s) {
        latch(ladder, PM_RUNG_CLIMB, PM_REASON_HOLD_EXPIRED);
    }
    if (rung >= PM_RUNG_CLIMB && pm_reads_surface(kernel)) {
        claim_surface(kernel);
    } else if (rung != PM_RUNG_NONE && !meeting_aim(kernel, rung)) {
        /* One that has stopped rising, where the surface may be, has found it. */
        if (rung >= PM_RUNG_FLOAT && pm_may_be_afloat(kernel, &ladder->attempt[rung])) {
            claim_surface(kernel);
        } else if (rung != PM_RUNG_ABORT) {
            ladder->attempt[rung].begun = 0;
            latch(ladder, rung + 1, LADDER[rung].missed);
            kernel->supervisor.failsafe = 1;
        }
    }
}

static int settled(const pm_kernel *kernel) {
    const pm_ladder *ladder = &kernel->supervisor.ladder;
    if (pm_under_way(kernel->out.status.mode) || (ladder->rung && ladder->rung != PM_RUNG_ABORT)) {
        return 0;
    }
    const int spent = kernel->out.command.abort > 0;
    const int may_sink = kernel->out.status.hazards & pm_bit(PM_HAZARD_LEAK) && !spent;
    return !(ladder->surfaced || spent) || (ladder->surfaced_s > kernel->config.failsafes.settle_s && !may_sink);
}

void pm_climb_ladder(pm_kernel *kernel, uint32_t onsets) {
    pm_ladder *ladder = &kernel->supervisor.ladder;
    const pm_status *status = &kernel->out.status;
    /* Nothing starts the propeller of a vehicle that lies stopped at the surface: there may be hands on it. */
    if (ladder->idle_mode == PM_MODE_STOP && !ladder->rung && (ladder->surfaced || pm_reads_surface(kernel))) {
        onsets &= pm_bit(PM_HAZARD_SINKING);
    }
    if (onsets) {
        answer(kernel, onsets);
    }
    ladder->interruptions &= status->hazards;
    if (ladder->rung || ladder->latched || ladder->interruptions) {
        watch_rung(kernel);
        int reason;
        const int rung = choose(kernel, &reason), before = ladder->rung;
        ladder->rung = rung;
        if (rung != before) {
            pm_enter(kernel, rung ? LADDER[rung].mode : ladder->idle_mode, rung < before && !ladder->latched ? PM_REASON_RECOVERED : reason);
        }
        for (int each = 0; each < PM_RUNGS && !rung; each++) {
            ladder->attempt[each].begun = 0;
        }
    }
    ladder->surfaced &= !ladder->rung;
    ladder->surfaced_s = ladder->surfaced || ladder->rung == PM_RUNG_ABORT ? ladder->surfaced_s + kernel->step_s : 0;
    kernel->out.command.abort = larger(kernel->out.command.abort, ladder->rung == PM_RUNG_ABORT);
    kernel->supervisor.settled = settled(kernel);
}
