/* Where to steer when not on the path: to join it, to stay near a place, or to climb.
 *
 * The path is joined from a circle that leads onto it. The circle is reached along a tangent from any launch, on any
 * heading, and is flown round until the vehicle has got down to its depth. A straight lead-in then runs to the path. */
#include "internal.h"

/* The circle is wide enough to be held in a current of a third of the speed. */
static const double CIRCLE_RADII = 2, LEAD_IN_RADII = 3;
/* How far inside a fence the vehicle holds, after it has nearly crossed it. */
static const double FENCE_RETREAT_RADII = 3;
/* With no depth sensor, a climb goes on past where the surface should be: by this share of it, and this much more. */
static const double OVERCLIMB_SHARE = 0.3, OVERCLIMB_M = 2;
/* The vehicle is lined up with the path within about 60 degrees, and leaves the circle within 25. */
static const double LINED_UP_COSINE = 0.5, LEAVE_CIRCLE_COSINE = 0.9;
static const double MAX_CRAB_SINE = 0.7;
static const double TAU = 6.283185307179586;

/* Returns the horizontal vector from the vehicle to the course's centre. */
static vec to_centre(const pm_course *course, const pm_guidance_inputs *in) {
    return sub(horizontal_of(course->centre_m), horizontal_of(in->navigation->estimate.position_m));
}

void pm_guidance_start_course(pm_guidance *guidance, const pm_guidance_inputs *in) {
    const pm_supervisor *supervisor = in->supervisor;
    const pm_estimate *estimate = &in->navigation->estimate;
    const vec heading = horizontal_direction(axes_of(quat_of(estimate->attitude)).x);
    pm_course *course = &guidance->course;
    *course = (pm_course){
        .phase = PM_JOIN_DONE,
        .depth_m = clamp(pm_wave_free_position(in->navigation).z, in->limits->min_depth_m, in->limits->max_depth_m),
        .start_depth_m = larger(estimate->position_m[2], 0),
        .heading = {heading.x, heading.y},
        .wanted_heading = {heading.x, heading.y},
        .centre_m = {estimate->position_m[0], estimate->position_m[1]},
    };
    guidance->on_path = 0;
    if (supervisor->mode == PM_MODE_FOLLOW) {
        course->phase = pm_on_surface_leg(guidance, in) ? PM_JOIN_SURFACING : PM_JOIN_STARTING;
    }
    if (supervisor->mode == PM_MODE_SURFACE && supervisor->failsafe_acted) {
        course->extra_slope = in->config->escape_slope;
    }
    if (pm_has_hazard(supervisor, PM_HAZARD_FENCE)) {
        const vec retreat =
            scale(FENCE_RETREAT_RADII * in->vehicle->turn_radius_m, horizontal_of(supervisor->fence.inward));
        horizontal_put(course->centre_m, add(horizontal_of(course->centre_m), retreat));
    }
}

/* The place to stay near keeps its bearing from the bow, whichever heading is the true one. */
void pm_guidance_turn_course(pm_guidance *guidance, const pm_navigation_events *step) {
    pm_course *course = &guidance->course;
    const quat turn = step->heading_step;
    horizontal_put(course->heading, horizontal_direction(rotate(turn, horizontal_of(course->heading))));
    horizontal_put(course->wanted_heading, horizontal_direction(rotate(turn, horizontal_of(course->wanted_heading))));
    if (course->phase != PM_JOIN_CIRCLING) {
        const vec offset = sub(horizontal_of(course->centre_m), step->position_before_m);
        horizontal_put(course->centre_m, add(step->position_before_m, rotate(turn, offset)));
    }
}

/* Sets the wanted heading so that, in the current, the vehicle moves over ground along the unit vector `track`. */
static void steer_along(pm_guidance *guidance, const pm_guidance_inputs *in, vec track) {
    const vec across = to_starboard(track);
    const double cross_current_mps = dot(across, horizontal_of(in->navigation->estimate.current_mps));
    const double crab = limit(cross_current_mps / pm_set_speed_mps(guidance, in), MAX_CRAB_SINE);
    horizontal_put(guidance->course.wanted_heading, sub(scale(sqrt(1 - crab * crab), track), scale(crab, across)));
}

