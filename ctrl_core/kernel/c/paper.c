/* The paper's inner loop: sampled-data L1 augmentation of a PI rate autopilot. */
#include "internal.h"

#include <string.h>

static inline double row_times(const double *row, const double *state, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) {
        sum += row[i] * state[i];
    }
    return sum;
}

static inline double pair_times(const double row[2], const double pair[2]) {
    return row[0] * pair[0] + row[1] * pair[1];
}

void pm_paper_start(pm_kernel *kernel) {
    const pm_l1_config *l1 = &kernel->config.l1;
    pm_paper_state *state = &kernel->paper;
    memset(state, 0, sizeof *state);
    for (int i = 0; i < l1->model_states; i++) {
        state->predictor[i] = pair_times(l1->model_start[i], &kernel->out.estimate.rate_radps[1]);
        state->desired[i] = state->predictor[i];
    }
}

/* Advances the filter, the predictor and the desired model. The estimate sigma_hat is a constant
 * matrix times the predictor error, so the design folds it into the two correction matrices. */
static inline void advance_l1(const pm_l1_config *l1, pm_paper_state *state, int models, int filters,
                              const double rates[2], const double applied[2], const double ideal[2]) {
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
        desired[i] = row_times(l1->model_a[i], state->desired, models) + pair_times(l1->model_b[i], ideal);
    }
    memcpy(state->filter, filter, (size_t)filters * sizeof *filter);
    memcpy(state->predictor, predictor, (size_t)models * sizeof *predictor);
    memcpy(state->desired, desired, (size_t)models * sizeof *desired);
}

/* Moves the planes for a rate reference, and gives back the reference that would have asked for just
 * what the limits let through. Fed that, the predictor does not take a limit for a disturbance. */
static int autopilot(pm_kernel *kernel, const double reference[2], double applied[2]) {
    const pm_autopilot_config *config = &kernel->config.autopilot;
    const int planes = kernel->config.planes.count;
    double *integral = kernel->paper.integral_rad;
    double error[2], effort[2], *demand = kernel->demand_rad;
    for (int axis = 0; axis < 2; axis++) {
        error[axis] = reference[axis] - kernel->out.estimate.rate_radps[1 + axis];
        effort[axis] = config->proportional[axis] * error[axis] + integral[axis];
    }
    if (!isfinite(effort[0] + effort[1])) {
        return 0;
    }
    for (int i = 0; i < planes; i++) {
        demand[i] = pair_times(config->mix[i], effort);
    }
    pm_move_planes(kernel);

    double shortfall[2] = {0, 0};
    for (int i = 0; i < planes && !config->external; i++) {
        const double lost = demand[i] - kernel->out.command.plane_rad[i];
        shortfall[0] += config->unmix[0][i] * lost;
        shortfall[1] += config->unmix[1][i] * lost;
    }
    for (int axis = 0; axis < 2; axis++) {
        applied[axis] = reference[axis];
        if (shortfall[axis] != 0) {
            applied[axis] -= shortfall[axis] / config->proportional[axis];
        }
        if (shortfall[axis] * error[axis] <= 0 && !config->external) {
            integral[axis] += config->integral[axis] * error[axis] * kernel->config.period_s;
        }
    }
    return 1;
}

static inline int step(pm_kernel *kernel, const pm_geometry *geometry, int models, int filters) {
    const pm_l1_config *l1 = &kernel->config.l1;
    pm_paper_state *state = &kernel->paper;
    pm_command *out = &kernel->out.command;
    double command[2], ideal[2], estimate[2], reference[2], applied[2];

    pm_rate_command(&kernel->config.guidance, geometry, command);
    for (int axis = 0; axis < 2; axis++) {
        ideal[axis] = pair_times(l1->feedforward[axis], command);
        estimate[axis] = row_times(l1->filter_c[axis], state->filter, filters);
        reference[axis] = kernel->config.adaptation ? ideal[axis] - estimate[axis] : command[axis];
    }
    if (!autopilot(kernel, reference, applied)) {
        return 0;
    }
    for (int axis = 0; axis < 2; axis++) {
        out->rate_command_radps[axis] = command[axis];
        out->rate_desired_radps[axis] = row_times(l1->model_c[axis], state->desired, models);
        out->rate_reference_radps[axis] = reference[axis];
        out->l1_estimate[axis] = estimate[axis];
    }
    out->propeller_rps = pm_speed_mps(kernel) * kernel->config.planes.propeller_rev_per_m;
    advance_l1(l1, state, models, filters, &kernel->out.estimate.rate_radps[1], applied, ideal);
    return 1;
}

int pm_paper_step(pm_kernel *kernel, const pm_geometry *geometry) {
    const pm_l1_config *l1 = &kernel->config.l1;
    /* The same code either way. Told the usual sizes, the compiler unrolls its loops. */
    if (l1->model_states == 2 && l1->filter_states == 6) {
        return step(kernel, geometry, 2, 6);
    }
    return step(kernel, geometry, l1->model_states, l1->filter_states);
}
