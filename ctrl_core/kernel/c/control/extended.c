/* The extended law: line-of-sight guidance with curvature feed-forward, over state feedback that is scheduled on speed,
 * with L1 adaptation on all five axes that the planes can move. */
#include "internal.h"

#include <string.h>

_Static_assert(PM_DISTURBANCE == PM_MOTION + PM_AXES && PM_PATH_SLOPE == PM_DISTURBANCE + PM_AXES,
               "the motion and the disturbance each have a signal for every axis");
_Static_assert(PM_OFFSET_Z == PM_OFFSET_Y + 1 && PM_DRIFT_Z == PM_DRIFT_Y + 1 &&
                   PM_PATH_YAW_RATE == PM_PATH_PITCH_RATE + 1,
               "the second signal of a pair is indexed as the first plus one");
_Static_assert(PM_SIGNALS % 2 == 0, "apply_gains takes the signals two at a time");

/* The path may ask for a turn this much tighter than the vehicle's stated limit before it is cut. */
static const double TURN_RESERVE = 1.5;
/* Beyond this approach angle the offset acts only through the direction that it asks for. */
static const double LINEAR_APPROACH = 0.05;
/* Two ticks may come almost together. A rate taken over less than this share of a period would be noise. */
static const double MIN_STEP_SHARE = 0.1;

/* The gain sets on either side of the present speed, calm then seaway, and the weight of each. */
typedef struct {
    const pm_gain_set *set[4];
    double weight[4];
    int count;
} gain_blend;

static gain_blend look_up_gains(const pm_extended_config *config, double speed, double seaway) {
    int row = 0;
    while (row < PM_SPEEDS - 2 && speed > config->speed_mps[row + 1]) {
        row++;
    }
    const double up =
        smaller((speed - config->speed_mps[row]) / (config->speed_mps[row + 1] - config->speed_mps[row]), 1);
    return (gain_blend){
        .set = {&config->calm[row], &config->calm[row + 1], &config->seaway[row], &config->seaway[row + 1]},
        .weight = {(1 - seaway) * (1 - up), (1 - seaway) * up, seaway * (1 - up), seaway * up},
        .count = seaway > 0 ? 4 : 2,
    };
}

/* Gives v and w through the water, and p, q and r. */
static void measure_motion(const pm_control_inputs *in, double motion[PM_AXES]) {
    const vec water = pm_wave_free_water_velocity(in->navigation);
    motion[0] = dot(in->tracking->body.y, water);
    motion[1] = dot(in->tracking->body.z, water);
    vec_put(motion + 2, vec_of(in->navigation->estimate.rate_radps));
}

static void start(pm_control *control, const pm_control_inputs *in) {
    const double *band = in->config->extended.wave_band_radps;
    control->extended = (pm_extended_state){.speed_trim = control->extended.speed_trim};
    measure_motion(in, control->extended.motion);
    control->demand.jammed_plane = 0;
    control->signals.seaway = 0;
    control->signals.encounter_radps = sqrt(band[0] * band[1]);
}

/* Updates the L1 estimate. It is the piecewise-constant adaptation law, with the state measured and a deadbeat
 * predictor: sigma_hat is the acceleration that would have made the last prediction right. C(s) is two equal lags. */
static void estimate_disturbance(pm_control *control, const pm_control_inputs *in, double filter_share) {
    pm_extended_state *state = &control->extended;
    const double per_step = 1 / larger(in->clock->step_s, MIN_STEP_SHARE * in->vehicle->period_s);
    double motion[PM_AXES], sigma[PM_AXES];
    measure_motion(in, motion);
    for (int i = 0; i < PM_AXES; i++) {
        sigma[i] = (motion[i] - state->motion[i]) * per_step - state->predicted_acceleration[i];
        state->motion[i] = motion[i];
        state->disturbance[0][i] = blend(state->disturbance[0][i], sigma[i], filter_share);
        state->disturbance[1][i] = blend(state->disturbance[1][i], state->disturbance[0][i], filter_share);
    }
    pm_track_waves(control, in, sigma[0], sigma[1]);
}

/* Gives the signals that the gains act on. The errors are taken across the path, level and upright. In body axes,
 * wave-driven roll and pitch would multiply wave-driven velocities into a false mean that no filter could remove. */
