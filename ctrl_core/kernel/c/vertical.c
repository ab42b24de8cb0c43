/* Depth and its rate: the vehicle model, corrected by the DVL and the depth sensor. And altitude. */
#include "internal.h"
#include "kalman.h"

/* A change this large must show in a working sensor. */
static const double NOTICEABLE_DEPTH_M = 0.3;

void pm_vertical_reset(pm_kernel *kernel) {
    kernel->vertical.gauge = pm_unheard();
    kernel->vertical.range_s = -INFINITY;
    kernel->out.estimate.altitude_m = NAN;
}

static void use_depth(pm_kernel *kernel, const axes *body) {
    const pm_navigation_config *config = &kernel->config.navigation;
    pm_vertical_state *state = &kernel->vertical;
    pm_inputs *in = &kernel->in;
    pm_axis *depth = &state->axis;
    if (!pm_hear(kernel, &state->gauge, &in->depth, in->depth_m)) {
        return;
    }
    const double age_s = kernel->out.status.time_s - in->depth.time_s;
    const double sink_mps = state->model_sink_mps + axis_rate(depth);
    const double seen = in->depth_m - to_world(body, vec_of(config->depth.lever_m)).z + age_s * sink_mps;
    const double miss = seen - depth->value;
    if (!config->filter || !pm_under_way(kernel->out.status.mode)) {
        depth->value = seen;
        depth->vv = config->depth_variance;
        depth->vf = depth->vs = 0;
    } else if (pm_plausible(&state->gauge, miss * miss, depth->vv + config->depth_variance, config->depth_gate_m, 0)) {
        axis_see_value(depth, miss, config->depth_variance);
    } else {
        return;
    }
    state->gauge.accepted_s = in->depth.time_s;
}

static void use_altitude(pm_kernel *kernel, const axes *body) {
    pm_vertical_state *state = &kernel->vertical;
    pm_estimate *estimate = &kernel->out.estimate;
    pm_stamp *range = &kernel->in.range;
    if (range->fresh && range->valid) {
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
    if (kernel->supervisor.launched) {
        state->gauge.moved += state->ping_sink_mps * kernel->step_s / NOTICEABLE_DEPTH_M;
    }
}
