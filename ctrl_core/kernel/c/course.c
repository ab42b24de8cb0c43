/* Where to steer when not on the path: to join it, to stay near a spot, or to climb.
 *
 * The path is joined from a circle that leads onto it. The circle is reached along a tangent from any launch, on
 * any heading, and is flown round until the vehicle has got down to its depth. */
#include "internal.h"

/* In turn radii. The circle is wide enough to be held in a current of a third of the speed. */
static const double CIRCLE = 2, LEAD_IN = 3;
static const double FENCE_RETREAT = 3;
/* With no depth sensor, a climb goes on past where the surface should be: by this share of it, and this much more. */
static const double MAX_OVERCLIMB = 0.3, OVERCLIMB_M = 2;
/* Cosines. It is lined up with the path within about 60 degrees, and leaves the circle within 25. */
static const double LINED_UP = 0.5, AT_GATE = 0.9;
static const double MAX_CRAB_SINE = 0.7;
static const double TAU = 6.283185307179586;

static vec flat(const double pair[2]) { return (vec){pair[0], pair[1], 0}; }
static vec to_starboard(vec way) { return (vec){-way.y, way.x, 0}; }
static void put_flat(double pair[2], vec v) {
    pair[0] = v.x;
    pair[1] = v.y;
}
static double turn_m(const pm_kernel *kernel) { return kernel->config.guidance.turn_radius_m; }
static vec to_anchor(const pm_kernel *kernel) {
    return sub(flat(kernel->course.anchor_m), flat(kernel->out.estimate.position_m));
}

/* Called as a mode begins. */
void pm_take_up(pm_kernel *kernel) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_outputs *out = &kernel->out;
    const vec nose = pm_level(axes_of(quat_of(out->estimate.attitude)).x);
    pm_course *course = &kernel->course;
    *course = (pm_course){
        .depth_m = clamp(pm_own_place(kernel).z, limits->min_depth_m, limits->max_depth_m),
        .from_m = larger(out->estimate.position_m[2], 0),
        .heading = {nose.x, nose.y},
        .wanted = {nose.x, nose.y},
        .anchor_m = {out->estimate.position_m[0], out->estimate.position_m[1]},
        .joining = out->status.mode != PM_MODE_FOLLOW ? PM_JOINED : pm_surfacing(kernel) ? PM_RISING : PM_SETTING_OUT,
    };
    kernel->out.status.on_path = 0;
    if (out->status.mode == PM_MODE_SURFACE && kernel->supervisor.failsafe) {
        course->extra_slope = kernel->config.guidance.escape_slope;
    }
    if (out->status.hazards & pm_bit(PM_HAZARD_FENCE)) {
        const vec retreat = scale(FENCE_RETREAT * turn_m(kernel), flat(kernel->supervisor.fence.way_back));
        put_flat(course->anchor_m, add(flat(course->anchor_m), retreat));
    }
}

/* When the heading steps, the spot to stay near keeps its bearing from the bow, whichever heading is the true one. */
void pm_turn_course(pm_kernel *kernel, quat turn) {
    pm_course *course = &kernel->course;
    put_flat(course->heading, pm_level(rotate(turn, flat(course->heading))));
    put_flat(course->wanted, pm_level(rotate(turn, flat(course->wanted))));
    if (course->joining != PM_CIRCLING) {
        put_flat(course->anchor_m, add(flat(kernel->out.estimate.position_m), rotate(turn, to_anchor(kernel))));
    }
}

/* The heading that makes good a track in the current. */
static void make_good(pm_kernel *kernel, vec track) {
    const vec across = to_starboard(track);
    const double set_mps = dot(across, flat(kernel->out.estimate.current_mps));
    const double crab = limit(set_mps / pm_speed_mps(kernel), MAX_CRAB_SINE);
    put_flat(kernel->course.wanted, sub(scale(sqrt(1 - crab * crab), track), scale(crab, across)));
}

/* Outside the circle, its tangent. Inside, a spiral out to it. */
static void circle(pm_kernel *kernel) {
    const vec inward = to_anchor(kernel), way_in = pm_level(inward);
    const double ratio = norm(inward) / (CIRCLE * turn_m(kernel));
    const double round = ratio > 1 ? 1 / ratio : ratio, in = copysign(sqrt(1 - round * round), ratio - 1);
    make_good(kernel, sub(scale(in, way_in), scale(kernel->course.side * round, to_starboard(way_in))));
}

static int near_enough(const pm_kernel *kernel, const pm_target *entry) {
    const pm_estimate *estimate = &kernel->out.estimate;
    const vec tangent = vec_of(entry->tangent), offset = sub(vec_of(estimate->position_m), vec_of(entry->position_m));
    const double reach_m = smaller(turn_m(kernel), 0.5 * kernel->config.failsafes.max_cross_track_m);
    const int must_dive = pm_reads_surface(kernel) && -offset.z > kernel->config.failsafes.awash_m;
    return norm(cross(offset, tangent)) < reach_m && fabs(dot(offset, tangent)) < turn_m(kernel) && !must_dive &&
           dot(flat(kernel->course.heading), pm_level(tangent)) > LINED_UP;
}

