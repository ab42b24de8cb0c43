/* The virtual target: where it is, how the vehicle lies from it, and how it moves on. */
#include "internal.h"

/* The turn towards a new heading eases off within about this angle of it. */
static const double TURN_EASING_RAD = 0.3;
/* A failsafe's climb flattens out over this many lengths below the surface. */
static const double FLARE_LENGTHS = 4;

/* Returns whether the vehicle steers a course of guidance's own, and not the path or its lead-in. */
static int follows_course(const pm_guidance *guidance, const pm_guidance_inputs *in) {
    const int mode = in->supervisor->mode, phase = guidance->course.phase;
    return mode == PM_MODE_HOLD || mode == PM_MODE_SURFACE || phase == PM_JOIN_CIRCLING || phase == PM_JOIN_SURFACING;
}

/* Gives the target for a course: a line through the vehicle, at the wanted depth, that bends to the wanted heading. */
static void course_target(const pm_course *course, const pm_guidance_inputs *in, pm_target *target) {
    const pm_guidance_config *config = in->config;
    const double *heading = course->heading, *wanted = course->wanted_heading;
    const vec position = pm_wave_free_position(in->navigation);
    const double ahead = heading[0] * wanted[0] + heading[1] * wanted[1];
    const double aside = heading[0] * wanted[1] - heading[1] * wanted[0];
    const double turn = ahead > 0 ? limit(aside / TURN_EASING_RAD, 1) : copysign(1, aside);
    const double descent_m = limit(course->depth_m - position.z, config->max_slope * config->approach_m);
    const double to_surface_m = larger(position.z - in->vehicle->surface_depth_m, 0);
    const double rise = smaller(to_surface_m / (FLARE_LENGTHS * in->vehicle->length_m), course->extra_slope);
    const double level = 1 / sqrt(1 + rise * rise);
    *target = (pm_target){
        .position_m = {position.x, position.y, position.z + descent_m},
        .tangent = {level * heading[0], level * heading[1], -level * rise},
        .normal = {-heading[1], heading[0], 0},
        .binormal = {level * rise * heading[0], level * rise * heading[1], level},
        .curvature = {turn / in->vehicle->turn_radius_m, 0},
    };
}

/* Moves a target on the path back by `lead_in_m`, along the level straight that ends there. */
static void move_back_along_lead_in(double lead_in_m, pm_target *target) {
    const vec direction = horizontal_direction(vec_of(target->tangent));
    const vec position = sub(vec_of(target->position_m), scale(lead_in_m, direction));
    *target = (pm_target){
        .position_m = {position.x, position.y, position.z},
        .tangent = {direction.x, direction.y, 0},
        .normal = {-direction.y, direction.x, 0},
        .binormal = {0, 0, 1},
    };
}

void pm_guidance_track(const pm_guidance *guidance, const pm_guidance_inputs *in, pm_tracking *tracking) {
    const pm_navigation *nav = in->navigation;
    pm_target *target = &tracking->target;
    if (follows_course(guidance, in)) {
        course_target(&guidance->course, in, target);
        tracking->velocity = pm_wave_free_water_velocity(nav); /* a heading is held, not a track */
    } else {
        pm_path_at(in->path, guidance->progress_m, target);
        pm_terrain_lower_target(guidance, target);
        tracking->velocity = pm_wave_free_ground_velocity(nav);
    }
    if (guidance->course.phase == PM_JOIN_LEAD_IN) {
        move_back_along_lead_in(guidance->course.lead_in_m, target);
    }
    const axes frame = pm_target_frame(target);
    tracking->body = axes_of(quat_of(nav->estimate.attitude));
    tracking->offset = to_body(&frame, sub(pm_wave_free_position(nav), vec_of(target->position_m)));
    tracking->velocity_in_frame = to_body(&frame, tracking->velocity);
    tracking->target_speed_mps =
        larger(tracking->velocity_in_frame.x + in->config->target_gain * tracking->offset.x, 0);
}

void pm_guidance_advance_target(pm_guidance *guidance, const pm_guidance_inputs *in, const pm_tracking *tracking) {
    const pm_target *target = &tracking->target;
    const vec wave_m = vec_of(in->navigation->waves.position_m);
    const double dt = in->clock->step_s;
    pm_course *course = &guidance->course;
    guidance->cross_track_m[0] = tracking->offset.y + dot(wave_m, vec_of(target->normal));
    guidance->cross_track_m[1] = tracking->offset.z + dot(wave_m, vec_of(target->binormal));
    if (follows_course(guidance, in)) {
        const double turn = target->curvature[0] * tracking->target_speed_mps * dt;
        horizontal_put(course->heading,
                       horizontal_direction(add(vec_of(target->tangent), scale(turn, vec_of(target->normal)))));
        return;
    }
    /* After a long step the target may catch up with the vehicle, but not jump past it. */
    const double catch_up = smaller(in->config->target_gain * dt, 1);
    const double advance_m = larger(tracking->velocity_in_frame.x * dt + catch_up * tracking->offset.x, 0);
    const double on_lead_in_m = smaller(advance_m, course->lead_in_m);
    course->lead_in_m -= on_lead_in_m;
    course->phase = course->lead_in_m > 0 ? PM_JOIN_LEAD_IN : PM_JOIN_DONE;
    guidance->progress_m = smaller(guidance->progress_m + (advance_m - on_lead_in_m), in->path->length_m);
}
