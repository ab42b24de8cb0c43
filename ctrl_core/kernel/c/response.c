/* Is the vehicle doing what it is told? No plane reports its angle, so only its motion can say. */
#include "internal.h"

enum { PITCH, YAW };

/* The law is hard over when it asks for this share of the most that the planes can do. */
static const double HARD_OVER = 0.95;
/* By then a sound vehicle is turning at this share of its tightest rate, or has pitched as far as this. */
static const double LEAST_TURN = 0.1;
static const double LEAST_PITCH_SINE = 0.05;
static const double UPSET_SINE = 0.3; /* pitched this far the wrong way, it is the righting moment that checks it */
/* Slower than this share of the set speed, the planes are not expected to bite. */
static const double STEERAGE_WAY = 0.6;
/* Waves that heave a hull at this share of its speed can hold it against its planes for half a period. */
static const double TOSSED = 0.2, HALF_WAVE_S = 5;
/* It is making headway if it gains on its goal at this share of the set speed. */
static const double LEAST_HEADWAY = 0.1;

/* The share of the most that the planes can do about this axis, with its sign. */
static double effort_asked(const pm_kernel *kernel, int axis) {
    double effort = 0;
    for (int i = 0; i < kernel->config.planes.count; i++) {
        effort += kernel->config.failsafes.effort[axis][i] * kernel->demand_rad[i];
    }
    return effort;
}

static double patience_s(const pm_kernel *kernel) {
    const double tossed_mps = TOSSED * kernel->config.speed_mps;
    const double tossed = smaller(kernel->ride.share * kernel->ride.power / (tossed_mps * tossed_mps), 1);
    return kernel->config.failsafes.steering_s + (tossed > 0 && !pm_in_danger(kernel) ? tossed * HALF_WAVE_S : 0);
}

/* A plane that is jammed or works backwards draws a hard-over command, which is then defied. */
int pm_steering_lost(pm_kernel *kernel, const axes *body) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_estimate *estimate = &kernel->out.estimate;
    const double speed = dot(body->x, pm_own_velocity(kernel));
    const int bites = speed > STEERAGE_WAY * pm_speed_mps(kernel) && !pm_near_surface(kernel) &&
                      dot(body->x, pm_water_velocity(estimate)) > STEERAGE_WAY * speed;
    const double least_radps = LEAST_TURN * speed / kernel->config.guidance.turn_radius_m;
    int lost = 0;
    for (int axis = PITCH; axis <= YAW; axis++) {
        pm_defiance *seen = &kernel->supervisor.defiance[axis];
        const double effort = effort_asked(kernel, axis), sense = copysign(1, effort);
        const int hard_over = fabs(effort) > HARD_OVER;
        /* A law that chases waves asks for everything, and then for the opposite before the planes have got there. */
        if (hard_over && sense != seen->sense) {
            *seen = (pm_defiance){.sense = sense};
        }
        /* A turn the other way takes time to check. It is enough that it is being checked. */
        const double rate = estimate->rate_radps[1 + axis], pitch = axis == PITCH ? -sense * body->x.z : 0;
        const int checking = sense * (rate - seen->worst_radps) > least_radps && pitch > -UPSET_SINE;
        if (checking || seen->defied_s == 0 || sense * rate < sense * seen->worst_radps) {
            seen->worst_radps = rate;
        }
        seen->defied_s *= checking ? 0.5 : 1;
        const int answered = sense * rate > least_radps || pitch > LEAST_PITCH_SINE;
        const int too_stiff = axis == PITCH && limits->pitch_reach * speed * speed < 2 * LEAST_PITCH_SINE;
        const int defied = bites && !too_stiff && hard_over && !answered;
        seen->defied_s = larger(seen->defied_s + (defied ? kernel->step_s : -kernel->step_s), 0);
        lost |= seen->defied_s > 0 && seen->defied_s > patience_s(kernel);
    }
    return lost;
}

double pm_defied_s(const pm_kernel *kernel) {
    return larger(kernel->supervisor.defiance[PITCH].defied_s, kernel->supervisor.defiance[YAW].defied_s);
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
