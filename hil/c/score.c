/* Accumulates a run's metrics from the plant's true state, tick by tick. */
#include "score.h"
#include "maths/maths.h"

/* On the inside of a bend, the nearest point of the path moves faster than the vehicle. This limits the ratio. */
static const double MAX_SPEED_RATIO = 2;
/* A window that is cut short counts if it has run for this share of its length. */
static const double MIN_WINDOW_SHARE = 0.25;
/* The interval between the depth samples that show whether the vehicle is rising, as a share of a window's length. */
static const double DEPTH_SAMPLE_SHARE = 0.25;
/* When the vehicle is farther than this from the nearest point, a second candidate for that point is tried. */
static const double SECOND_SEARCH_M = 1;
/* A target that moves farther than this along the path in one tick has begun a circle again, or skipped one. */
static const double PROGRESS_JUMP_M = 10;
/* The interval between measurements of the distance from the path, each of which may search the whole path. */
static const double EXCURSION_SAMPLE_S = 1;

/* Returns the squared distance from `position` to the point that is `distance_m` along the path.
 * It also sets `target` to that point. */
static double squared_distance_to_path_point(const cl_score *score, double distance_m, vec position,
                                             pm_target *target) {
    pm_path_at(&score->path, distance_m, target);
    const vec offset = sub(position, vec_of(target->position_m));
    return dot(offset, offset);
}

/* Moves the nearest point of the path to follow the true position, and adds this tick's path-following errors.
 *
 * The nearest point moves little in a tick, so one Newton step keeps up with it. Inside a corner it jumps to the next
 * leg. So when it is far from the vehicle, or from the controller's target, a second point is tried: the one abreast of
 * the vehicle on the tangent at that target. The second point is taken if it is clearly nearer, or if the first has
 * slipped onto another part of the path, such as the next survey line. */
static void update_tracking(cl_score *score, const sp_truth *truth, const pm_outputs *outputs, double dt) {
    cl_tracking *tracking = &score->tracking;
    const double *control_error_m = outputs->command.cross_track_m;
    const double control2 = control_error_m[0] * control_error_m[0] + control_error_m[1] * control_error_m[1];
    const vec position = sub(vec_of(truth->position_m), (vec){0, 0, outputs->command.lowered_m});
    const double jump_m = outputs->command.progress_m - tracking->progress_m;
    tracking->nearest_m += fabs(jump_m) > PROGRESS_JUMP_M ? jump_m : 0;
    tracking->progress_m = outputs->command.progress_m;
    if (outputs->command.kept_altitude_m > 0 && isfinite(truth->altitude_m)) {
        const double error_m = truth->altitude_m - outputs->command.kept_altitude_m;
        tracking->altitude_samples++;
        tracking->sum_altitude2 += error_m * error_m;
    }
    pm_target target, other; /* the nearest point, and the second candidate for it */
    const double distance2 = squared_distance_to_path_point(score, tracking->nearest_m, position, &target);
    vec headway_direction = vec_of(target.tangent);
    if (distance2 > SECOND_SEARCH_M * SECOND_SEARCH_M ||
        fabs(tracking->nearest_m - outputs->command.progress_m) > PROGRESS_JUMP_M) {
        const double lag_m = tracking->nearest_m - outputs->command.progress_m;
        const int slipped =
            lag_m * lag_m > 4 * squared_distance_to_path_point(score, outputs->command.progress_m, position, &other);
        headway_direction = vec_of(other.tangent);
        const double abreast_m =
            outputs->command.progress_m + dot(sub(position, vec_of(other.position_m)), vec_of(other.tangent));
        if (squared_distance_to_path_point(score, abreast_m, position, &other) <
                distance2 - SECOND_SEARCH_M * SECOND_SEARCH_M ||
            slipped) {
            tracking->nearest_m = abreast_m;
            target = other;
        }
    }
    const vec tangent = vec_of(target.tangent), offset = sub(position, vec_of(target.position_m));
    const double y = dot(offset, vec_of(target.normal)), z = dot(offset, vec_of(target.binormal));
    const double advance_m = dot(vec_of(truth->velocity_mps), tangent) * dt;
    const double bend_factor = larger(1 - y * target.curvature[0] - z * target.curvature[1], 1 / MAX_SPEED_RATIO);
    tracking->nearest_m =
        clamp(tracking->nearest_m + (dot(offset, tangent) + advance_m) / bend_factor, 0, score->path.length_m);
    tracking->path_depth_m = target.position_m[2] + outputs->command.lowered_m;
    tracking->samples++;
    tracking->overshoot_m = larger(tracking->overshoot_m, score->descent_sign * (position.z - score->final_depth_m));
    tracking->max_cross_track2 = larger(tracking->max_cross_track2, y * y + z * z);
    tracking->sum_cross_track2 += y * y + z * z;
    tracking->max_control2 = larger(tracking->max_control2, control2);
    tracking->sum_control2 += control2;
    score->windows.made_good_m += dot(vec_of(truth->velocity_mps), headway_direction) * dt;
}

/* Adds this tick's error of the estimated position, and the distance travelled. */
static void update_navigation_error(cl_navigation *navigation, const sp_truth *truth, const pm_estimate *estimate,
                                    double dt) {
    const vec error = sub(vec_of(estimate->position_m), vec_of(truth->position_m));
    const double error2 = error.x * error.x + error.y * error.y;
    navigation->samples++;
    navigation->within_radius += error2 <= estimate->stated_m * estimate->stated_m;
    navigation->sum_radius_m += estimate->stated_m;
    navigation->sum_horizontal2 += navigation->last_horizontal2 = error2;
    navigation->max_horizontal2 = larger(navigation->max_horizontal2, error2);
    navigation->max_vertical_m = larger(navigation->max_vertical_m, fabs(error.z));
    navigation->distance_m += norm(vec_of(truth->velocity_mps)) * dt;
}

