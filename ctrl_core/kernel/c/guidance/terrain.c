/* Terrain following: keeps an altitude by lowering the path towards the floor. The law sees only a path that bends up
 * and down. */
#include "internal.h"

/* Distances run, in the vehicle's turn radii. */
static const double FLOOR_SMOOTHING_RADII = 0.4; /* over which ranges are averaged */
static const double APPROACH_RADII = 1.2;        /* over which an error of altitude is taken out */
static const double SLOPE_SMOOTHING_RADII = 0.25;
static const double TIGHTEST_BEND_RADII = 2;
/* The vehicle dives as steeply as a path may, and climbs this many times more steeply. */
static const double CLIMB_RATIO = 1.8;
/* An offset of the path that is smaller than this, with its slope, is dropped. */
static const double NEGLIGIBLE_OFFSET = 1e-6;

/* A depth, and its slope along the track. */
typedef struct {
    double depth_m, slope;
} depth_goal;

/* Updates the floor's depth and slope, after a further `run_m`. It is an alpha-beta filter, critically damped. */
static void estimate_floor(pm_guidance *guidance, const pm_guidance_inputs *in, double run_m) {
    pm_terrain_state *terrain = &guidance->terrain;
    const pm_estimate *estimate = &in->navigation->estimate;
    const double range_s = in->navigation->altitude.time_s;
    terrain->run_m += run_m;
    terrain->floor_m += terrain->floor_slope * run_m;
    if (isnan(estimate->altitude_m)) {
        terrain->lost_floor |= terrain->has_floor;
        terrain->has_floor = 0;
        terrain->floor_slope = 0;
    } else if (!terrain->has_floor || range_s != terrain->range_s) {
        const double age_s = in->clock->time_s - range_s;
        const double measured_m = estimate->position_m[2] - age_s * estimate->velocity_mps[2] + estimate->altitude_m +
                                  age_s * pm_set_speed_mps(guidance, in) * terrain->floor_slope;
        const double window_m = FLOOR_SMOOTHING_RADII * in->vehicle->turn_radius_m + terrain->run_m;
        const double share = terrain->run_m / window_m, innovation_m = measured_m - terrain->floor_m;
        terrain->floor_m = terrain->has_floor ? terrain->floor_m + share * (2 - share) * innovation_m : measured_m;
        terrain->floor_slope += terrain->has_floor ? share * innovation_m / window_m : 0;
        terrain->range_s = range_s;
        terrain->run_m = 0;
        terrain->lost_floor = 0;
        terrain->has_floor = 1;
    }
}

/* Returns the depth that gives the leg's altitude, kept above the charted floor ahead and within the depth limits. */
static depth_goal goal_for_altitude(const pm_guidance *guidance, const pm_guidance_inputs *in, double present_m,
                                    double approach_m) {
    const pm_supervisor_config *limits = in->limits;
    const pm_terrain_state *terrain = &guidance->terrain;
    const pm_leg *leg = pm_present_leg(guidance, in);
    double depth_m = terrain->floor_m - leg->altitude_m, slope = terrain->floor_slope;
    if (!terrain->has_floor) {
        depth_m = terrain->lost_floor ? smaller(present_m, leg->safe_depth_m) : present_m;
    }
    const double ceiling_m = pm_path_ceiling_m(in->path, guidance->progress_m + approach_m);
    if (ceiling_m < depth_m + slope * approach_m) {
        depth_m = ceiling_m;
        slope = 0;
    }
    /* It stays short of each limit by what the supervisor's look-ahead would add. */
    const double margin_m =
        2 * in->config->max_slope * limits->lookahead_s * pm_set_speed_mps(guidance, in) + in->vehicle->awash_m;
    const double allowed_m = clamp(depth_m, larger(limits->min_depth_m, in->vehicle->surface_depth_m) + margin_m,
                                   limits->max_depth_m - margin_m);
    return (depth_goal){allowed_m, allowed_m == depth_m ? slope : 0};
}

double pm_terrain_error_m(const pm_guidance *guidance) {
    return fabs(guidance->terrain.wanted_lowered_m - guidance->lowered_m);
}