static void measure_signals(const pm_extended_state *state, const pm_control_inputs *in, double speed,
                            double signals[PM_SIGNALS]) {
    const pm_tracking *tracking = in->tracking;
    const pm_target *target = &tracking->target;
    const axes frame = pm_target_frame(target);
    const double per_level = 1 / sqrt(larger(frame.x.x * frame.x.x + frame.x.y * frame.x.y, 1e-12));
    const vec starboard = to_body(&frame, (vec){-frame.x.y * per_level, frame.x.x * per_level, 0});
    const vec below = {0, -starboard.z, starboard.y}, bend = {0, target->curvature[0], target->curvature[1]};
    const double per_speed = 1 / speed, speed_ratio = state->ground_mps * per_speed;
    const double max_curvature = TURN_RESERVE / in->vehicle->turn_radius_m;
    const double sideways = dot(starboard, tracking->velocity_in_frame) * per_speed;
    const vec bow = to_body(&frame, tracking->body.x);

    signals[PM_OFFSET_Y] = dot(starboard, tracking->offset);
    signals[PM_OFFSET_Z] = dot(below, tracking->offset);
    /* Facing away from the path's direction, the sine of the error would shrink and hide it. */
    signals[PM_DRIFT_Y] = bow.x > 0 ? sideways : copysign(1, dot(starboard, bow));
    signals[PM_DRIFT_Z] = dot(below, tracking->velocity_in_frame) * per_speed;
    signals[PM_ROLL] = tracking->body.y.z;
    signals[PM_PATH_SLOPE] = -frame.x.z * speed_ratio;
    signals[PM_PATH_PITCH_RATE] = limit(-dot(below, bend) * speed_ratio * speed_ratio, max_curvature);
    signals[PM_PATH_YAW_RATE] = limit(dot(starboard, bend) * speed_ratio * speed_ratio, max_curvature);
    for (int i = 0; i < PM_AXES; i++) {
        signals[PM_MOTION + i] = state->motion[i] * per_speed;
        signals[PM_DISTURBANCE + i] = state->disturbance[1][i] * per_speed * per_speed;
    }
}

/* Rotates the pairs of signals that are taken across the path by the roll,
 * so that a heeled vehicle steers the right way. */
static void correct_for_heel(double signals[PM_SIGNALS]) {
    static const int pairs[3] = {PM_OFFSET_Y, PM_DRIFT_Y, PM_PATH_PITCH_RATE};
    const double sine = limit(signals[PM_ROLL], 1), cosine = sqrt(1 - sine * sine);
    for (int k = 0; k < 3; k++) {
        double *pair = signals + pairs[k];
        const double first = pair[0];
        pair[0] = cosine * first + sine * pair[1];
        pair[1] = cosine * pair[1] - sine * first;
    }
}

/* Updates the speeds through the water and over ground, and returns the one to schedule on. In a seaway they are
 * averaged, or they too would give a false mean. */
static double update_speeds(pm_control *control, const pm_control_inputs *in) {
    const pm_extended_config *config = &in->config->extended;
    pm_extended_state *state = &control->extended;
    const double dt = in->clock->step_s, averaging_s = control->signals.seaway * config->wave_averaging_s;
    const double share = averaging_s > 0 ? dt / (dt + averaging_s) : 1;
    state->water_mps =
        blend(state->water_mps, dot(in->tracking->body.x, pm_wave_free_water_velocity(in->navigation)), share);
    state->ground_mps = blend(state->ground_mps, larger(in->tracking->velocity_in_frame.x, 0), share);
    return larger(state->water_mps, config->speed_mps[0]);
}

/* Applies line-of-sight guidance to the signals. Far from the path the approach angle is capped, and so is the turn
 * towards it. Near the path no cap acts, and the law is the linear one that was designed. */
