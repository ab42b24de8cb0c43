/* Depth and its rate: the vehicle model, corrected by the DVL and the depth sensor. And altitude. */
#include "internal.h"
#include "kalman.h"

/* A change this large must show in a working sensor. */
static const double NOTICEABLE_DEPTH_M = 0.3;
/* No sensor in air reads higher than this. One that does is being taken for the wrong kind. */
static const double IMPOSSIBLE_M = -1;
/* The gate widens at this rate while there is nothing to judge, since the estimate drifts. */
static const double SILENT_DRIFT_MPS = 0.3;
/* An estimate that is this far from a sound sensor, and further than waves could put it, starts again. */
static const double LOST_M = 5;
/* How wrong a depth rate may be: a floor, and a share of the speed. A DVL may be mounted 3 degrees askew. */
static const double RATE_FLOOR_MPS = 0.01, DVL_SHARE = 0.05, MODEL_SHARE = 0.06;
/* Once the sensor has been seen to move, this fast, the DVL is held to what it then did: down to 1 degree. */
static const double ALIVE_MPS = 0.08, LEAST_DVL_SHARE = 0.015, DVL_MARGIN = 1.5;
static const double TRIM_S = 40, TRIM_SHARE = 0.12;
static const double BLOCKED_GAP_M = 1.5;
/* Until this many readings have agreed, none of them can overrule another. */
static const int STEADY_RUN = 3;
/* Long enough to average a wave. */
static const double MEAN_S = 8;

void pm_vertical_reset(pm_kernel *kernel) {
    kernel->vertical.gauge = pm_unheard();
    kernel->vertical.range_s = kernel->vertical.used_s = -INFINITY;
    kernel->out.estimate.altitude_m = NAN;
}

static int heard_lately(const pm_kernel *kernel, const pm_sensor_health *health, double timeout_s) {
    return kernel->out.status.time_s - health->accepted_s < timeout_s && !health->frozen;
}

static int attitude_known(const pm_kernel *kernel) {
    return heard_lately(kernel, &kernel->navigation.imu, kernel->config.failsafes.imu_timeout_s);
}

static void restart_at(pm_kernel *kernel, double depth_m) {
    pm_axis *depth = &kernel->vertical.axis;
    depth->value = depth_m;
    depth->vv = kernel->config.navigation.depth_variance;
    depth->vf = depth->vs = 0;
}

/* A reading is judged by how it follows on from the last, so that a filter that has gone wrong cannot disown a sound
 * sensor. A step that lasts is kept as an offset: the sensor is then at fault, but still shows the depth change. */
static int follows_on(pm_kernel *kernel, double seen_m, double silent_s) {
    pm_vertical_state *state = &kernel->vertical;
    const double gate_m = kernel->config.navigation.depth_gate_m + SILENT_DRIFT_MPS * silent_s;
    const double step_m = seen_m - state->axis.value - state->miss_m;
    if (fabs(step_m) < gate_m) {
        state->offset_m = 0;
    } else if (state->run < STEADY_RUN) { /* the reading that it started from was itself a spike */
        restart_at(kernel, seen_m);
        state->run = 0;
        return 1;
    }
    const double jump_m = step_m - state->offset_m;
    if (pm_plausible(&state->gauge, jump_m * jump_m, kernel->config.navigation.depth_variance, gate_m, 0)) {
        return 1;
    }
    const int lasting = kernel->in.depth.time_s - state->used_s > kernel->config.failsafes.depth_timeout_s;
    state->offset_m = lasting ? step_m : state->offset_m;
    return lasting;
}

