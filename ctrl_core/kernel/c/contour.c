/* Keeps an altitude, by lowering the path towards the floor. The law sees only a path that bends up and down. */
#include "internal.h"

/* Lengths are in the vehicle's turn radii. */
static const double FLOOR_SMOOTHING = 0.4; /* the run over which ranges are averaged */
static const double APPROACH = 1.2;        /* and over which an error of altitude is taken out */
static const double SLOPE_SMOOTHING = 0.25;
static const double TIGHTEST_BEND = 2;
/* It dives as steeply as a path may, and climbs this much more steeply. */
static const double CLIMB_RESERVE = 1.8;

/* An alpha-beta filter along the track, critically damped. */
static void track_floor(pm_kernel *kernel, double run_m) {
    pm_contour *contour = &kernel->contour;
    const pm_estimate *estimate = &kernel->out.estimate;
    contour->run_m += run_m;
    contour->floor_m += contour->floor_slope * run_m;
    if (isnan(estimate->altitude_m)) {
        contour->lost_floor |= contour->has_floor;
        contour->has_floor = 0;
        contour->floor_slope = 0;
    } else if (!contour->has_floor || kernel->vertical.range_s != contour->range_s) {
        const double age_s = kernel->out.status.time_s - kernel->vertical.range_s;
        const double seen_m = estimate->position_m[2] - age_s * estimate->velocity_mps[2] + estimate->altitude_m +
                              age_s * pm_speed_mps(kernel) * contour->floor_slope;
        const double reach_m = FLOOR_SMOOTHING * kernel->config.guidance.turn_radius_m + contour->run_m;
        const double share = contour->run_m / reach_m, miss_m = seen_m - contour->floor_m;
        contour->floor_m = contour->has_floor ? contour->floor_m + share * (2 - share) * miss_m : seen_m;
        contour->floor_slope += contour->has_floor ? share * miss_m / reach_m : 0;
        contour->range_s = kernel->vertical.range_s;
        contour->run_m = contour->lost_floor = 0;
        contour->has_floor = 1;
    }
}

static double ceiling_at(const pm_path *path, double distance_m) {
    return path->cells[(int)smaller(larger(distance_m * path->cells_per_m, 0), path->count - 1)].ceiling_m;
}

/* The depth to be at, and its slope. */
static vec wanted(const pm_kernel *kernel, const pm_leg *leg, double present_m, double approach_m) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_contour *contour = &kernel->contour;
    double depth_m = contour->floor_m - leg->altitude_m, slope = contour->floor_slope;
    if (!contour->has_floor) {
        depth_m = contour->lost_floor ? smaller(present_m, leg->safe_depth_m) : present_m;
    }
    const double ceiling_m = ceiling_at(&kernel->path, kernel->out.command.progress_m + approach_m);
    if (ceiling_m < depth_m + slope * approach_m) {
        depth_m = ceiling_m;
        slope = 0;
    }
    /* Short of each limit by what its own look-ahead would add. */
    const double margin_m = 2 * kernel->config.guidance.max_slope * limits->lookahead_s * pm_speed_mps(kernel) + limits->awash_m;
    const double allowed_m = clamp(depth_m, larger(limits->min_depth_m, limits->surface_depth_m) + margin_m, limits->max_depth_m - margin_m);
    return (vec){allowed_m, allowed_m == depth_m ? slope : 0, 0};
}

double pm_contour_shortfall_m(const pm_kernel *kernel) {
    return fabs(kernel->contour.wanted_m - kernel->out.command.lowered_m);
}

void pm_follow_floor(pm_kernel *kernel) {
    const pm_guidance_config *config = &kernel->config.guidance;
    const pm_leg *leg = pm_present_leg(kernel);
    pm_command *command = &kernel->out.command;
    pm_contour *contour = &kernel->contour;
    const int last = kernel->out.status.leg + 1 == kernel->path.leg_count;
    const int arriving = leg->kind == PM_LEG_DESCENT || (!last && leg[1].kind == PM_LEG_DESCENT && leg[1].step == leg->step);
    command->kept_altitude_m = kernel->out.status.on_path && !arriving ? leg->altitude_m : 0;
    if (pm_surfacing(kernel) || (leg->altitude_m == 0 && fabs(command->lowered_m) + fabs(contour->slope) < 1e-6)) {
        command->lowered_m = 0;
        *contour = (pm_contour){0};
        return;
    }
    const vec track = pm_own_track(kernel);
    const double run_m = norm((vec){track.x, track.y, 0}) * kernel->step_s, approach_m = APPROACH * config->turn_radius_m;
    track_floor(kernel, run_m);
    pm_target target;
    pm_path_at(&kernel->path, command->progress_m, &target);
    const double path_m = target.position_m[2];
    const vec goal = leg->altitude_m > 0 ? wanted(kernel, leg, path_m + command->lowered_m, approach_m) : (vec){path_m, 0, 0};
    contour->wanted_m = goal.x - path_m;
    if (!kernel->out.status.on_path) { /* while it joins the path, the floor may push it up but not draw it down */
        command->lowered_m = smaller(command->lowered_m, leg->altitude_m > 0 ? contour->wanted_m : INFINITY);
        contour->slope = contour->bend = 0;
        return;
    }
    const double steepest = 2 * config->max_slope, path_slope = target.tangent[2];
    const double slope = clamp(goal.y + (contour->wanted_m - command->lowered_m) / approach_m - (leg->altitude_m > 0) * path_slope,
                               -CLIMB_RESERVE * steepest - path_slope, steepest - path_slope);
    contour->bend = limit((slope - contour->slope) / (SLOPE_SMOOTHING * config->turn_radius_m + run_m), 1 / (TIGHTEST_BEND * config->turn_radius_m));
    contour->slope += contour->bend * run_m;
    command->lowered_m += contour->slope * run_m;
}

void pm_lower_target(const pm_kernel *kernel, pm_target *target) {
    const pm_contour *contour = &kernel->contour;
    if (kernel->out.command.lowered_m == 0 && contour->slope == 0) {
        return;
    }
    const vec bend = add(add(scale(target->curvature[0], vec_of(target->normal)), scale(target->curvature[1], vec_of(target->binormal))),
                         (vec){0, 0, contour->bend});
    const vec tilted = add(vec_of(target->tangent), (vec){0, 0, contour->slope}), way = pm_level(tilted);
    const vec tangent = scale(1 / norm(tilted), tilted), normal = {-way.y, way.x, 0}, binormal = cross(tangent, normal);
    target->position_m[2] += kernel->out.command.lowered_m;
    vec_put(target->tangent, tangent);
    vec_put(target->normal, normal);
    vec_put(target->binormal, binormal);
    target->curvature[0] = dot(bend, normal);
    target->curvature[1] = dot(bend, binormal);
}
