/* The paper's inner loop: sampled-data L1 augmentation of a PI rate autopilot. */
#include "internal.h"

#include <string.h>

/* The sizes of the paper's own M(s) and C(s). */
enum { USUAL_MODEL_STATES = 2, USUAL_FILTER_STATES = 6 };

/* Returns the dot product of a matrix's row with a state of `count` elements. */
static inline double row_times(const double *row, const double *state, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) {
        sum += row[i] * state[i];
    }
    return sum;
}

/* Returns the dot product of a matrix's row with a (pitch, yaw) pair. */
static inline double pair_times(const double row[2], const double pair[2]) {
    return row[0] * pair[0] + row[1] * pair[1];
}

/* Returns the measured pitch and yaw rates. */
static const double *measured_rates(const pm_control_inputs *in) { return &in->navigation->estimate.rate_radps[1]; }

static void start(pm_control *control, const pm_control_inputs *in) {
    const pm_l1_config *l1 = &in->config->paper.l1;
    pm_paper_state *state = &control->paper;
    memset(state, 0, sizeof *state);
    for (int i = 0; i < l1->model_states; i++) {
        state->predictor[i] = pair_times(l1->model_start[i], measured_rates(in));
        state->desired[i] = state->predictor[i];
    }
}

static int step(pm_control *control, const pm_control_inputs *in) {
    const pm_l1_config *l1 = &in->config->paper.l1;
    const pm_autopilot_config *autopilot = &in->config->paper.autopilot;
    pm_paper_state *state = &control->paper;
    double command[2], ideal[2], estimate[2], reference[2], effort[2];

    pm_guidance_rate_command(in->guidance_config, in->tracking, command);
    for (int axis = 0; axis < 2; axis++) {
        ideal[axis] = pair_times(l1->feedforward[axis], command);
        estimate[axis] = row_times(l1->filter_c[axis], state->filter, l1->filter_states);
        reference[axis] = in->config->adaptation ? ideal[axis] - estimate[axis] : command[axis];
        effort[axis] =
            autopilot->proportional[axis] * (reference[axis] - measured_rates(in)[axis]) + state->integral_rad[axis];
    }
    if (!isfinite(effort[0] + effort[1])) {
        return 0;
    }
    for (int i = 0; i < in->vehicle->plane_count; i++) {
        control->demand.plane_rad[i] = pair_times(autopilot->mix[i], effort);
    }
    control->demand.propeller_rps = in->set_speed_mps * in->vehicle->propeller_rev_per_m;
    for (int axis = 0; axis < 2; axis++) {
        state->ideal_radps[axis] = ideal[axis];
        control->signals.rate_command_radps[axis] = command[axis];
        control->signals.rate_desired_radps[axis] = row_times(l1->model_c[axis], state->desired, l1->model_states);
        control->signals.rate_reference_radps[axis] = reference[axis];
        control->signals.l1_estimate[axis] = estimate[axis];
    }
    return 1;
}

/* Advances the autopilot's integrals, except into a limit. Gives as `applied` the rate reference that would have asked
 * for just what the limits let through. Fed with that, the predictor does not take a limit for a disturbance. */
static void advance_autopilot(pm_control *control, const pm_control_inputs *in, double applied[2]) {
    const pm_autopilot_config *config = &in->config->paper.autopilot;
    const double *reference = control->signals.rate_reference_radps;
    double shortfall[2] = {0, 0};
    for (int i = 0; i < in->vehicle->plane_count && !config->external; i++) {
        const double limited_rad = control->demand.plane_rad[i] - in->actuators->plane_rad[i];
        shortfall[0] += config->unmix[0][i] * limited_rad;
        shortfall[1] += config->unmix[1][i] * limited_rad;
    }
    for (int axis = 0; axis < 2; axis++) {
        const double error = reference[axis] - measured_rates(in)[axis];
        applied[axis] = reference[axis];
        if (shortfall[axis] != 0) {
            applied[axis] -= shortfall[axis] / config->proportional[axis];
        }
        if (shortfall[axis] * error <= 0 && !config->external) {
            control->paper.integral_rad[axis] += config->integral[axis] * error * in->vehicle->period_s;
        }
    }
}

/* Advances the filter, the predictor and the desired model. The estimate sigma_hat is a constant matrix times the
 * predictor error, so the design folds it into the two correction matrices. */
static inline void advance_l1(const pm_l1_config *l1, pm_paper_state *state, int models, int filters,
                              const double rates[2], const double applied[2]) {
    const double predictor_error[2] = {row_times(l1->model_c[0], state->predictor, models) - rates[0],
                                       row_times(l1->model_c[1], state->predictor, models) - rates[1]};
    double filter[PM_MAX_FILTER_STATES], predictor[PM_MAX_MODEL_STATES], desired[PM_MAX_MODEL_STATES];
    for (int i = 0; i < filters; i++) {
        filter[i] =
            row_times(l1->filter_a[i], state->filter, filters) + pair_times(l1->filter_correction[i], predictor_error);
    }
    for (int i = 0; i < models; i++) {
        predictor[i] = row_times(l1->model_a[i], state->predictor, models) + pair_times(l1->model_b[i], applied) +
                       pair_times(l1->model_correction[i], predictor_error);
        desired[i] = row_times(l1->model_a[i], state->desired, models) + pair_times(l1->model_b[i], state->ideal_radps);
    }
    for (int i = 0; i < filters; i++) {
        state->filter[i] = filter[i];
    }
    for (int i = 0; i < models; i++) {
        state->predictor[i] = predictor[i];
        state->desired[i] = desired[i];
    }
}

static void observe(pm_control *control, const pm_control_inputs *in) {
    const pm_l1_config *l1 = &in->config->paper.l1;
    double applied[2];
    advance_autopilot(control, in, applied);
    /* Both calls do the same. Given the usual sizes as constants, the compiler unrolls the loops. */
    if (l1->model_states == USUAL_MODEL_STATES && l1->filter_states == USUAL_FILTER_STATES) {
        advance_l1(l1, &control->paper, USUAL_MODEL_STATES, USUAL_FILTER_STATES, measured_rates(in), applied);
    } else {
        advance_l1(l1, &control->paper, l1->model_states, l1->filter_states, measured_rates(in), applied);
    }
}

const pm_law pm_paper_law = {start, step, observe};
