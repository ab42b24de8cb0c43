/* Notices a plane that no longer follows its command, and gives its work to the others.
 *
 * No plane reports its angle. A jammed one shows in the L1 estimate as that plane's own pattern of
 * forces and moments, times its distance from the command. */
#include "internal.h"

/* The share of each modelled force that may be wrong on a healthy vehicle. */
static const double MODEL_DOUBT = 0.25;
/* In units of doubt squared: how much of the estimate a plane must explain, and by how much more
 * than any other plane does. */
static const double MIN_EVIDENCE = 9;
static const double MIN_LEAD = 4;
/* A wrong current or a biased DVL surprises the model too, but no one plane explains this share of it. */
static const double MIN_SHARE = 0.9;

typedef struct {
    double angle_rad; /* from the command */
    double evidence;
} fit;

/* The unexplained force on each axis, and how little it takes to be surprised by it. */
static void weigh(const pm_kernel *kernel, const double signals[PM_SIGNALS], double force[], double weight[]) {
    const pm_extended_config *config = &kernel->config.schedule;
    const double *plane = kernel->extended.smooth_plane_rad[1];
    for (int i = 0; i < PM_AXES; i++) {
        double modelled = 0;
        force[i] = 0;
        for (int j = 0; j < PM_AXES; j++) {
            const double hull = config->hull_forces[i][j] * signals[PM_MOTION + j];
            force[i] += config->inertia[i][j] * signals[PM_DISTURBANCE + j];
            modelled += hull * hull;
        }
        for (int j = 0; j < kernel->config.planes.count; j++) {
            modelled += config->plane_forces[i][j] * plane[j] * config->plane_forces[i][j] * plane[j];
        }
        weight[i] = 1 / (MODEL_DOUBT * MODEL_DOUBT * modelled + config->force_doubt[i] * config->force_doubt[i]);
    }
}

static fit fit_plane(const pm_extended_config *config, int plane, const double force[], const double weight[]) {
    double along = 0, size = 1e-30;
    for (int i = 0; i < PM_AXES; i++) {
        along += weight[i] * config->plane_forces[i][plane] * force[i];
        size += weight[i] * config->plane_forces[i][plane] * config->plane_forces[i][plane];
    }
    return (fit){along / size, along * along / size};
}

/* The plane, from 1, that alone explains the estimate; or 0. */
static int find_suspect(const pm_kernel *kernel, const double signals[PM_SIGNALS]) {
    const pm_extended_config *config = &kernel->config.schedule;
    double force[PM_AXES], weight[PM_AXES];
    weigh(kernel, signals, force, weight);
    double surprise = 0;
    for (int i = 0; i < PM_AXES; i++) {
        surprise += weight[i] * force[i] * force[i];
    }
    if (surprise < MIN_EVIDENCE) { /* no plane can explain more than there is */
        return 0;
    }
    fit best = {0, 0};
    double second = 0;
    int suspect = 0;
    for (int plane = 0; plane < kernel->config.planes.count; plane++) {
        const fit candidate = fit_plane(config, plane, force, weight);
        second = larger(second, smaller(candidate.evidence, best.evidence));
        if (candidate.evidence > best.evidence) {
            best = candidate;
            suspect = plane + 1;
        }
    }
    const int convincing = best.evidence > larger(larger(MIN_EVIDENCE, second + MIN_LEAD), MIN_SHARE * surprise);
    return convincing && fabs(best.angle_rad) > config->jam_angle_rad ? suspect : 0;
}

void pm_watch_planes(pm_kernel *kernel, const double signals[PM_SIGNALS], double filter_share) {
    const pm_extended_config *config = &kernel->config.schedule;
    pm_extended_state *state = &kernel->extended;
    if (!config->jam_detection || kernel->out.status.jammed_plane) {
        return;
    }
    double (*smooth)[PM_MAX_PLANES] = state->smooth_plane_rad;
    for (int i = 0; i < kernel->config.planes.count; i++) {
        smooth[0][i] = blend(smooth[0][i], kernel->out.command.plane_rad[i], filter_share);
        smooth[1][i] = blend(smooth[1][i], smooth[0][i], filter_share);
    }
    /* Waves drown the pattern, and so does low speed. The adaptation still carries the load. */
    const int legible = kernel->out.command.seaway == 0 && state->water_mps > config->jam_min_speed_mps;
    const int suspect = legible ? find_suspect(kernel, signals) : 0;
    state->suspicion_s = suspect && suspect == state->suspect ? state->suspicion_s + kernel->step_s : 0;
    state->suspect = suspect;
    if (state->suspicion_s >= config->jam_confirm_s) {
        kernel->out.status.jammed_plane = suspect;
        state->jam_angle_rad = kernel->out.command.plane_rad[suspect - 1];
    }
}

/* The law takes the lost plane to stay where it was last commanded. Its distance from the true angle is then
 * constant, and already in the L1 estimate, so the change-over is smooth and the jam angle need not be known.
 * What is sent to it creeps to centre, so that a plane that was wrongly blamed, or comes free, does no harm. */
void pm_reallocate(pm_kernel *kernel) {
    double *demand_rad = kernel->demand_rad;
    const int lost = kernel->out.status.jammed_plane - 1;
    if (lost < 0) {
        return;
    }
    const double missing = demand_rad[lost] - kernel->extended.jam_angle_rad;
    for (int i = 0; i < kernel->config.planes.count; i++) {
        demand_rad[i] += kernel->config.schedule.stand_in[lost][i] * missing;
    }
    const double sent_rad = kernel->out.command.plane_rad[lost];
    demand_rad[lost] = sent_rad - limit(sent_rad, kernel->config.schedule.jam_release_radps * kernel->config.period_s);
}
