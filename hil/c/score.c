/* Judges a run from the plant's true state. */
#include "score.h"
#include "maths/maths.h"

/* Inside a bend the nearest point runs ahead of the vehicle. It is let run this much faster, and no more. */
static const double MAX_LEVERAGE = 2;
/* A window that is cut short counts if it has run for this share of its length. */
static const double LEAST_WINDOW = 0.25;
static const double FAR_M = 1;
static const double LAP_M = 10; /* a target that moves this far in a tick has begun a circle again, or skipped one */
static const double STRAY_LOOK_S = 1;

static double look_from(const cl_score *score, double distance_m, vec place, pm_target *target) {
    pm_path_at(&score->path, distance_m, target);
    const vec offset = sub(place, vec_of(target->position_m));
    return dot(offset, offset);
}

/* The nearest point moves little in a tick, so one Newton step keeps up with it. Inside a corner it jumps to the next
 * leg, so when the estimate is far from the truth, the point abreast of the controller's own target is tried too.
 * That one is also taken if the nearest has slipped onto another part of the path, such as the next line. */
static void track(cl_score *score, const sp_truth *truth, const pm_outputs *outputs, double dt) {
    cl_tracking *tracking = &score->tracking;
    const double *seen = outputs->command.cross_track_m, control2 = seen[0] * seen[0] + seen[1] * seen[1];
    const vec place = sub(vec_of(truth->position_m), (vec){0, 0, outputs->command.lowered_m});
    const double jump_m = outputs->command.progress_m - tracking->progress_m;
    tracking->nearest_m += fabs(jump_m) > LAP_M ? jump_m : 0;
    tracking->progress_m = outputs->command.progress_m;
    if (outputs->command.kept_altitude_m > 0 && isfinite(truth->altitude_m)) {
        const double error_m = truth->altitude_m - outputs->command.kept_altitude_m;
        tracking->altitude_samples++;
        tracking->sum_altitude2 += error_m * error_m;
    }
    pm_target target, other;
    const double away2 = look_from(score, tracking->nearest_m, place, &target);
    vec way = vec_of(target.tangent);
    if (away2 > FAR_M * FAR_M || fabs(tracking->nearest_m - outputs->command.progress_m) > LAP_M) {
        const double lag_m = tracking->nearest_m - outputs->command.progress_m;
        const int slipped = lag_m * lag_m > 4 * look_from(score, outputs->command.progress_m, place, &other);
        way = vec_of(other.tangent);
        const double abreast_m =
            outputs->command.progress_m + dot(sub(place, vec_of(other.position_m)), vec_of(other.tangent));
        if (look_from(score, abreast_m, place, &other) < away2 - FAR_M * FAR_M || slipped) {
            tracking->nearest_m = abreast_m;
            target = other;
        }
    }
    const vec tangent = vec_of(target.tangent), offset = sub(place, vec_of(target.position_m));
    const double y = dot(offset, vec_of(target.normal)), z = dot(offset, vec_of(target.binormal));
    const double run_m = dot(vec_of(truth->velocity_mps), tangent) * dt;
    const double stretch = larger(1 - y * target.curvature[0] - z * target.curvature[1], 1 / MAX_LEVERAGE);
    tracking->nearest_m =
        clamp(tracking->nearest_m + (dot(offset, tangent) + run_m) / stretch, 0, score->path.length_m);
    tracking->depth_m = target.position_m[2] + outputs->command.lowered_m;
    tracking->samples++;
    tracking->overshoot_m = larger(tracking->overshoot_m, score->descent * (place.z - score->final_depth_m));
    tracking->max_cross_track2 = larger(tracking->max_cross_track2, y * y + z * z);
    tracking->sum_cross_track2 += y * y + z * z;
    tracking->max_control2 = larger(tracking->max_control2, control2);
    tracking->sum_control2 += control2;
    score->windows.made_good_m += dot(vec_of(truth->velocity_mps), way) * dt;
}

static void navigate(cl_navigation *navigation, const sp_truth *truth, const pm_estimate *estimate, double dt) {
    const vec error = sub(vec_of(estimate->position_m), vec_of(truth->position_m));
    const double error2 = error.x * error.x + error.y * error.y;
    navigation->samples++;
    navigation->within_stated += error2 <= estimate->stated_m * estimate->stated_m;
    navigation->sum_stated_m += estimate->stated_m;
    navigation->sum_horizontal2 += navigation->last_horizontal2 = error2;
    navigation->max_horizontal2 = larger(navigation->max_horizontal2, error2);
    navigation->max_vertical_m = larger(navigation->max_vertical_m, fabs(error.z));
    navigation->distance_m += norm(vec_of(truth->velocity_mps)) * dt;
}