static void use_depth(pm_kernel *kernel, const axes *body) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_vertical_state *state = &kernel->vertical;
    pm_inputs *in = &kernel->in;
    const double silent_s = smaller(in->depth.time_s - state->gauge.heard_s, 1e6);
    if (!pm_hear(kernel, &state->gauge, &in->depth, in->depth_m)) {
        state->unheard_s += in->depth.time_s > state->used_s && state->gauge.frozen ? kernel->step_s : 0;
        return;
    }
    const double age_s = kernel->out.status.time_s - in->depth.time_s;
    const double sink_mps = state->model_sink_mps + axis_rate(&state->axis);
    const double seen_m = in->depth_m - to_world(body, vec_of(config->depth.lever_m)).z + age_s * sink_mps;
    const int diving = kernel->supervisor.launched && pm_in_service(kernel->out.status.mode);
    const int filtering = diving && config->filter && attitude_known(kernel) && isfinite(sink_mps);
    if (state->blocked && diving && fabs(seen_m - state->blocked_at_m) < BLOCKED_GAP_M) {
        state->gauge.accepted_s = in->depth.time_s; /* it has a hazard of its own */
        return;
    }
    if (state->blocked || !diving) {
        state->blocked = 0;
        state->reckoned_m = seen_m;
        state->offset_m = state->gap_m = state->miss_m = 0;
        restart_at(kernel, seen_m);
    }
    if (filtering ? !follows_on(kernel, seen_m, silent_s + state->unheard_s) : !diving && seen_m < IMPOSSIBLE_M) {
        return;
    }
    const int agrees = filtering || fabs(seen_m - state->offset_m - state->read_m) < config->depth_gate_m;
    state->run = agrees ? state->run + (state->run < STEADY_RUN) : 0;
    state->read_m = (isfinite(seen_m) ? seen_m : in->depth_m) - state->offset_m;
    if (filtering && fabs(state->read_m - state->axis.value) < LOST_M) {
        axis_see_value(&state->axis, state->read_m - state->axis.value, config->depth_variance);
    } else {
        restart_at(kernel, state->read_m);
    }
    state->miss_m = state->read_m - state->axis.value;
    state->used_s = in->depth.time_s;
    state->unheard_s = 0;
    state->gauge.accepted_s = state->offset_m == 0 ? in->depth.time_s : state->gauge.accepted_s;
}

/* A blocked port gives a lively, plausible reading that stays put while the vehicle does not. */
static void check_port(pm_kernel *kernel, double sink_mps, double allowed_mps) {
    pm_vertical_state *state = &kernel->vertical;
    const double dt = kernel->step_s, share = dt / (MEAN_S + dt);
    const double reading_mps = (state->read_m - state->mean_m) / MEAN_S;
    const double drawn_m = limit(state->read_m - state->reckoned_m, (allowed_mps + fabs(reading_mps)) * dt);
    state->reckoned_m += sink_mps * dt + drawn_m;
    state->gap_m = blend(state->gap_m, state->reckoned_m - state->read_m, share);
    state->drawing_mps = (MEAN_S * state->drawing_mps + drawn_m) / (MEAN_S + dt);
    if (fabs(reading_mps) > ALIVE_MPS) {
        const double needed = LEAST_DVL_SHARE + DVL_MARGIN * fabs(state->drawing_mps) / pm_speed_mps(kernel);
        state->proved_share = larger(state->proved_share, blend(state->proved_share, DVL_SHARE - needed, share));
    }
    state->drawn_m = fabs(state->gap_m) > 0.1 * BLOCKED_GAP_M ? state->drawn_m + drawn_m : 0;
    state->gauge.moved += (sink_mps - limit(sink_mps, allowed_mps)) * dt / NOTICEABLE_DEPTH_M;
    if (fabs(state->gap_m) > BLOCKED_GAP_M) {
        state->blocked = 1;
        state->blocked_at_m = state->read_m;
        state->doubt_m = BLOCKED_GAP_M;
        restart_at(kernel, state->reckoned_m - state->drawn_m);
    }
}

