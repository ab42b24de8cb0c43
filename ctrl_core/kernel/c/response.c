/* Is the vehicle doing what it is told? No plane reports its angle, so only its motion can say. */
#include "internal.h"

/* The law is hard over when it asks for this share of the most that the planes can do. */
static const double HARD_OVER = 0.95;
/* By then a sound vehicle is turning at this share of its tightest rate, or has pitched as far as this. */
static const double LEAST_TURN = 0.1;
static const double LEAST_PITCH_SINE = 0.05;
static const double UPSET_SINE = 0.3; /* pitched this far the wrong way, it is the righting moment that checks it */
/* Slower than this share of the set speed, the planes are not expected to bite. */
static const double STEERAGE_WAY = 0.6;
/* It is making headway if it gains on its goal at this share of the set speed. */
static const double LEAST_HEADWAY = 0.1;

/* A plane that is jammed or works backwards draws a hard-over command, which is then defied. */
int pm_steering_lost(pm_kernel *kernel, const axes *body) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_outputs *out = &kernel->out;
    const double speed = dot(body->x, pm_own_velocity(kernel));
    const int bites = speed > STEERAGE_WAY * pm_speed_mps(kernel) && !pm_near_surface(kernel) &&
                      dot(body->x, pm_water_velocity(&out->estimate)) > STEERAGE_WAY * speed;
    const double least_radps = LEAST_TURN * speed / kernel->config.guidance.turn_radius_m;
    /* The paper's law asks for everything at each wave, and takes it back before the planes can get there. */
    const double *asked_rad = kernel->config.extended ? kernel->demand_rad : out->command.plane_rad;
    int lost = 0;
    for (int axis = 0; axis < 2; axis++) {
        double effort = 0, *defied_s = &kernel->supervisor.defied_s[axis];
        for (int i = 0; i < kernel->config.planes.count; i++) {
            effort += limits->effort[axis][i] * asked_rad[i];
        }
        const double sense = copysign(1, effort);
        /* A turn the other way takes time to check. It is enough that it is being checked. */
        const double rate = out->estimate.rate_radps[1 + axis];
        double *worst = &kernel->supervisor.worst_radps[axis];
        const double pitch = axis == 0 ? -sense * body->x.z : 0;
        const int checking = sense * (rate - *worst) > least_radps && pitch > -UPSET_SINE;
        *worst = checking || *defied_s == 0 || sense * rate < sense * *worst ? rate : *worst;
        *defied_s *= checking ? 0.5 : 1;
        const int answered = sense * rate > least_radps || pitch > LEAST_PITCH_SINE;
        const int too_stiff = axis == 0 && limits->pitch_reach * speed * speed < 2 * LEAST_PITCH_SINE;
        const int defied = bites && !too_stiff && fabs(effort) > HARD_OVER && !answered;
        *defied_s = larger(*defied_s + (defied ? kernel->step_s : -kernel->step_s), 0);
        lost |= *defied_s > limits->steering_s;
    }
    return lost;
}

int pm_no_headway(pm_kernel *kernel) {
    const pm_config *config = &kernel->config;
    pm_headway *headway = &kernel->supervisor.headway;
    const double to_go_m = pm_to_go_m(kernel);
    headway->stalled_s += kernel->step_s;
    if (to_go_m < headway->to_go_m - LEAST_HEADWAY * pm_speed_mps(kernel) * config->failsafes.headway_s) {
        *headway = (pm_headway){.to_go_m = to_go_m};
    }
    return headway->stalled_s > config->failsafes.headway_s + pm_circling_s(kernel);
}
