/* Detects a plane that no longer follows its command. Allocation then gives its work to the others.
 *
 * No plane reports its angle. A jammed one shows in the L1 estimate as that plane's own pattern of forces and moments,
 * times its distance from the command. */
#include "internal.h"

/* The share of each modelled force that may be wrong on a healthy vehicle. */
static const double MODEL_UNCERTAINTY = 0.25;
/* As chi-square values: how much of the estimate a plane must explain,
 * and by how much more than any other plane does. */
static const double MIN_EVIDENCE = 9;
static const double MIN_LEAD = 4;
/* A wrong current or a biased DVL gives a disturbance too, but no one plane explains this share of it. */
static const double MIN_EXPLAINED_SHARE = 0.9;

/* A least-squares fit of one plane's forces to the disturbance. */
typedef struct {
    double angle_rad; /* from the command */
    double evidence;  /* the part of the disturbance's chi-square that it explains */
} plane_fit;

/* Gives the disturbance on each axis as a force, and its weight: one over the variance of a healthy vehicle's. */
static void weigh_disturbance(const pm_control *control, const pm_control_inputs *in, const double signals[PM_SIGNALS],
                              double force[], double weight[]) {
    const pm_extended_config *config = &in->config->extended;
    const double *plane = control->extended.filtered_plane_rad[1];
    for (int i = 0; i < PM_AXES; i++) {
        double modelled = 0;
        force[i] = 0;
        for (int j = 0; j < PM_AXES; j++) {
            const double hull = config->hull_forces[i][j] * signals[PM_MOTION + j];
            force[i] += config->inertia[i][j] * signals[PM_DISTURBANCE + j];
            modelled += hull * hull;
        }
        for (int j = 0; j < in->vehicle->plane_count; j++) {
            modelled += config->plane_forces[i][j] * plane[j] * config->plane_forces[i][j] * plane[j];
        }
        weight[i] = 1 / (MODEL_UNCERTAINTY * MODEL_UNCERTAINTY * modelled +
                         config->force_uncertainty[i] * config->force_uncertainty[i]);
    }
}

static plane_fit fit_plane(const pm_extended_config *config, int plane, const double force[], const double weight[]) {
    double along = 0, size = 1e-30;
    for (int i = 0; i < PM_AXES; i++) {
        along += weight[i] * config->plane_forces[i][plane] * force[i];
        size += weight[i] * config->plane_forces[i][plane] * config->plane_forces[i][plane];
    }
    return (plane_fit){along / size, along * along / size};
}

/* Returns the plane, from 1, that alone explains the disturbance; or 0. */
static int find_suspect(const pm_control *control, const pm_control_inputs *in, const double signals[PM_SIGNALS]) {
    const pm_extended_config *config = &in->config->extended;
    double force[PM_AXES], weight[PM_AXES];
    weigh_disturbance(control, in, signals, force, weight);
    double chi_square = 0;
    for (int i = 0; i < PM_AXES; i++) {
        chi_square += weight[i] * force[i] * force[i];
    }
    if (chi_square < MIN_EVIDENCE) { /* no plane can explain more than there is */
        return 0;
    }
    plane_fit best = {0, 0};
    double second = 0;
    int suspect = 0;
    for (int plane = 0; plane < in->vehicle->plane_count; plane++) {
        const plane_fit candidate = fit_plane(config, plane, force, weight);
        second = larger(second, smaller(candidate.evidence, best.evidence));
        if (candidate.evidence > best.evidence) {
            best = candidate;
            suspect = plane + 1;
        }
    }
    const int convincing =
        best.evidence > larger(larger(MIN_EVIDENCE, second + MIN_LEAD), MIN_EXPLAINED_SHARE * chi_square);
    return convincing && fabs(best.angle_rad) > config->jam_angle_rad ? suspect : 0;
}

void pm_detect_jam(pm_control *control, const pm_control_inputs *in, const double signals[PM_SIGNALS],
                   double filter_share) {
    const pm_extended_config *config = &in->config->extended;
    const double *plane_rad = in->actuators->plane_rad;
    pm_extended_state *state = &control->extended;
    if (!config->jam_detection || control->demand.jammed_plane) {
        return;
    }
    double (*filtered)[PM_MAX_PLANES] = state->filtered_plane_rad;
    for (int i = 0; i < in->vehicle->plane_count; i++) {
        filtered[0][i] = blend(filtered[0][i], plane_rad[i], filter_share);
        filtered[1][i] = blend(filtered[1][i], filtered[0][i], filter_share);
    }
    /* Waves hide the pattern, and so does low speed. The adaptation still compensates for the jam. */
    const int detectable = control->signals.seaway == 0 && state->water_mps > config->jam_min_speed_mps;
    const int suspect = detectable ? find_suspect(control, in, signals) : 0;
    state->suspected_s = suspect && suspect == state->suspect ? state->suspected_s + in->clock->step_s : 0;
    state->suspect = suspect;
    if (suspect && state->suspected_s >= config->jam_confirm_s) {
        control->demand.jammed_plane = suspect;
        control->demand.jam_angle_rad = plane_rad[suspect - 1];
    }
}