static void apply_line_of_sight(const gain_blend *gains, double turn_radius_m, double signals[PM_SIGNALS]) {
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
        const double linear = limit(approach, LINEAR_APPROACH);
        signals[PM_OFFSET_Y + axis] = linear * approach_m;
        const double steering = limit((signals[PM_DRIFT_Y + axis] + approach) / max_steering, 1);
        signals[PM_DRIFT_Y + axis] = steering * max_steering - linear;
        /* At its cap the steering is a whole turn by itself, so the path's own turn is not added to it. The fourth
         * power leaves that turn whole near the path (94 % at half the cap), where the linear design holds. */
        signals[PM_PATH_YAW_RATE - axis] *= 1 - steering * steering * steering * steering;
    }
}

/* Gives each plane's demand as the gains times the signals. Returns whether all are finite. */
static int apply_gains(const gain_blend *gains, const double signals[PM_SIGNALS], int planes, double demand[]) {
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
    return isfinite(sum);
}

/* Writes the signals that are recorded. This law has no inner rate loop, so all three rates are the path's own. */
static void record_signals(pm_law_signals *recorded, const double signals[PM_SIGNALS], double speed) {
    for (int axis = 0; axis < 2; axis++) {
        recorded->rate_command_radps[axis] = speed * signals[PM_PATH_PITCH_RATE + axis];
        recorded->rate_desired_radps[axis] = recorded->rate_reference_radps[axis] = recorded->rate_command_radps[axis];
        recorded->l1_estimate[axis] = speed * speed * signals[PM_DISTURBANCE + 3 + axis];
    }
}

static int step(pm_control *control, const pm_control_inputs *in) {
    const pm_extended_config *config = &in->config->extended;
    const double speed = update_speeds(control, in), dt = in->clock->step_s;
    const gain_blend gains = look_up_gains(config, speed, control->signals.seaway);
    double bandwidth = 0, signals[PM_SIGNALS], demand[PM_MAX_PLANES];
    for (int k = 0; k < gains.count; k++) {
        bandwidth += gains.weight[k] * gains.set[k]->bandwidth_radps;
    }
    const double filter_share = bandwidth * dt / (1 + bandwidth * dt);

    estimate_disturbance(control, in, filter_share);
    measure_signals(&control->extended, in, speed, signals);
    pm_notch_waves(control, in, signals);
    pm_detect_jam(control, in, signals, filter_share);
    for (int i = 0; i < PM_AXES && !in->config->adaptation; i++) {
        signals[PM_DISTURBANCE + i] = 0;
    }
    apply_line_of_sight(&gains, in->vehicle->turn_radius_m, signals);
    correct_for_heel(signals);
    const int planes = in->vehicle->plane_count;
    if (!apply_gains(&gains, signals, planes, demand)) {
        control->running = 0; /* its filters have taken this tick in, so they must start again */
        return 0;
    }
    for (int i = 0; i < planes; i++) {
        double *smooth = &control->extended.smooth_demand_rad[i];
        control->demand.plane_rad[i] = *smooth = blend(*smooth, demand[i], config->smoothing);
    }
    pm_control_speed(control, in);
    record_signals(&control->signals, signals, speed);
    return 1;
}

/* Predicts the accelerations with the nominal model, from the plane angles as they were limited. */
static void observe(pm_control *control, const pm_control_inputs *in) {
    const pm_extended_config *config = &in->config->extended;
    const axes *body = &in->tracking->body;
    pm_extended_state *state = &control->extended;
    const double speed = larger(state->water_mps, 0); /* not the schedule's: at rest the planes do nothing */
    double plane_rad[PM_MAX_PLANES];
    memcpy(plane_rad, in->actuators->plane_rad, sizeof plane_rad);
    if (control->demand.jammed_plane) {
        plane_rad[control->demand.jammed_plane - 1] = control->demand.jam_angle_rad;
    }
    for (int i = 0; i < PM_AXES; i++) {
        double hull = 0, still = 0, planes = 0;
        for (int j = 0; j < PM_AXES; j++) {
            hull += config->damping[i][j] * state->motion[j];
            still += config->still_damping[i][j] * state->motion[j];
        }
        for (int j = 0; j < in->vehicle->plane_count; j++) {
            planes += config->planes[i][j] * plane_rad[j];
        }
        state->predicted_acceleration[i] = still + speed * (hull + speed * planes) +
                                           config->restoring[i][0] * body->y.z - config->restoring[i][1] * body->x.z;
    }
}

const pm_law pm_extended_law = {start, step, observe};