void cl_close_window(cl_score *score) {
    cl_windows *windows = &score->windows;
    const int long_enough = windows->elapsed_s >= MIN_WINDOW_SHARE * windows->length_s;
    if (long_enough) {
        windows->least_headway_mps = smaller(windows->least_headway_mps, windows->made_good_m / windows->elapsed_s);
    }
    for (int i = 0; i < score->planes; i++) {
        windows->busiest_radps[i] =
            larger(windows->busiest_radps[i], long_enough ? windows->travel_rad[i] / windows->elapsed_s : 0);
        windows->travel_rad[i] = 0;
    }
    windows->elapsed_s = windows->made_good_m = 0;
}

/* Returns the distance between two positions, without their depths. */
static double horizontal_distance(const double *a, const double *b) { return norm((vec){a[0] - b[0], a[1] - b[1], 0}); }

/* Updates when the vehicle was last under power, since when it has been afloat, and its greatest excursion. */
static void update_recovery(cl_score *score, const sp_truth *truth) {
    cl_recovery *recovery = &score->recovery;
    const int powered = truth->propeller_rps > recovery->stopped_rps;
    recovery->last_powered_s = powered ? truth->time_s : recovery->last_powered_s;
    recovery->afloat_since_s = powered || !truth->afloat ? truth->time_s : recovery->afloat_since_s;
    if (!powered || truth->time_s < recovery->excursion_sampled_s + EXCURSION_SAMPLE_S) {
        return;
    }
    recovery->excursion_sampled_s = truth->time_s;
    double excursion_m = horizontal_distance(truth->position_m, recovery->launch_m);
    /* Start at the nearest point, because the search can end once a distance is within the greatest so far. */
    const int count = score->path.count, first = (int)(score->tracking.nearest_m * score->path.cells_per_m);
    for (int i = 0; i < count && excursion_m > recovery->max_excursion_m; i++) {
        excursion_m = smaller(excursion_m,
                              horizontal_distance(truth->position_m, score->path.cells[(first + i) % count].frame[0]));
    }
    recovery->max_excursion_m = larger(recovery->max_excursion_m, excursion_m);
}

/* Samples the depth and, when the abort device fires, records whether the vehicle was rising already. */
static void detect_needless_abort(cl_score *score, const sp_truth *truth) {
    cl_recovery *recovery = &score->recovery;
    double *depth_samples_m = recovery->depth_samples_m;
    if (truth->aborted && !recovery->abort_fired) {
        recovery->abort_fired = 1;
        recovery->aborted_while_rising =
            !truth->afloat && truth->immersion_m < depth_samples_m[1] - recovery->min_rise_m &&
            depth_samples_m[0] < depth_samples_m[1] && truth->immersion_m <= depth_samples_m[0];
    }
    if (truth->time_s >= recovery->depth_sampled_s + DEPTH_SAMPLE_SHARE * score->windows.length_s) {
        recovery->depth_sampled_s = truth->time_s;
        depth_samples_m[1] = depth_samples_m[0];
        depth_samples_m[0] = truth->immersion_m;
    }
}

/* Adds one tick to every part of the score. */
static void score_tick(cl_score *score, const sp_truth *truth, const pm_outputs *outputs) {
    const pm_status *status = &outputs->status;
    const double depth = truth->position_m[2], dt = truth->time_s - score->last_time_s;
    const int keeping_depth = status->on_path || status->mode == PM_MODE_HOLD;
    score->last_time_s = truth->time_s;
    score->max_depth_m = larger(score->max_depth_m, depth);
    score->min_altitude_m = smaller(score->min_altitude_m, truth->altitude_m);
    if (keeping_depth || (status->mode == PM_MODE_SURFACE && !score->has_stopped)) {
        score->min_depth_m = smaller(score->min_depth_m, depth);
    }
    score->has_stopped |= status->mode == PM_MODE_STOP;
    if (keeping_depth && !score->broached_s && truth->immersion_m < score->surface_depth_m) {
        score->broached_s = truth->time_s;
    }
    for (int i = 0; i < score->planes; i++) {
        score->max_plane_rad = larger(score->max_plane_rad, fabs(truth->plane_rad[i]));
        score->windows.travel_rad[i] += status->on_path * fabs(truth->plane_rad[i] - score->windows.last_rad[i]);
        score->windows.last_rad[i] = truth->plane_rad[i];
    }
    if (status->mode == PM_MODE_FOLLOW) {
        update_navigation_error(&score->navigation, truth, &outputs->estimate, dt);
    }
    if (status->on_path) {
        update_tracking(score, truth, outputs, dt);
        score->windows.elapsed_s += dt;
        if (score->windows.elapsed_s >= score->windows.length_s) {
            cl_close_window(score);
        }
    }
    update_recovery(score, truth);
    detect_needless_abort(score, truth);
}

void cl_score_ticks(cl_score *score, const sp_truth *truth, const pm_outputs *outputs, int count) {
    for (int i = 0; i < count; i++) {
        score_tick(score, &truth[i], &outputs[i]);
    }
}
