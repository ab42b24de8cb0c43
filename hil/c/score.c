/* Judges a run from the plant's true state. */
#include "closed_loop.h"
#include "vector.h"

/* The nearest point of the path moves little in a tick, so one Newton step keeps up with it. */
static double true_cross_track2(cl_score *score, const sp_truth *truth) {
    pm_target target;
    pm_path_at(&score->path, score->nearest_m, &target);
    const vec tangent = vec_of(target.tangent), offset = sub(vec_of(truth->position_m), vec_of(target.position_m));
    const double y = dot(offset, vec_of(target.normal)), z = dot(offset, vec_of(target.binormal));
    const double run_m = dot(vec_of(truth->velocity_mps), tangent) * (truth->time_s - score->last_time_s);
    score->nearest_m = clamp(score->nearest_m + dot(offset, tangent) + run_m, 0, score->path.length_m);
    return y * y + z * z;
}

static void score_tick(cl_score *score, const sp_truth *truth, const pm_outputs *outputs) {
    const double depth = truth->position_m[2];
    score->min_depth_m = smaller(score->min_depth_m, depth);
    score->max_depth_m = larger(score->max_depth_m, depth);
    score->min_altitude_m = smaller(score->min_altitude_m, truth->altitude_m);
    for (int i = 0; i < score->planes; i++) {
        score->max_plane_rad = larger(score->max_plane_rad, fabs(truth->plane_rad[i]));
    }
    if (outputs->status.mode == PM_MODE_FOLLOW) {
        const double *seen = outputs->command.cross_track_m;
        const double cross_track2 = true_cross_track2(score, truth), control2 = seen[0] * seen[0] + seen[1] * seen[1];
        const vec error = sub(vec_of(outputs->estimate.position_m), vec_of(truth->position_m));
        score->samples++;
        score->overshoot_m = larger(score->overshoot_m, score->descent * (depth - score->final_depth_m));
        score->max_cross_track2 = larger(score->max_cross_track2, cross_track2);
        score->sum_cross_track2 += cross_track2;
        score->max_control2 = larger(score->max_control2, control2);
        score->sum_control2 += control2;
        score->last_horizontal2 = error.x * error.x + error.y * error.y;
        score->max_horizontal2 = larger(score->max_horizontal2, score->last_horizontal2);
        score->max_vertical_m = larger(score->max_vertical_m, fabs(error.z));
        score->distance_m += norm(vec_of(truth->velocity_mps)) * (truth->time_s - score->last_time_s);
    }
    score->last_time_s = truth->time_s;
}

void cl_score_ticks(cl_score *score, const sp_truth *truth, const pm_outputs *outputs, int count) {
    for (int i = 0; i < count; i++) {
        score_tick(score, &truth[i], &outputs[i]);
    }
}
