/* The extended law: line-of-sight guidance with curvature feed-forward, over state feedback that is
 * scheduled on speed, with L1 adaptation on all five axes that the planes can move. */
#include "internal.h"

#include <string.h>

/* The path may ask for a turn this much tighter than the vehicle's stated limit before it is cut. */
static const double TURN_RESERVE = 1.5;
/* Beyond this approach angle the offset acts only through the direction that it asks for. */
static const double NEAR_APPROACH = 0.05;
/* Two ticks may come almost together. A rate taken over less than this share of a period would be noise. */
static const double SHORTEST_STEP = 0.1;

/* The gain sets on either side of the present speed, calm then seaway, and the weight of each. */
typedef struct {
    const pm_gain_set *set[4];
    double weight[4];
    int count;
} schedule;

static schedule look_up(const pm_extended_config *config, double speed, double seaway) {
    int row = 0;
    while (row < PM_SPEEDS - 2 && speed > config->speed_mps[row + 1]) {
        row++;
    }
    const double up =
        smaller((speed - config->speed_mps[row]) / (config->speed_mps[row + 1] - config->speed_mps[row]), 1);
    return (schedule){
        .set = {&config->calm[row], &config->calm[row + 1], &config->seaway[row], &config->seaway[row + 1]},
        .weight = {(1 - seaway) * (1 - up), (1 - seaway) * up, seaway * (1 - up), seaway * up},
        .count = seaway > 0 ? 4 : 2,
    };
}

static void read_motion(const pm_kernel *kernel, const axes *body, double motion[PM_AXES]) {
    const vec water = pm_own_velocity(kernel);
    motion[0] = dot(body->y, water);
    motion[1] = dot(body->z, water);
    vec_put(motion + 2, vec_of(kernel->out.estimate.rate_radps));
}

void pm_extended_start(pm_kernel *kernel) {
    const axes body = axes_of(quat_of(kernel->out.estimate.attitude));
    const double *band = kernel->config.schedule.wave_band_radps;
    memset(&kernel->extended, 0, sizeof kernel->extended);
    read_motion(kernel, &body, kernel->extended.last_motion);
    kernel->out.status.jammed_plane = 0;
    kernel->out.command.seaway = 0;
    kernel->out.command.encounter_radps = sqrt(band[0] * band[1]);
}

/* The piecewise-constant adaptation law, with the state measured and a deadbeat predictor: sigma_hat is
 * the acceleration that would have made the last prediction right. C(s) is two equal lags. */
static void adapt(pm_kernel *kernel, const double motion[PM_AXES], double share) {
    pm_extended_state *state = &kernel->extended;
    const double per_step = 1 / larger(kernel->step_s, SHORTEST_STEP * kernel->config.period_s);
    double sigma[PM_AXES];
    for (int i = 0; i < PM_AXES; i++) {
        sigma[i] = (motion[i] - state->last_motion[i]) * per_step - state->last_acceleration[i];
        state->last_motion[i] = motion[i];
        state->disturbance[0][i] = blend(state->disturbance[0][i], sigma[i], share);
        state->disturbance[1][i] = blend(state->disturbance[1][i], state->disturbance[0][i], share);
    }
    pm_track_waves(kernel, sigma[0], sigma[1]);
}

/* The nominal model, given the plane angles as limited, so that a limit is never taken for a disturbance. */
static void predict(pm_kernel *kernel, const axes *body) {
    const pm_extended_config *config = &kernel->config.schedule;
    pm_extended_state *state = &kernel->extended;
    const double speed = larger(state->water_mps, 0); /* not the schedule's: at rest the planes do nothing */
    double plane_rad[PM_MAX_PLANES];
    memcpy(plane_rad, kernel->out.command.plane_rad, sizeof plane_rad);
    if (kernel->out.status.jammed_plane) {
        plane_rad[kernel->out.status.jammed_plane - 1] = state->jam_angle_rad;
    }
    for (int i = 0; i < PM_AXES; i++) {
        double hull = 0, still = 0, planes = 0;
        for (int j = 0; j < PM_AXES; j++) {
            hull += config->damping[i][j] * state->last_motion[j];
            still += config->still_damping[i][j] * state->last_motion[j];
        }
        for (int j = 0; j < kernel->config.planes.count; j++) {
            planes += config->planes[i][j] * plane_rad[j];
        }
        state->last_acceleration[i] =
            still + speed * (hull + speed * planes) + config->restoring[i][0] * body->y.z -
            config->restoring[i][1] * body->x.z;
    }
}