/* Returns whether the vehicle is still on its way down to the altitude: on a descent,
 * or on the leg that leads to one. */
static int is_descending_to_altitude(const pm_guidance *guidance, const pm_guidance_inputs *in) {
    const pm_leg *leg = pm_present_leg(guidance, in);
    const int has_next = guidance->leg + 1 < in->path->leg_count;
    return leg->kind == PM_LEG_DESCENT || (has_next && leg[1].kind == PM_LEG_DESCENT && leg[1].step == leg->step);
}

void pm_terrain_update(pm_guidance *guidance, const pm_guidance_inputs *in) {
    const pm_leg *leg = pm_present_leg(guidance, in);
    pm_terrain_state *terrain = &guidance->terrain;
    guidance->kept_altitude_m = guidance->on_path && !is_descending_to_altitude(guidance, in) ? leg->altitude_m : 0;
    if (pm_on_surface_leg(guidance, in) ||
        (leg->altitude_m == 0 && fabs(guidance->lowered_m) + fabs(terrain->slope) < NEGLIGIBLE_OFFSET)) {
        guidance->lowered_m = 0;
        *terrain = (pm_terrain_state){0};
        return;
    }
    const int keeps_altitude = leg->altitude_m > 0;
    const vec velocity = pm_wave_free_ground_velocity(in->navigation);
    const double turn_m = in->vehicle->turn_radius_m, approach_m = APPROACH_RADII * turn_m;
    const double run_m = norm((vec){velocity.x, velocity.y, 0}) * in->clock->step_s;
    estimate_floor(guidance, in, run_m);
    pm_target target;
    pm_path_at(in->path, guidance->progress_m, &target);
    const double path_m = target.position_m[2], path_slope = target.tangent[2];
    const depth_goal goal = keeps_altitude ? goal_for_altitude(guidance, in, path_m + guidance->lowered_m, approach_m)
                                           : (depth_goal){path_m, 0};
    terrain->wanted_lowered_m = goal.depth_m - path_m;
    if (!guidance->on_path) { /* while the vehicle joins the path, the floor may raise the path but not lower it */
        guidance->lowered_m = smaller(guidance->lowered_m, keeps_altitude ? terrain->wanted_lowered_m : INFINITY);
        terrain->slope = terrain->curvature = 0;
        return;
    }
    const double steepest = 2 * in->config->max_slope;
    const double wanted_slope =
        goal.slope + (terrain->wanted_lowered_m - guidance->lowered_m) / approach_m - keeps_altitude * path_slope;
    const double slope = clamp(wanted_slope, -CLIMB_RATIO * steepest - path_slope, steepest - path_slope);
    terrain->curvature =
        limit((slope - terrain->slope) / (SLOPE_SMOOTHING_RADII * turn_m + run_m), 1 / (TIGHTEST_BEND_RADII * turn_m));
    terrain->slope += terrain->curvature * run_m;
    guidance->lowered_m += terrain->slope * run_m;
}

void pm_terrain_lower_target(const pm_guidance *guidance, pm_target *target) {
    const pm_terrain_state *terrain = &guidance->terrain;
    if (guidance->lowered_m == 0 && terrain->slope == 0) {
        return;
    }
    const vec path_bend =
        add(scale(target->curvature[0], vec_of(target->normal)), scale(target->curvature[1], vec_of(target->binormal)));
    const vec bend = add(path_bend, (vec){0, 0, terrain->curvature});
    const vec tilted = add(vec_of(target->tangent), (vec){0, 0, terrain->slope});
    const vec tangent = scale(1 / norm(tilted), tilted), normal = to_starboard(horizontal_direction(tilted));
    const vec binormal = cross(tangent, normal);
    target->position_m[2] += guidance->lowered_m;
    vec_put(target->tangent, tangent);
    vec_put(target->normal, normal);
    vec_put(target->binormal, binormal);
    target->curvature[0] = dot(bend, normal);
    target->curvature[1] = dot(bend, binormal);
}
