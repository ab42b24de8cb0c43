/* One small check for each hazard, and the debounce that they share. */
#include "internal.h"

/* A hazard is over once its condition has been absent this long. */
static const double RECOVERY_S = 1;
/* Missed time is forgiven at this share of real time, so only repeated overruns add up. */
static const double OVERRUN_FORGIVEN = 0.2;
/* Pitch answers the planes sooner than depth does, so it needs this share of the warning. */
static const double PITCH_WARNING = 0.25;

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
    const uint32_t dvl_faults = sensor_faults(&navigation->dvl, now_s - limits->dvl_timeout_s, PM_HAZARD_DVL_STALE);
    return sensor_faults(&navigation->imu, now_s - limits->imu_timeout_s, PM_HAZARD_IMU_STALE) |
           (kernel->config.navigation.has_dvl ? dvl_faults : 0) |
           sensor_faults(&kernel->vertical.gauge, now_s - limits->depth_timeout_s, PM_HAZARD_DEPTH_STALE) |
           flag(PM_HAZARD_NON_FINITE, kernel->law_failed) | flag(PM_HAZARD_ACTUATOR_LINK, !kernel->in.actuators_ready) |
           flag(PM_HAZARD_LEAK, kernel->in.leak) | flag(PM_HAZARD_OVERRUNS, *overrun_s > limits->max_overrun_s) |
           flag(PM_HAZARD_PLANE_JAMMED, kernel->out.status.jammed_plane != 0) |
           flag(PM_HAZARD_DEPTH_BLOCKED, kernel->vertical.blocked) | flag(PM_HAZARD_BATTERY, kernel->alarms.battery_low);
}

static uint32_t mission_faults(pm_kernel *kernel, const axes *body) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_outputs *out = &kernel->out;
    const double *cross_track = out->command.cross_track_m;
    const double coast_s = smaller(out->status.time_s - kernel->navigation.dvl.accepted_s, out->status.under_way_s - kernel->config.resume.under_way_s);
    const double off_path2 = cross_track[0] * cross_track[0] + cross_track[1] * cross_track[1];
    return flag(PM_HAZARD_COASTING, kernel->config.navigation.has_dvl && coast_s > limits->max_coast_s) |
           flag(PM_HAZARD_CROSS_TRACK,
                out->status.on_path && off_path2 > limits->max_cross_track_m * limits->max_cross_track_m) |
           flag(PM_HAZARD_TOO_SLOW, dot(body->x, pm_own_track(kernel)) < limits->min_speed_mps) |
           flag(PM_HAZARD_STEERING_LOST, pm_steering_lost(kernel, body)) |
           flag(PM_HAZARD_NO_FIX, kernel->mission.no_fix) |
           flag(PM_HAZARD_NO_HEADWAY, out->status.mode == PM_MODE_FOLLOW && pm_no_headway(kernel));
}

static int too_shallow(pm_kernel *kernel, double ahead_m) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const int mode = kernel->out.status.mode;
    /* Touching the surface does no harm, so a limit that is the surface itself needs no warning. */
    const int at_surface = limits->min_depth_m <= limits->surface_depth_m;
    const double depth_m = at_surface ? kernel->vertical.mean_m : kernel->out.estimate.position_m[2];
    /* A vehicle launched at the surface is not too shallow until it has been down, and joined its path. */
    int32_t *submerged = &kernel->supervisor.submerged;
    *submerged = (mode == PM_MODE_HOLD || kernel->out.status.on_path) && (*submerged || depth_m > limits->min_depth_m);
    return *submerged && depth_m + (at_surface ? 0 : smaller(ahead_m, 0)) < limits->min_depth_m;
}

/* Each limit is judged where the vehicle is, and where its present motion will take it. */
static uint32_t envelope_faults(pm_kernel *kernel, const axes *body) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_estimate *estimate = &kernel->out.estimate;
    const double sink = limits->lookahead_s * pm_own_track(kernel).z;
    const double closing = limits->lookahead_s * smaller(kernel->vertical.altitude_rate_mps, 0);
    const double pitch_rate = -to_world(body, cross(vec_of(estimate->rate_radps), (vec){1, 0, 0})).z;
    const double pitch = -body->x.z, pitch_ahead = pitch + PITCH_WARNING * limits->lookahead_s * pitch_rate;
    const int tossed = pm_near_surface(kernel); /* by the waves, or by the dive itself */
    return flag(PM_HAZARD_TOO_DEEP, estimate->position_m[2] + larger(sink, 0) > limits->max_depth_m) |
           flag(PM_HAZARD_TOO_SHALLOW, too_shallow(kernel, sink)) |
           flag(PM_HAZARD_ALTITUDE, estimate->altitude_m + closing < limits->min_altitude_m) |
           flag(PM_HAZARD_ALTITUDE_UNKNOWN, isfinite(limits->min_altitude_m) && isnan(estimate->altitude_m)) |
           flag(PM_HAZARD_PITCH, larger(fabs(pitch), tossed ? 0 : fabs(pitch_ahead)) > limits->max_pitch_sine) |
           flag(PM_HAZARD_FENCE, pm_leaving_fence(kernel)) |
           flag(PM_HAZARD_UNCERTAINTY, estimate->uncertainty_m > limits->max_uncertainty_m) |
           flag(PM_HAZARD_MISSION_TIME, kernel->out.status.under_way_s > limits->max_mission_s);
}

/* After surfacing, from there. After stopping under water, when it nears its rated depth or the floor. */
static int sinking(const pm_kernel *kernel) {
    const pm_ladder *ladder = &kernel->supervisor.ladder;
    if (ladder->surfaced) {
        return pm_has_sunk_from(kernel, ladder->surfaced_m, ladder->surfaced_s);
    }
    return ladder->rung ? !!(kernel->out.status.hazards & pm_bit(PM_HAZARD_SINKING)) : pm_in_danger(kernel);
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
        const double wait_s = flags & bit ? RECOVERY_S : kernel->config.failsafes.confirm_s[hazard];
        if (state->doubt_s[hazard] >= wait_s || !state->launched) {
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
    const axes body = axes_of(quat_of(kernel->out.estimate.attitude));
    conditions |= envelope_faults(kernel, &body);
    if (pm_under_way(status->mode)) {
        conditions |= mission_faults(kernel, &body);
    } else if (pm_in_service(status->mode)) {
        /* With the planes idle, nothing can show that they would answer now. */
        conditions |= (status->hazards & pm_bit(PM_HAZARD_STEERING_LOST)) | flag(PM_HAZARD_SINKING, sinking(kernel));
    }
    const uint32_t before = status->hazards;
    status->hazards = debounce(kernel, conditions);
    return status->hazards & ~before;
}
