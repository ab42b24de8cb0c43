/* Is the vehicle crossing a fence, or about to? */
#include "internal.h"

/* A vehicle needs about this many turn radii of room ahead to turn round. */
static const double TURNING_ROOM = 2;
/* Points looked at along the way ahead, and how often in one look-ahead. Fences are too costly for every tick. */
enum { LOOKS = 8, ROUNDS = 30 };

typedef struct {
    double room_m; /* negative on the wrong side */
    vec inward;
} margin;

static vec corner(const pm_fences *fences, int index) {
    return (vec){fences->corner_m[index][0], fences->corner_m[index][1], 0};
}

static margin inside_polygon(const pm_fences *fences, const pm_fence *fence, vec place) {
    vec nearest = {INFINITY, 0, 0}, from = corner(fences, fence->first + fence->corners - 1);
    int inside = 0;
    for (int i = 0; i < fence->corners; i++) {
        const vec to = corner(fences, fence->first + i), side = sub(to, from), offset = sub(place, from);
        const vec away = sub(offset, scale(clamp(dot(offset, side) / larger(dot(side, side), 1e-12), 0, 1), side));
        nearest = dot(away, away) < dot(nearest, nearest) ? away : nearest;
        inside ^= (from.y > place.y) != (to.y > place.y) && (cross(side, offset).z > 0) == (side.y > 0);
        from = to;
    }
    return (margin){(inside ? 1 : -1) * norm(nearest), scale(inside ? 1 : -1, pm_level(nearest))};
}

static margin least_margin(const pm_kernel *kernel, vec place) {
    const pm_fences *fences = &kernel->config.failsafes.fences;
    margin least = {INFINITY, {1, 0, 0}};
    place.z = 0;
    for (int i = 0; i < fences->count; i++) {
        const pm_fence *fence = &fences->fence[i];
        const vec to_centre = sub(corner(fences, fence->first), place);
        const double radius_m = fence->radius_m + (i == 0 ? kernel->supervisor.fence.grown_m : 0);
        const margin in = fence->corners > 1 ? inside_polygon(fences, fence, place)
                                             : (margin){radius_m - norm(to_centre), pm_level(to_centre)};
        const margin allowed = fence->keep_out ? (margin){-in.room_m, scale(-1, in.inward)} : in;
        least = allowed.room_m < least.room_m ? allowed : least;
    }
    return least;
}

double pm_room_m(const pm_kernel *kernel, vec place) { return least_margin(kernel, place).room_m; }

/* On its path it will go where the path goes. Anywhere else, straight on. */
static vec ahead(const pm_kernel *kernel, double distance_m) {
    const pm_outputs *out = &kernel->out;
    const vec place = vec_of(out->estimate.position_m);
    if (!out->status.on_path) {
        return add(place, scale(distance_m, pm_level(vec_of(out->estimate.velocity_mps))));
    }
    pm_target here, there;
    pm_path_at(&kernel->path, out->command.progress_m, &here);
    pm_path_at(&kernel->path, out->command.progress_m + distance_m, &there);
    return add(place, sub(vec_of(there.position_m), vec_of(here.position_m)));
}

int pm_leaving_fence(pm_kernel *kernel) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_outputs *out = &kernel->out;
    pm_fence_state *state = &kernel->supervisor.fence;
    if (!limits->fences.count || (kernel->supervisor.launched && out->status.time_s < state->due_s)) {
        return state->leaving;
    }
    state->due_s = out->status.time_s + limits->lookahead_s / ROUNDS;
    if (limits->fences.launch_room_m > 0 && !kernel->supervisor.launched) {
        const double *launch_m = pm_launch_point(kernel);
        const vec from_centre = sub((vec){launch_m[0], launch_m[1], 0}, corner(&limits->fences, 0));
        state->grown_m = larger(norm(from_centre) + limits->fences.launch_room_m - limits->fences.fence[0].radius_m, 0);
    }
    const double *velocity = out->estimate.velocity_mps, speed = norm((vec){velocity[0], velocity[1], 0});
    /* While it joins the path it is turning already, and only where it is counts. */
    const int going_on = out->status.on_path || (pm_under_way(out->status.mode) && out->status.mode != PM_MODE_FOLLOW);
    const double reach_m = limits->lookahead_s * speed + TURNING_ROOM * kernel->config.guidance.turn_radius_m;
    state->leaving = 0;
    for (int look = 0; look <= (going_on ? LOOKS : 0) && !state->leaving; look++) {
        const margin found = least_margin(kernel, ahead(kernel, reach_m * look / LOOKS));
        if (found.room_m < 0) {
            state->leaving = 1;
            state->way_back[0] = found.inward.x;
            state->way_back[1] = found.inward.y;
        }
    }
    return state->leaving;
}
