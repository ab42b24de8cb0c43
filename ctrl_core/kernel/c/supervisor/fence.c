/* Checks whether the vehicle is crossing a fence, or is about to. */
#include "internal.h"

_Static_assert(sizeof(pm_fence) == 24 && sizeof(pm_fences) == 4496,
               "uploaded fences are recorded as the bytes of pm_fences, and later releases must replay them");

/* A vehicle needs about this many turn radii of room ahead to turn round. */
static const double TURNING_ROOM_RADII = 2;
/* The points that are checked along the way ahead, and the checks in one look-ahead time.
 * Every tick would cost too much. */
enum { POINTS_AHEAD = 8, CHECKS_PER_LOOKAHEAD = 30 };

/* The distance to a fence, and the direction that leads further to its allowed side. */
typedef struct {
    double distance_m; /* negative on the forbidden side */
    vec inward;
} margin;

static vec corner(const pm_fences *fences, int index) { return horizontal_of(fences->corner_m[index]); }

/* Returns the margin from a polygon, with its inside as the allowed side. */
static margin polygon_margin(const pm_fences *fences, const pm_fence *fence, vec position) {
    vec nearest = {INFINITY, 0, 0}, from = corner(fences, fence->first + fence->corners - 1);
    int inside = 0;
    for (int i = 0; i < fence->corners; i++) {
        const vec to = corner(fences, fence->first + i), side = sub(to, from), offset = sub(position, from);
        const vec away = sub(offset, scale(clamp(dot(offset, side) / larger(dot(side, side), 1e-12), 0, 1), side));
        nearest = dot(away, away) < dot(nearest, nearest) ? away : nearest;
        inside ^= (from.y > position.y) != (to.y > position.y) && (cross(side, offset).z > 0) == (side.y > 0);
        from = to;
    }
    return (margin){(inside ? 1 : -1) * norm(nearest), scale(inside ? 1 : -1, horizontal_direction(nearest))};
}

/* Returns the least margin from any fence. The first fence's radius is larger by `growth_m`. */
static margin least_margin(const pm_fences *fences, double growth_m, vec position) {
    margin least = {INFINITY, {1, 0, 0}};
    position.z = 0;
    for (int i = 0; i < fences->count; i++) {
        const pm_fence *fence = &fences->fence[i];
        const vec to_centre = sub(corner(fences, fence->first), position);
        const double radius_m = fence->radius_m + (i == 0 ? growth_m : 0);
        const margin inside = fence->corners > 1
                                  ? polygon_margin(fences, fence, position)
                                  : (margin){radius_m - norm(to_centre), horizontal_direction(to_centre)};
        const margin allowed = fence->keep_out ? (margin){-inside.distance_m, scale(-1, inside.inward)} : inside;
        least = allowed.distance_m < least.distance_m ? allowed : least;
    }
    return least;
}

double pm_fence_margin_m(const pm_supervisor *supervisor, const pm_supervisor_config *config, vec position) {
    return least_margin(&config->fences, supervisor->fence.growth_m, position).distance_m;
}

/* Returns where the vehicle will be after `distance_m`: along its path if it is on it, and otherwise straight ahead. */
static vec position_ahead(const pm_supervisor_inputs *in, double distance_m) {
    const pm_estimate *estimate = &in->navigation->estimate;
    const vec position = vec_of(estimate->position_m);
    if (!in->mission.on_path) {
        return add(position, scale(distance_m, horizontal_direction(vec_of(estimate->velocity_mps))));
    }
    pm_target here, there;
    pm_path_at(in->path, in->mission.progress_m, &here);
    pm_path_at(in->path, in->mission.progress_m + distance_m, &there);
    return add(position, sub(vec_of(there.position_m), vec_of(here.position_m)));
}

int pm_check_fences(pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    const pm_fences *fences = &in->config->fences;
    const double now_s = in->clock->time_s, lookahead_s = in->config->lookahead_s;
    pm_fence_state *state = &supervisor->fence;
    if (!fences->count || (supervisor->launched && now_s < state->next_check_s)) {
        return state->leaving;
    }
    state->next_check_s = now_s + lookahead_s / CHECKS_PER_LOOKAHEAD;
    if (fences->launch_room_m > 0 && !supervisor->launched) {
        const vec from_centre = sub(horizontal_of(pm_launch_point(in)), corner(fences, 0));
        state->growth_m = larger(norm(from_centre) + fences->launch_room_m - fences->fence[0].radius_m, 0);
    }
    const double speed = norm(horizontal_of(in->navigation->estimate.velocity_mps));
    /* While it joins the path it is turning already, and only its present position counts. */
    const int looks_ahead =
        in->mission.on_path || (pm_is_under_way(supervisor->mode) && supervisor->mode != PM_MODE_FOLLOW);
    const double reach_m = lookahead_s * speed + TURNING_ROOM_RADII * in->vehicle->turn_radius_m;
    state->leaving = 0;
    for (int point = 0; point <= (looks_ahead ? POINTS_AHEAD : 0) && !state->leaving; point++) {
        const margin found = least_margin(fences, state->growth_m, position_ahead(in, reach_m * point / POINTS_AHEAD));
        if (found.distance_m < 0) {
            state->leaving = 1;
            horizontal_put(state->inward, found.inward);
        }
    }
    return state->leaving;
}

void pm_supervisor_fences_changed(pm_supervisor *supervisor) {
    supervisor->fence.growth_m = supervisor->fence.next_check_s = 0;
}