/* Sums up what is known of the depth, for the supervisor. */
static void take_stock(pm_kernel *kernel) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_outputs *out = &kernel->out;
    pm_vertical_state *state = &kernel->vertical;
    const double dt = kernel->step_s, speed = norm(vec_of(out->estimate.velocity_mps));
    const int reading = out->status.time_s - state->used_s < limits->depth_timeout_s && !state->blocked && !state->gauge.frozen;
    const int oriented = attitude_known(kernel) && isfinite(speed);
    const int pinging = oriented && heard_lately(kernel, &kernel->navigation.dvl, limits->dvl_timeout_s);
    const double allowed_mps = RATE_FLOOR_MPS + (pinging ? DVL_SHARE - state->proved_share : MODEL_SHARE) * (oriented ? speed : 0);
    const int modelled = oriented && pm_under_way(out->status.mode) && !pm_near_surface(kernel);
    if (reading && kernel->supervisor.launched && (pinging || modelled)) {
        check_port(kernel, pinging ? state->ping_sink_mps : state->model_sink_mps + state->trim_mps, allowed_mps);
        /* A light or a heavy vehicle flies level at an angle, which the model does not know. */
        const double unexplained_mps = (pinging ? state->ping_sink_mps : state->trend_mps) - state->model_sink_mps;
        state->trim_mps = limit(blend(state->trim_mps, unexplained_mps, dt / (TRIM_S + dt)), TRIM_SHARE * speed);
    } else {
        state->reckoned_m = state->read_m;
        state->gap_m = 0;
    }
    state->trusted = reading && !state->blocked && state->offset_m == 0;
    state->sensed = reading || pinging;
    state->doubt_m = state->trusted ? 0 : reading ? larger(state->doubt_m, BLOCKED_GAP_M) : state->doubt_m + allowed_mps * dt;

    const double before_m = state->best_m, trend_s = 0.25 * limits->lookahead_s;
    const double depth_m = reading && !state->blocked ? state->read_m : state->axis.value;
    state->best_m = isfinite(depth_m) ? depth_m : before_m;
    if (!kernel->supervisor.launched) {
        state->mean_m = state->best_m;
        return;
    }
    state->trend_mps = (trend_s * state->trend_mps + state->best_m - before_m) / (trend_s + dt);
    state->mean_m = blend(state->mean_m, state->best_m, dt / (MEAN_S + dt));
    state->heave_m = blend(state->heave_m, 1.5 * fabs(state->best_m - state->mean_m), dt / (MEAN_S + dt));
}

static void use_altitude(pm_kernel *kernel, const axes *body) {
    pm_vertical_state *state = &kernel->vertical;
    pm_estimate *estimate = &kernel->out.estimate;
    pm_stamp *range = &kernel->in.range;
    /* A frozen DVL repeats its range too, and a vehicle that keeps an altitude by that flies into the floor. */
    if (range->fresh && range->valid && !kernel->navigation.dvl.frozen) {
        const double seen = kernel->in.altitude_m + to_world(body, vec_of(kernel->config.navigation.dvl.lever_m)).z;
        if (isnan(estimate->altitude_m)) {
            state->altitude_rate_mps = 0;
        } else {
            const double gap_s = larger(range->time_s - state->range_s, 0);
            const double memory_s = 0.25 * kernel->config.failsafes.lookahead_s;
            state->altitude_rate_mps =
                (memory_s * state->altitude_rate_mps + seen - estimate->altitude_m) / (memory_s + gap_s);
        }
        estimate->altitude_m = seen;
        state->range_s = range->time_s;
    } else if (kernel->out.status.time_s - state->range_s > kernel->config.failsafes.dvl_timeout_s) {
        estimate->altitude_m = NAN;
    }
    range->fresh = 0;
}

void pm_track_vertical(pm_kernel *kernel, const axes *body, double model_sink_mps) {
    pm_vertical_state *state = &kernel->vertical;
    state->model_sink_mps = model_sink_mps;
    use_depth(kernel, body);
    use_altitude(kernel, body);
    kernel->out.estimate.position_m[2] = state->axis.value;
    kernel->out.estimate.velocity_mps[2] = model_sink_mps + axis_rate(&state->axis);
    take_stock(kernel);
}