/* The path's errors are taken across it, level and upright. In body axes, wave-driven roll and pitch
 * would multiply wave-driven velocities into a false mean that no filter could remove. */
static void measure(const pm_kernel *kernel, const pm_geometry *geometry, double speed, double signals[PM_SIGNALS]) {
    const pm_target *target = &geometry->target;
    const axes frame = {vec_of(target->tangent), vec_of(target->normal), vec_of(target->binormal)};
    const double per_level = 1 / sqrt(larger(frame.x.x * frame.x.x + frame.x.y * frame.x.y, 1e-12));
    const vec starboard = to_body(&frame, (vec){-frame.x.y * per_level, frame.x.x * per_level, 0});
    const vec below = {0, -starboard.z, starboard.y}, bend = {0, target->curvature[0], target->curvature[1]};
    const double *motion = kernel->extended.last_motion;
    const double per_speed = 1 / speed, stretch = kernel->extended.ground_mps * per_speed;
    const double tightest = TURN_RESERVE / kernel->config.guidance.turn_radius_m;
    const double sideways = dot(starboard, geometry->drift) * per_speed;
    const vec nose = to_body(&frame, geometry->body.x);

    signals[PM_OFFSET_Y] = dot(starboard, geometry->offset);
    signals[PM_OFFSET_Z] = dot(below, geometry->offset);
    /* Facing away from the path, the sine of the error would shrink and hide it. */
    signals[PM_DRIFT_Y] = nose.x > 0 ? sideways : copysign(1, dot(starboard, nose));
    signals[PM_DRIFT_Z] = dot(below, geometry->drift) * per_speed;
    signals[PM_ROLL] = geometry->body.y.z;
    signals[PM_PATH_SLOPE] = -frame.x.z * stretch;
    signals[PM_PATH_PITCH_RATE] = limit(-dot(below, bend) * stretch * stretch, tightest);
    signals[PM_PATH_YAW_RATE] = limit(dot(starboard, bend) * stretch * stretch, tightest);
    for (int i = 0; i < PM_AXES; i++) {
        signals[PM_MOTION + i] = motion[i] * per_speed;
        signals[PM_DISTURBANCE + i] = kernel->extended.disturbance[1][i] * per_speed * per_speed;
    }
}

/* Turns the path's pairs by the mean roll, so that a heeled vehicle steers the right way. */
static void heel(double signals[PM_SIGNALS]) {
    static const int pairs[3] = {PM_OFFSET_Y, PM_DRIFT_Y, PM_PATH_PITCH_RATE};
    const double sine = limit(signals[PM_ROLL], 1), cosine = sqrt(1 - sine * sine);
    for (int k = 0; k < 3; k++) {
        double *pair = signals + pairs[k];
        const double first = pair[0];
        pair[0] = cosine * first + sine * pair[1];
        pair[1] = cosine * pair[1] - sine * first;
    }
}

/* The speeds that the law is scheduled on. In a seaway they are averaged, or they too would rectify. */
static double follow_speed(pm_kernel *kernel, const pm_geometry *geometry) {
    const pm_extended_config *config = &kernel->config.schedule;
    pm_extended_state *state = &kernel->extended;
    const double memory_s = kernel->out.command.seaway * config->wave_memory_s;
    const double share = memory_s > 0 ? kernel->step_s / (kernel->step_s + memory_s) : 1;
    state->water_mps = blend(state->water_mps, dot(geometry->body.x, pm_own_velocity(kernel)), share);
    state->ground_mps = blend(state->ground_mps, larger(geometry->drift.x, 0), share);
    return larger(state->water_mps, config->speed_mps[0]);
}

/* Line of sight. Far from the path the approach angle is capped, and so is the turn towards it.
 * Near the path no cap acts, and the law is the linear one that was designed. */