/* On the vehicle's own side of the path, unless a fence leaves more room on the other. */
static void place_circle(pm_kernel *kernel, vec gate, vec way) {
    pm_course *course = &kernel->course;
    const vec aside = scale(CIRCLE * turn_m(kernel), to_starboard(way));
    const double side = copysign(1, dot(aside, sub(flat(kernel->out.estimate.position_m), gate)));
    const double room_m = pm_room_m(kernel, add(gate, scale(side, aside)));
    const int cramped = room_m < norm(aside) && room_m < pm_room_m(kernel, sub(gate, scale(side, aside)));
    course->side = cramped ? -side : side;
    put_flat(course->anchor_m, add(gate, scale(course->side, aside)));
}

static void join(pm_kernel *kernel) {
    pm_course *course = &kernel->course;
    const pm_estimate *estimate = &kernel->out.estimate;
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    pm_target entry;
    pm_path_at(&kernel->path, kernel->out.command.progress_m, &entry);
    entry.position_m[2] += kernel->out.command.lowered_m;
    const vec way = pm_level(vec_of(entry.tangent));
    const vec gate = sub(flat(entry.position_m), scale(LEAD_IN * turn_m(kernel), way));
    if (course->joining == PM_SETTING_OUT) {
        course->joining = near_enough(kernel, &entry) ? PM_JOINED : PM_CIRCLING;
        place_circle(kernel, gate, way);
    }
    course->depth_m = entry.position_m[2];
    circle(kernel);
    const vec from_gate = sub(flat(estimate->position_m), gate);
    const double to_dive_m = fabs(course->depth_m - pm_own_place(kernel).z);
    const int down = to_dive_m < limits->awash_m + 0.5 * LEAD_IN * turn_m(kernel) * kernel->config.guidance.max_slope;
    if (course->joining == PM_CIRCLING && down && norm(from_gate) < turn_m(kernel) &&
        dot(pm_level(pm_own_track(kernel)), way) > AT_GATE) {
        course->joining = PM_LEADING_IN;
        course->lead_m = LEAD_IN * turn_m(kernel) - dot(from_gate, way);
        pm_soften(kernel);
    }
}

static void stay_within(pm_kernel *kernel, double leash_m) {
    if (norm(to_anchor(kernel)) > leash_m) {
        make_good(kernel, pm_level(to_anchor(kernel)));
    }
}

void pm_choose_course(pm_kernel *kernel) {
    pm_status *status = &kernel->out.status;
    pm_course *course = &kernel->course;
    if (status->mode == PM_MODE_HOLD) {
        stay_within(kernel, turn_m(kernel));
    } else if (status->mode == PM_MODE_SURFACE || course->joining == PM_RISING) {
        /* Aiming past the surface makes sure that it is reached, however wrong the depth may be. */
        course->depth_m = -smaller(pm_depth_doubt_m(kernel), MAX_OVERCLIMB * course->from_m + OVERCLIMB_M);
        const uint32_t hemmed_in = pm_bit(PM_HAZARD_FENCE) | pm_bit(PM_HAZARD_ALTITUDE);
        stay_within(kernel, (status->hazards & hemmed_in ? 1 : PM_CLIMB_LEASH) * turn_m(kernel));
    } else if (course->joining == PM_SETTING_OUT || course->joining == PM_CIRCLING) {
        join(kernel);
    }
    status->on_path = status->mode == PM_MODE_FOLLOW && course->joining == PM_JOINED;
}

/* A distance that shrinks for as long as the mission is getting on. */
double pm_to_go_m(const pm_kernel *kernel) {
    const pm_course *course = &kernel->course;
    double to_go_m = kernel->path.length_m - kernel->out.command.progress_m + course->lead_m;
    if (course->joining == PM_CIRCLING) {
        const double to_dive_m = fabs(course->depth_m - kernel->out.estimate.position_m[2]);
        to_go_m += larger(norm(to_anchor(kernel)), CIRCLE * turn_m(kernel)) + (LEAD_IN + 1) * turn_m(kernel) +
                   to_dive_m / kernel->config.guidance.max_slope;
    }
    if (course->joining == PM_RISING) { /* the time that it then spends there has a limit of its own */
        return to_go_m + pm_own_place(kernel).z / kernel->config.guidance.max_slope - kernel->mission.afloat_s * pm_speed_mps(kernel);
    }
    return course->joining == PM_SETTING_OUT ? INFINITY : to_go_m;
}

/* How long it may rightly get no nearer: half a turn to face the way, and then perhaps a lap of the circle. */
double pm_circling_s(const pm_kernel *kernel) {
    const double turns = kernel->course.joining == PM_CIRCLING ? 1 + CIRCLE : 0.5;
    return TAU * turns * turn_m(kernel) / pm_speed_mps(kernel);
}
