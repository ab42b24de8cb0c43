/* Checks that the vehicle does what it is commanded to. No plane reports its angle, so only the motion can show it. */
#include "internal.h"

enum { PITCH, YAW };

/* The law is hard over when it asks for this share of the most that the planes can do. */
static const double HARD_OVER = 0.95;
/* By then a healthy vehicle is turning at this share of its tightest rate, or has pitched as far as this. */
static const double MIN_TURN_SHARE = 0.1;
static const double MIN_PITCH_SINE = 0.05;
/* Pitched this far the wrong way, the vehicle is slowed by its righting moment, and not by its planes. */
static const double UPSET_PITCH_SINE = 0.3;
/* Slower than this share of the set speed, the planes are not expected to have authority. */
static const double STEERAGE_SPEED_SHARE = 0.6;
/* Waves that heave a hull at this share of its speed can hold it against its planes for half a period. */
static const double STRONG_HEAVE_SHARE = 0.2, HALF_WAVE_S = 5;
/* The steering is in doubt after this share of the time that would make it a hazard. */
static const double IN_DOUBT_SHARE = 0.3;
/* The vehicle is making headway if it gains on its goal at this share of the set speed. */
static const double MIN_HEADWAY_SHARE = 0.1;

/* Returns the demand about this axis, as a signed share of the most that the planes can do. */
static double demanded_effort(const pm_supervisor_inputs *in, int axis) {
    double effort = 0;
    for (int i = 0; i < in->vehicle->plane_count; i++) {
        effort += in->config->effort[axis][i] * in->demand_rad[i];
    }
    return effort;
}

/* Returns how long a hard-over command may have no effect. It is longer in waves, unless an impact is near. */
static double steering_timeout_s(const pm_supervisor_inputs *in) {
    const pm_wave_motion *waves = &in->navigation->waves;
    const double strong_mps = STRONG_HEAVE_SHARE * in->vehicle->speed_mps;
    const double roughness = smaller(waves->share * waves->heave_power / (strong_mps * strong_mps), 1);
    return in->config->steering_s + (roughness > 0 && !pm_impact_ahead(in) ? roughness * HALF_WAVE_S : 0);
}

/* A plane that is jammed or reversed leads to a hard-over command, which then has no effect. */
int pm_check_steering(pm_supervisor *supervisor, const pm_supervisor_inputs *in, const axes *body) {
    const pm_navigation *nav = in->navigation;
    const double dt = in->clock->step_s, speed = dot(body->x, pm_wave_free_water_velocity(nav));
    const int has_fin_authority = speed > STEERAGE_SPEED_SHARE * in->mission.set_speed_mps &&
                                  !pm_near_surface(nav, in->vehicle) &&
                                  dot(body->x, pm_water_velocity(&nav->estimate)) > STEERAGE_SPEED_SHARE * speed;
    const double least_radps = MIN_TURN_SHARE * speed / in->vehicle->turn_radius_m;
    int lost = 0;
    for (int axis = PITCH; axis <= YAW; axis++) {
        pm_steering_response *response = &supervisor->steering[axis];
        const double effort = demanded_effort(in, axis), sign = copysign(1, effort);
        const int hard_over = fabs(effort) > HARD_OVER;
        /* A law that chases waves asks for everything, and then for the opposite before the planes have got there. */
        if (hard_over && sign != response->sign) {
            *response = (pm_steering_response){.sign = sign};
        }
        /* A turn the other way takes time to stop. It is enough that it is slowing. */
        const double rate = nav->estimate.rate_radps[1 + axis], pitch = axis == PITCH ? -sign * body->x.z : 0;
        const int improving = sign * (rate - response->worst_radps) > least_radps && pitch > -UPSET_PITCH_SINE;
        if (improving || response->unanswered_s == 0 || sign * rate < sign * response->worst_radps) {
            response->worst_radps = rate;
        }
        response->unanswered_s *= improving ? 0.5 : 1;
        const int answered = sign * rate > least_radps || pitch > MIN_PITCH_SINE;
        const int too_stiff = axis == PITCH && in->config->pitch_authority * speed * speed < 2 * MIN_PITCH_SINE;
        const int unanswered = has_fin_authority && !too_stiff && hard_over && !answered;
        response->unanswered_s = larger(response->unanswered_s + (unanswered ? dt : -dt), 0);
        lost |= response->unanswered_s > 0 && response->unanswered_s > steering_timeout_s(in);
    }
    return lost;
}

int pm_steering_in_doubt(const pm_supervisor *supervisor, const pm_supervisor_config *config) {
    return pm_steering_unanswered_s(supervisor) > IN_DOUBT_SHARE * config->steering_s;
}

int pm_check_headway(pm_headway *headway, const pm_supervisor_inputs *in) {
    const pm_mission_progress *mission = &in->mission;
    headway->stalled_s += in->clock->step_s;
    if (mission->to_go_m < headway->to_go_m - MIN_HEADWAY_SHARE * mission->set_speed_mps * in->config->headway_s) {
        *headway = (pm_headway){.to_go_m = mission->to_go_m};
    }
    return headway->stalled_s > in->config->headway_s + mission->turning_s;
}

void pm_supervisor_restart_headway(pm_supervisor *supervisor) {
    supervisor->headway = (pm_headway){.to_go_m = INFINITY};
}

void pm_supervisor_path_changed(pm_supervisor *supervisor) { supervisor->headway.to_go_m = INFINITY; }