void cl_close_window(cl_score *score) {
    cl_windows *windows = &score->windows;
    const int counts = windows->open_s >= LEAST_WINDOW * windows->length_s;
    if (counts) {
        windows->least_headway_mps = smaller(windows->least_headway_mps, windows->made_good_m / windows->open_s);
    }
    for (int i = 0; i < score->planes; i++) {
        windows->busiest_radps[i] =
            larger(windows->busiest_radps[i], counts ? windows->travel_rad[i] / windows->open_s : 0);
        windows->travel_rad[i] = 0;
    }
    windows->open_s = windows->made_good_m = 0;
}

static double flat_distance(const double *a, const double *b) { return norm((vec){a[0] - b[0], a[1] - b[1], 0}); }

static void watch_recovery(cl_score *score, const sp_truth *truth) {
    cl_recovery *recovery = &score->recovery;
    const int powered = truth->propeller_rps > recovery->stopped_rps;
    recovery->powered_s = powered ? truth->time_s : recovery->powered_s;
    recovery->afloat_s = powered || !truth->afloat ? truth->time_s : recovery->afloat_s;
    if (!powered || truth->time_s < recovery->looked_s + STRAY_LOOK_S) {
        return;
    }
    recovery->looked_s = truth->time_s;
    double away_m = flat_distance(truth->position_m, recovery->launch_m);
    /* From the nearest point on, since the search can end as soon as this is no record. */
    const int count = score->path.count, first = (int)(score->tracking.nearest_m * score->path.cells_per_m);
    for (int i = 0; i < count && away_m > recovery->strayed_m; i++) {
        away_m = smaller(away_m, flat_distance(truth->position_m, score->path.cells[(first + i) % count].frame[0]));
    }
    recovery->strayed_m = larger(recovery->strayed_m, away_m);
}

static void watch_abort(cl_score *score, const sp_truth *truth) {
    cl_recovery *recovery = &score->recovery;
    double *marks_m = recovery->marks_m;
    if (truth->aborted && !recovery->fired) {
        recovery->fired = 1;
        recovery->fired_rising = !truth->afloat && truth->immersion_m < marks_m[1] - recovery->rise_m &&
                                 marks_m[0] < marks_m[1] && truth->immersion_m <= marks_m[0];
    }
    if (truth->time_s >= recovery->marked_s + LEAST_WINDOW * score->windows.length_s) {
        recovery->marked_s = truth->time_s;
        marks_m[1] = marks_m[0];
        marks_m[0] = truth->immersion_m;
    }
}

static void score_tick(cl_score *score, const sp_truth *truth, const pm_outputs *outputs) {
    const pm_status *status = &outputs->status;
    const double depth = truth->position_m[2], dt = truth->time_s - score->last_time_s;
    const int keeping_depth = status->on_path || status->mode == PM_MODE_HOLD;
    score->last_time_s = truth->time_s;
    score->max_depth_m = larger(score->max_depth_m, depth);
    score->min_altitude_m = smaller(score->min_altitude_m, truth->altitude_m);
    if (keeping_depth || (status->mode == PM_MODE_SURFACE && !score->stopped)) {
        score->min_depth_m = smaller(score->min_depth_m, depth);
    }
    score->stopped |= status->mode == PM_MODE_STOP;
    if (keeping_depth && !score->broached_s && truth->immersion_m < score->surface_depth_m) {
        score->broached_s = truth->time_s;
    }
    for (int i = 0; i < score->planes; i++) {
        score->max_plane_rad = larger(score->max_plane_rad, fabs(truth->plane_rad[i]));
        score->windows.travel_rad[i] += status->on_path * fabs(truth->plane_rad[i] - score->windows.last_rad[i]);
        score->windows.last_rad[i] = truth->plane_rad[i];
    }
    if (status->mode == PM_MODE_FOLLOW) {
        navigate(&score->navigation, truth, &outputs->estimate, dt);
    }
    if (status->on_path) {
        track(score, truth, outputs, dt);
        score->windows.open_s += dt;
        if (score->windows.open_s >= score->windows.length_s) {
            cl_close_window(score);
        }
    }
    watch_recovery(score, truth);
    watch_abort(score, truth);
}

void cl_score_ticks(cl_score *score, const sp_truth *truth, const pm_outputs *outputs, int count) {
    for (int i = 0; i < count; i++) {
        score_tick(score, &truth[i], &outputs[i]);
    }
}