static void guide(const schedule *gains, double turn_radius_m, double signals[PM_SIGNALS]) {
    for (int axis = 0; axis < 2; axis++) {
        double approach_m = 0, max_approach = 0, max_steering = 0;
        for (int k = 0; k < gains->count; k++) {
            approach_m += gains->weight[k] * gains->set[k]->approach_m[axis];
            max_approach += gains->weight[k] * gains->set[k]->max_approach[axis];
            max_steering += gains->weight[k] * gains->set[k]->max_steering[axis];
        }
        /* No steeper than can be turned out of, with half the vehicle's turn to spare. */
        const double offset_m = signals[PM_OFFSET_Y + axis];
        const double approach =
            limit(offset_m / approach_m, smaller(max_approach, sqrt(fabs(offset_m) / turn_radius_m)));
        const double near = limit(approach, NEAR_APPROACH);
        signals[PM_OFFSET_Y + axis] = near * approach_m;
        const double steering = limit((signals[PM_DRIFT_Y + axis] + approach) / max_steering, 1);
        signals[PM_DRIFT_Y + axis] = steering * max_steering - near;
        /* At its cap the steering is a whole turn by itself, so the path's own turn is not added to it.
         * The fourth power leaves that turn whole near the path (94 % at half the cap), where the linear design holds. */
        signals[PM_PATH_YAW_RATE - axis] *= 1 - steering * steering * steering * steering;
    }
}

static double feed_back(const schedule *gains, const double signals[PM_SIGNALS], int planes, double demand[]) {
    double sum = 0;
    for (int i = 0; i < planes; i++) {
        demand[i] = 0;
        for (int k = 0; k < gains->count; k++) {
            const double *row = gains->set[k]->gain[i];
            double even = 0, odd = 0; /* two sums, which the processor can run side by side */
            for (int j = 0; j < PM_SIGNALS; j += 2) {
                even += row[j] * signals[j];
                odd += row[j + 1] * signals[j + 1];
            }
            demand[i] += gains->weight[k] * (even + odd);
        }
        sum += demand[i];
    }
    return sum;
}

static void report(pm_kernel *kernel, const double signals[PM_SIGNALS], double speed) {
    pm_command *out = &kernel->out.command;
    for (int axis = 0; axis < 2; axis++) {
        out->rate_command_radps[axis] = speed * signals[PM_PATH_PITCH_RATE + axis];
        out->rate_desired_radps[axis] = out->rate_reference_radps[axis] = out->rate_command_radps[axis];
        out->l1_estimate[axis] = speed * speed * signals[PM_DISTURBANCE + 3 + axis];
    }
}

int pm_extended_step(pm_kernel *kernel, const pm_geometry *geometry) {
    const double speed = follow_speed(kernel, geometry);
    const schedule gains = look_up(&kernel->config.schedule, speed, kernel->out.command.seaway);
    double bandwidth = 0, motion[PM_AXES], signals[PM_SIGNALS], demand[PM_MAX_PLANES];
    for (int k = 0; k < gains.count; k++) {
        bandwidth += gains.weight[k] * gains.set[k]->bandwidth_radps;
    }
    const double share = bandwidth * kernel->step_s / (1 + bandwidth * kernel->step_s);

    read_motion(kernel, &geometry->body, motion);
    adapt(kernel, motion, share);
    measure(kernel, geometry, speed, signals);
    pm_remove_waves(kernel, signals);
    pm_watch_planes(kernel, signals, share);
    for (int i = 0; i < PM_AXES && !kernel->config.adaptation; i++) {
        signals[PM_DISTURBANCE + i] = 0;
    }
    guide(&gains, kernel->config.guidance.turn_radius_m, signals);
    heel(signals);
    if (!isfinite(feed_back(&gains, signals, kernel->config.planes.count, demand))) {
        kernel->law_running = 0; /* its filters have taken this tick in, so they must start afresh */
        return 0;
    }
    for (int i = 0; i < kernel->config.planes.count; i++) {
        double *smooth = &kernel->extended.smooth_demand_rad[i];
        kernel->demand_rad[i] = *smooth = blend(*smooth, demand[i], kernel->config.schedule.smoothing);
    }
    pm_reallocate(kernel);
    pm_move_planes(kernel);
    predict(kernel, &geometry->body);
    pm_drive(kernel);
    report(kernel, signals, speed);
    return 1;
}
