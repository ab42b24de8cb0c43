/* One small check for each hazard, and the debounce that they share. */
#include "internal.h"

/* A hazard is over once its condition has been absent this long. */
static const double RECOVERY_S = 1;
/* Missed time is forgiven at this share of real time, so only repeated overruns add up. */
static const double OVERRUN_FORGIVEN = 0.2;
/* A vehicle needs about this many turn radii of room ahead to turn round. */
static const double TURNING_ROOM = 2;

static uint32_t flag(int hazard, int condition) { return condition ? pm_bit(hazard) : 0; }

/* Stale, invalid and frozen are consecutive hazards, starting at `stale`. */
static uint32_t sensor_faults(const pm_sensor_health *health, double oldest_s, int stale) {
    if (health->heard_s < oldest_s) {
        return pm_bit(stale);
    }
    return health->frozen ? pm_bit(stale + 2) : flag(stale + 1, health->accepted_s < oldest_s);
}

static uint32_t equipment_faults(pm_kernel *kernel, int missed) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_navigation_state *navigation = &kernel->navigation;
    const double now_s = kernel->out.status.time_s;
    double *overrun_s = &kernel->supervisor.overrun_s;
    *overrun_s = clamp(*overrun_s + missed * kernel->config.period_s - OVERRUN_FORGIVEN * kernel->step_s, 0,
                       2 * limits->max_overrun_s);
    return sensor_faults(&navigation->imu, now_s - limits->imu_timeout_s, PM_HAZARD_IMU_STALE) |
           sensor_faults(&navigation->dvl, now_s - limits->dvl_timeout_s, PM_HAZARD_DVL_STALE) |
           sensor_faults(&kernel->vertical.gauge, now_s - limits->depth_timeout_s, PM_HAZARD_DEPTH_STALE) |
           flag(PM_HAZARD_NON_FINITE, kernel->law_failed) | flag(PM_HAZARD_ACTUATOR_LINK, !kernel->in.actuators_ready) |
           flag(PM_HAZARD_LEAK, kernel->in.leak) | flag(PM_HAZARD_OVERRUNS, *overrun_s > limits->max_overrun_s) |
           flag(PM_HAZARD_PLANE_JAMMED, kernel->out.status.jammed_plane != 0);
}

static uint32_t mission_faults(const pm_kernel *kernel, const axes *body) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_outputs *out = &kernel->out;
    const double *cross_track = out->command.cross_track_m;
    const double coast_s = smaller(out->status.time_s - kernel->navigation.dvl.accepted_s, out->status.mission_s);
    const double off_path2 = cross_track[0] * cross_track[0] + cross_track[1] * cross_track[1];
    return flag(PM_HAZARD_COASTING, coast_s > limits->max_coast_s) |
           flag(PM_HAZARD_UNCERTAINTY, out->estimate.uncertainty_m > limits->max_uncertainty_m) |
           flag(PM_HAZARD_CROSS_TRACK, out->status.mode == PM_MODE_FOLLOW &&
                                           off_path2 > limits->max_cross_track_m * limits->max_cross_track_m) |
           flag(PM_HAZARD_TOO_SLOW, dot(body->x, vec_of(out->estimate.velocity_mps)) < limits->min_speed_mps) |
           flag(PM_HAZARD_MISSION_TIME, out->status.mission_s > limits->max_mission_s);
}

static int leaving_fence(const pm_kernel *kernel) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_estimate *estimate = &kernel->out.estimate;
    if (isinf(limits->fence_radius_m)) {
        return 0;
    }
    const vec place = {estimate->position_m[0] - limits->fence_centre_m[0],
                       estimate->position_m[1] - limits->fence_centre_m[1], 0};
    const vec velocity = {estimate->velocity_mps[0], estimate->velocity_mps[1], 0};
    const double room_s = TURNING_ROOM * kernel->config.guidance.turn_radius_m /
                          larger(norm(velocity), kernel->config.guidance.min_speed_mps);
    const vec ahead = add(place, scale(limits->lookahead_s + room_s, velocity));
    return larger(norm(place), norm(ahead)) > limits->fence_radius_m;
}

/* Each limit is judged where the vehicle is, and where its present motion will take it. */
static uint32_t envelope_faults(pm_kernel *kernel, const axes *body) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_estimate *estimate = &kernel->out.estimate;
    const double depth = estimate->position_m[2], sink = limits->lookahead_s * estimate->velocity_mps[2];
    const double closing = limits->lookahead_s * smaller(kernel->vertical.altitude_rate_mps, 0);
    /* Pitch answers the planes sooner than depth does, so it needs less warning. */
    const double pitch_rate = -to_world(body, cross(vec_of(estimate->rate_radps), (vec){1, 0, 0})).z;
    const double pitch = -body->x.z, pitch_ahead = pitch + 0.25 * limits->lookahead_s * pitch_rate;

    /* A vehicle launched at the surface is not too shallow until it has been down. */
    int32_t *submerged = &kernel->supervisor.submerged;
    *submerged = kernel->out.status.mode != PM_MODE_SURFACE && (*submerged || depth > limits->min_depth_m);
    return flag(PM_HAZARD_TOO_DEEP, depth + larger(sink, 0) > limits->max_depth_m) |
           flag(PM_HAZARD_TOO_SHALLOW, *submerged && depth + smaller(sink, 0) < limits->min_depth_m) |
           flag(PM_HAZARD_ALTITUDE, estimate->altitude_m + closing < limits->min_altitude_m) |
           flag(PM_HAZARD_PITCH, larger(fabs(pitch), fabs(pitch_ahead)) > limits->max_pitch_sine) |
           flag(PM_HAZARD_FENCE, leaving_fence(kernel));
}

/* A flag follows its condition once the two have disagreed for long enough without a break. */
static uint32_t debounce(pm_kernel *kernel, uint32_t conditions) {
    pm_supervisor_state *state = &kernel->supervisor;
    uint32_t flags = kernel->out.status.hazards;
    const uint32_t disagreeing = conditions ^ flags;
    for (int hazard = 0; hazard < PM_HAZARDS && disagreeing; hazard++) {
        const uint32_t bit = pm_bit(hazard);
        if (!(disagreeing & bit)) {
            continue;
        }
        state->doubt_s[hazard] = state->in_doubt & bit ? state->doubt_s[hazard] + kernel->step_s : 0;
        const double recovery_s = state->launched ? RECOVERY_S : 0;
        if (state->doubt_s[hazard] >= (flags & bit ? recovery_s : kernel->config.failsafes.confirm_s[hazard])) {
            flags ^= bit;
        }
    }
    state->in_doubt = conditions ^ flags;
    return flags;
}

/* Updates the flags, and returns those that have just been raised. */
uint32_t pm_detect_hazards(pm_kernel *kernel, int missed) {
    pm_status *status = &kernel->out.status;
    uint32_t conditions = equipment_faults(kernel, missed);
    if (pm_under_way(status->mode)) {
        const axes body = axes_of(quat_of(kernel->out.estimate.attitude));
        conditions |= mission_faults(kernel, &body) | envelope_faults(kernel, &body);
    } else {
        kernel->supervisor.submerged = 0;
    }
    const uint32_t before = status->hazards;
    status->hazards = debounce(kernel, conditions);
    return status->hazards & ~before;
}