/* Steers onto the circle and round it: along its tangent from outside, and in a spiral from inside. */
static void steer_round_circle(pm_guidance *guidance, const pm_guidance_inputs *in) {
    const vec offset = to_centre(&guidance->course, in), inward = horizontal_direction(offset);
    const double ratio = norm(offset) / (CIRCLE_RADII * in->vehicle->turn_radius_m);
    const double tangential = ratio > 1 ? 1 / ratio : ratio,
                 radial = copysign(sqrt(1 - tangential * tangential), ratio - 1);
    steer_along(guidance, in,
                sub(scale(radial, inward), scale(guidance->course.side * tangential, to_starboard(inward))));
}

/* Steers back towards the course's centre, if the vehicle is more than `radius_m` from it. */
static void stay_within(pm_guidance *guidance, const pm_guidance_inputs *in, double radius_m) {
    const vec offset = to_centre(&guidance->course, in);
    if (norm(offset) > radius_m) {
        steer_along(guidance, in, horizontal_direction(offset));
    }
}

/* Returns whether the vehicle is near enough to the path's entry, and well enough lined up, to need no circle. */
static int can_join_directly(const pm_course *course, const pm_guidance_inputs *in, const pm_target *entry) {
    const double turn_m = in->vehicle->turn_radius_m;
    const vec tangent = vec_of(entry->tangent);
    const vec offset = sub(vec_of(in->navigation->estimate.position_m), vec_of(entry->position_m));
    const double reach_m = smaller(turn_m, 0.5 * in->limits->max_cross_track_m);
    const int must_dive = pm_depth_reads_surface(in->navigation, in->vehicle) && -offset.z > in->vehicle->awash_m;
    return norm(cross(offset, tangent)) < reach_m && fabs(dot(offset, tangent)) < turn_m && !must_dive &&
           dot(horizontal_of(course->heading), horizontal_direction(tangent)) > LINED_UP_COSINE;
}

/* Puts the circle beside the start of the lead-in: on the vehicle's side,
 * unless a fence leaves more room on the other. */
static void place_circle(pm_course *course, const pm_guidance_inputs *in, vec lead_in_start, vec direction) {
    const vec aside = scale(CIRCLE_RADII * in->vehicle->turn_radius_m, to_starboard(direction));
    const double side = copysign(1, dot(aside, sub(horizontal_of(in->navigation->estimate.position_m), lead_in_start)));
    const double room_m = pm_fence_margin_m(in->supervisor, in->limits, add(lead_in_start, scale(side, aside)));
    const int other_is_better =
        room_m < norm(aside) &&
        room_m < pm_fence_margin_m(in->supervisor, in->limits, sub(lead_in_start, scale(side, aside)));
    course->side = other_is_better ? -side : side;
    horizontal_put(course->centre_m, add(lead_in_start, scale(course->side, aside)));
}

/* Steers to join the path: round a circle beside its entry until the vehicle is at depth, and then along a straight
 * lead-in. Returns nonzero in the tick in which the vehicle leaves the circle. */
static int join_path(pm_guidance *guidance, const pm_guidance_inputs *in) {
    const pm_navigation *nav = in->navigation;
    const double turn_m = in->vehicle->turn_radius_m;
    pm_course *course = &guidance->course;
    pm_target entry;
    pm_path_at(in->path, guidance->progress_m, &entry);
    entry.position_m[2] += guidance->lowered_m;
    const vec direction = horizontal_direction(vec_of(entry.tangent));
    const vec lead_in_start = sub(horizontal_of(entry.position_m), scale(LEAD_IN_RADII * turn_m, direction));
    if (course->phase == PM_JOIN_STARTING) {
        course->phase = can_join_directly(course, in, &entry) ? PM_JOIN_DONE : PM_JOIN_CIRCLING;
        place_circle(course, in, lead_in_start, direction);
    }
    course->depth_m = entry.position_m[2];
    steer_round_circle(guidance, in);

    const vec offset = sub(horizontal_of(nav->estimate.position_m), lead_in_start);
    const double to_dive_m = fabs(course->depth_m - pm_wave_free_position(nav).z);
    const int at_depth = to_dive_m < in->vehicle->awash_m + 0.5 * LEAD_IN_RADII * turn_m * in->config->max_slope;
    const int leaves_circle =
        course->phase == PM_JOIN_CIRCLING && at_depth && norm(offset) < turn_m &&
        dot(horizontal_direction(pm_wave_free_ground_velocity(nav)), direction) > LEAVE_CIRCLE_COSINE;
    if (leaves_circle) {
        course->phase = PM_JOIN_LEAD_IN;
        course->lead_in_m = LEAD_IN_RADII * turn_m - dot(offset, direction);
    }
    return leaves_circle;
}

