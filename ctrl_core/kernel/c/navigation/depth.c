/* The depth filter's use of the depth sensor. The motion model drives the filter, and the DVL corrects its rate. */
#include "internal.h"
#include "kalman.h"

/* No sensor in air reads less than this. One that does has been configured as the wrong kind. */
static const double MIN_POSSIBLE_DEPTH_M = -1;
/* The gate widens at this rate while there are no readings, because the estimate drifts. */
static const double GATE_GROWTH_MPS = 0.3;
/* An estimate that is this far from a healthy sensor, and further than waves could put it, is restarted. */
static const double DIVERGED_M = 5;
/* Until this many readings have agreed, none of them can overrule another. */
static const int MIN_AGREEING = 3;

void pm_depth_restart(pm_navigation *nav, const pm_navigation_config *config, double depth_m) {
    pm_axis *filter = &nav->depth.filter;
    filter->value = depth_m;
    filter->vv = config->depth_variance;
    filter->vf = filter->vs = 0;
}

/* Checks a reading for a spike or a step, and returns whether to use it. It is compared with the last reading, so that
 * a filter that has gone wrong cannot reject a healthy sensor. A step that lasts is kept as an offset: the sensor is
 * then at fault, but still shows changes of depth. */
static int screen_reading(pm_navigation *nav, const pm_navigation_inputs *in, double measured_m, double silent_s) {
    pm_depth_state *state = &nav->depth;
    const double gate_m = in->config->depth_gate_m + GATE_GROWTH_MPS * silent_s;
    const double step_m = measured_m - state->filter.value - state->residual_m;
    if (fabs(step_m) < gate_m) {
        state->offset_m = 0;
    } else if (state->agreeing < MIN_AGREEING) { /* the reading that the filter started from was itself a spike */
        pm_depth_restart(nav, in->config, measured_m);
        state->agreeing = 0;
        return 1;
    }
    const double jump_m = step_m - state->offset_m;
    if (pm_health_gate(&nav->depth_health, jump_m * jump_m, in->config->depth_variance, gate_m, 0)) {
        return 1;
    }
    const int lasting = in->readings->depth.time_s - state->used_s > in->config->depth_timeout_s;
    state->offset_m = lasting ? step_m : state->offset_m;
    return lasting;
}

/* Corrects the filter with a reading that has passed its checks. Unless `filtering`, the filter restarts there. */
static void apply_reading(pm_navigation *nav, const pm_navigation_inputs *in, double measured_m, int filtering) {
    const pm_navigation_config *config = in->config;
    pm_depth_state *state = &nav->depth;
    const int agrees = filtering || fabs(measured_m - state->offset_m - state->reading_m) < config->depth_gate_m;
    state->agreeing = agrees ? state->agreeing + (state->agreeing < MIN_AGREEING) : 0;
    state->reading_m = (isfinite(measured_m) ? measured_m : in->readings->depth_m) - state->offset_m;
    if (filtering && fabs(state->reading_m - state->filter.value) < DIVERGED_M) {
        axis_measure_value(&state->filter, state->reading_m - state->filter.value, config->depth_variance);
    } else {
        pm_depth_restart(nav, config, state->reading_m);
    }
    state->residual_m = state->reading_m - state->filter.value;
    state->used_s = in->readings->depth.time_s;
    state->frozen_for_s = 0;
    if (state->offset_m == 0) {
        nav->depth_health.accepted_s = in->readings->depth.time_s;
    }
}

/* Updates the depth sensor's health, and uses its reading if that is fresh and passes the checks. */
static void receive_reading(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    const pm_navigation_config *config = in->config;
    const pm_stamp *stamp = &in->readings->depth;
    pm_depth_state *state = &nav->depth;
    pm_port_check *port = &nav->pressure_port;
    const double silent_s = smaller(stamp->time_s - nav->depth_health.received_s, 1e6);
    if (!pm_health_receive(&nav->depth_health, in, stamp, in->readings->depth_m)) {
        state->frozen_for_s += stamp->time_s > state->used_s && nav->depth_health.frozen ? in->clock->step_s : 0;
        return;
    }
    const double age_s = in->clock->time_s - stamp->time_s;
    const double rate_mps = state->model_rate_mps + axis_rate(&state->filter);
    const double measured_m =
        in->readings->depth_m - to_world(body, vec_of(config->depth.lever_m)).z + age_s * rate_mps;
    const int diving = in->launched && in->active;
    const int has_attitude = pm_health_is_good(&nav->imu_health, in->clock->time_s, config->imu_timeout_s);
    const int filtering = diving && config->filter && has_attitude && isfinite(rate_mps);
    if (port->blocked && diving && fabs(measured_m - port->blocked_at_m) < PM_BLOCKED_GAP_M) {
        nav->depth_health.accepted_s = stamp->time_s; /* a blocked port has a hazard of its own */
        return;
    }
    if (port->blocked || !diving) {
        port->blocked = 0;
        port->integrated_m = measured_m;
        state->offset_m = port->gap_m = state->residual_m = 0;
        pm_depth_restart(nav, config, measured_m);
    }
    const int rejected = filtering ? !screen_reading(nav, in, measured_m, silent_s + state->frozen_for_s)
                                   : !diving && measured_m < MIN_POSSIBLE_DEPTH_M;
    if (!rejected) {
        apply_reading(nav, in, measured_m, filtering);
    }
}

void pm_depth_update(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body, double model_rate_mps) {
    nav->depth.model_rate_mps = model_rate_mps;
    receive_reading(nav, in, body);
    nav->estimate.position_m[2] = nav->depth.filter.value;
    nav->estimate.velocity_mps[2] = model_rate_mps + axis_rate(&nav->depth.filter);
}