/* Steers for the surface, and near where the climb began.
 * Near a fence or the floor it keeps within one turn of there. */
static void climb_to_surface(pm_guidance *guidance, const pm_guidance_inputs *in) {
    pm_course *course = &guidance->course;
    /* Aiming past the surface makes sure that it is reached, however wrong the depth may be. */
    course->depth_m =
        -smaller(pm_depth_error_bound_m(in->navigation), OVERCLIMB_SHARE * course->start_depth_m + OVERCLIMB_M);
    const int confined =
        pm_has_hazard(in->supervisor, PM_HAZARD_FENCE) || pm_has_hazard(in->supervisor, PM_HAZARD_ALTITUDE);
    stay_within(guidance, in, (confined ? 1 : PM_STRAIGHT_CLIMB_RADII) * in->vehicle->turn_radius_m);
}

int pm_guidance_update(pm_guidance *guidance, const pm_guidance_inputs *in) {
    const int mode = in->supervisor->mode, phase = guidance->course.phase;
    int target_changed = 0;
    if (mode == PM_MODE_HOLD) {
        stay_within(guidance, in, in->vehicle->turn_radius_m);
    } else if (mode == PM_MODE_SURFACE || phase == PM_JOIN_SURFACING) {
        climb_to_surface(guidance, in);
    } else if (phase == PM_JOIN_STARTING || phase == PM_JOIN_CIRCLING) {
        target_changed = join_path(guidance, in);
    }
    guidance->on_path = mode == PM_MODE_FOLLOW && guidance->course.phase == PM_JOIN_DONE;
    pm_terrain_update(guidance, in);
    return target_changed;
}

/* Returns a distance that shrinks for as long as the mission makes progress, on the path or off it. */
static double distance_to_go_m(const pm_guidance *guidance, const pm_guidance_inputs *in) {
    const pm_course *course = &guidance->course;
    const double turn_m = in->vehicle->turn_radius_m, max_slope = in->config->max_slope;
    const double on_path_m = in->path->length_m - guidance->progress_m + course->lead_in_m;
    switch (course->phase) {
    case PM_JOIN_STARTING:
        return INFINITY;
    case PM_JOIN_CIRCLING: {
        const double to_dive_m = fabs(course->depth_m - in->navigation->estimate.position_m[2]);
        return on_path_m + (larger(norm(to_centre(course, in)), CIRCLE_RADII * turn_m) + (LEAD_IN_RADII + 1) * turn_m +
                            to_dive_m / max_slope);
    }
    case PM_JOIN_SURFACING: /* time at the surface counts as progress, because it has a limit of its own */
        return on_path_m + pm_wave_free_position(in->navigation).z / max_slope -
               guidance->leg_state.afloat_s * pm_set_speed_mps(guidance, in);
    default:
        return on_path_m;
    }
}

pm_mission_progress pm_guidance_report(const pm_guidance *guidance, const pm_guidance_inputs *in) {
    const pm_course *course = &guidance->course;
    const double speed_mps = pm_set_speed_mps(guidance, in);
    /* It may need half a turn to face the right way, and then perhaps a lap of the circle. */
    const double turns = course->phase == PM_JOIN_CIRCLING ? 1 + CIRCLE_RADII : 0.5;
    return (pm_mission_progress){
        .on_path = guidance->on_path,
        .no_fix = guidance->no_fix,
        .progress_m = guidance->progress_m,
        .cross_track_m = {guidance->cross_track_m[0], guidance->cross_track_m[1]},
        .set_speed_mps = speed_mps,
        .to_go_m = distance_to_go_m(guidance, in),
        .turning_s = TAU * turns * in->vehicle->turn_radius_m / speed_mps,
        .hold_at_m = {course->centre_m[0], course->centre_m[1]},
        .hold_depth_m = course->depth_m,
    };
}
