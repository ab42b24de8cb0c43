/* One small check for each hazard, and the debounce that they share. */
#include "internal.h"

/* A hazard is over once its condition has been absent this long. */
static const double RECOVERY_S = 1;
/* The sum of missed time drains at this share of real time, so that only repeated overruns add up. */
static const double OVERRUN_DRAIN = 0.2;
/* Pitch responds to the planes sooner than depth does, so it needs only this share of the look-ahead. */
static const double PITCH_LOOKAHEAD_SHARE = 0.25;

/* Returns the set that holds this hazard if the condition is true, and otherwise the empty set. */
static pm_hazard_set hazard_if(int hazard, int condition) { return condition ? pm_hazard_bit(hazard) : 0; }

/* Returns whichever of a sensor's three hazards applies, if any. A reading from before `oldest_s` is too old. */
static pm_hazard_set sensor_fault(const pm_sensor_health *health, double oldest_s, int stale, int invalid, int frozen) {
    if (health->received_s < oldest_s) {
        return pm_hazard_bit(stale);
    }
    return health->frozen ? pm_hazard_bit(frozen) : hazard_if(invalid, health->accepted_s < oldest_s);
}

static pm_hazard_set check_sensors(const pm_supervisor_inputs *in) {
    const pm_navigation_config *config = in->navigation_config;
    const pm_navigation *nav = in->navigation;
    const double now_s = in->clock->time_s;
    const pm_hazard_set imu = sensor_fault(&nav->imu_health, now_s - config->imu_timeout_s, PM_HAZARD_IMU_STALE,
                                           PM_HAZARD_IMU_INVALID, PM_HAZARD_IMU_FROZEN);
    const pm_hazard_set dvl = sensor_fault(&nav->dvl_health, now_s - config->dvl_timeout_s, PM_HAZARD_DVL_STALE,
                                           PM_HAZARD_DVL_INVALID, PM_HAZARD_DVL_FROZEN);
    const pm_hazard_set depth = sensor_fault(&nav->depth_health, now_s - config->depth_timeout_s, PM_HAZARD_DEPTH_STALE,
                                             PM_HAZARD_DEPTH_INVALID, PM_HAZARD_DEPTH_FROZEN);
    return imu | (config->has_dvl ? dvl : 0) | depth | hazard_if(PM_HAZARD_DEPTH_BLOCKED, nav->pressure_port.blocked);
}

static pm_hazard_set check_equipment(pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    const double missed_s = in->missed_deadlines * in->vehicle->period_s, max_s = in->config->max_overrun_s;
    supervisor->overrun_s = clamp(supervisor->overrun_s + missed_s - OVERRUN_DRAIN * in->clock->step_s, 0, 2 * max_s);
    pm_hazard_set found = hazard_if(PM_HAZARD_OVERRUNS, supervisor->overrun_s > max_s);
    found |= hazard_if(PM_HAZARD_NON_FINITE, in->non_finite);
    found |= hazard_if(PM_HAZARD_ACTUATOR_LINK, !in->equipment->actuators_ready);
    found |= hazard_if(PM_HAZARD_LEAK, in->equipment->leak);
    found |= hazard_if(PM_HAZARD_BATTERY, in->equipment->battery_low);
    found |= hazard_if(PM_HAZARD_PLANE_JAMMED, in->plane_jammed);
    return found;
}

/* Returns the conditions that apply only while the vehicle is under way. */
static pm_hazard_set check_under_way(pm_supervisor *supervisor, const pm_supervisor_inputs *in, const axes *body) {
    const pm_supervisor_config *config = in->config;
    const pm_navigation *nav = in->navigation;
    const double *cross_track = in->mission.cross_track_m;
    const double coast_s =
        smaller(in->clock->time_s - nav->dvl_health.accepted_s, in->clock->under_way_s - config->resume.under_way_s);
    const double off_path2 = cross_track[0] * cross_track[0] + cross_track[1] * cross_track[1];
    pm_hazard_set found =
        hazard_if(PM_HAZARD_COASTING, in->navigation_config->has_dvl && coast_s > config->max_coast_s);
    found |= hazard_if(PM_HAZARD_CROSS_TRACK,
                       in->mission.on_path && off_path2 > config->max_cross_track_m * config->max_cross_track_m);
    found |= hazard_if(PM_HAZARD_TOO_SLOW, dot(body->x, pm_wave_free_ground_velocity(nav)) < config->min_speed_mps);
    found |= hazard_if(PM_HAZARD_STEERING_LOST, pm_check_steering(supervisor, in, body));
    found |= hazard_if(PM_HAZARD_NO_FIX, in->mission.no_fix);
    found |= hazard_if(PM_HAZARD_NO_HEADWAY,
                       supervisor->mode == PM_MODE_FOLLOW && pm_check_headway(&supervisor->headway, in));
    return found;
}

/* Notes whether the vehicle has submerged, and returns whether it is too shallow, or will be after `descent_m` more. */
static int check_too_shallow(pm_supervisor *supervisor, const pm_supervisor_inputs *in, double descent_m) {
    const double min_depth_m = in->config->min_depth_m;
    /* Touching the surface does no harm, so a limit that is the surface itself needs no look-ahead. */
    const int at_surface = min_depth_m <= in->vehicle->surface_depth_m;
    const double depth_m = at_surface ? in->navigation->depth_status.mean_m : in->navigation->estimate.position_m[2];
    /* A vehicle launched at the surface is not too shallow until it has been down, and has joined its path. */
    const int keeping_depth = supervisor->mode == PM_MODE_HOLD || in->mission.on_path;
    supervisor->has_submerged = keeping_depth && (supervisor->has_submerged || depth_m > min_depth_m);
    return supervisor->has_submerged && depth_m + (at_surface ? 0 : smaller(descent_m, 0)) < min_depth_m;
}

/* Returns the limits that are broken where the vehicle is, or where its present motion will take it. */
static pm_hazard_set check_limits(pm_supervisor *supervisor, const pm_supervisor_inputs *in, const axes *body) {
    const pm_supervisor_config *config = in->config;
    const pm_navigation *nav = in->navigation;
    const pm_estimate *estimate = &nav->estimate;
    const double descent_m = config->lookahead_s * pm_wave_free_ground_velocity(nav).z;
    const double altitude_change_m = config->lookahead_s * smaller(nav->altitude.rate_mps, 0);
    const double pitch_rate = -to_world(body, cross(vec_of(estimate->rate_radps), (vec){1, 0, 0})).z;
    const double pitch = -body->x.z, pitch_ahead = pitch + PITCH_LOOKAHEAD_SHARE * config->lookahead_s * pitch_rate;
    /* Near the surface the waves, or the dive itself, pitch the vehicle too briefly to extrapolate. */
    const double worst_pitch = larger(fabs(pitch), pm_near_surface(nav, in->vehicle) ? 0 : fabs(pitch_ahead));
    pm_hazard_set found =
        hazard_if(PM_HAZARD_TOO_DEEP, estimate->position_m[2] + larger(descent_m, 0) > config->max_depth_m);
    found |= hazard_if(PM_HAZARD_TOO_SHALLOW, check_too_shallow(supervisor, in, descent_m));
    found |= hazard_if(PM_HAZARD_ALTITUDE, estimate->altitude_m + altitude_change_m < config->min_altitude_m);
    found |= hazard_if(PM_HAZARD_ALTITUDE_UNKNOWN, isfinite(config->min_altitude_m) && isnan(estimate->altitude_m));
    found |= hazard_if(PM_HAZARD_PITCH, worst_pitch > config->max_pitch_sine);
    found |= hazard_if(PM_HAZARD_FENCE, pm_check_fences(supervisor, in));
    found |= hazard_if(PM_HAZARD_UNCERTAINTY, estimate->uncertainty_m > config->max_uncertainty_m);
    found |= hazard_if(PM_HAZARD_MISSION_TIME, in->clock->under_way_s > config->max_mission_s);
    return found;
}

/* Returns whether a stopped vehicle is sinking: from the surface, or towards its rated depth or the floor. */
static int is_sinking(const pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    const pm_escalation *escalation = &supervisor->escalation;
    if (escalation->surfaced) {
        return pm_has_sunk_from(in, escalation->surfaced_m, escalation->surfaced_s);
    }
    return escalation->level ? pm_has_hazard(supervisor, PM_HAZARD_SINKING) : pm_impact_ahead(in);
}

/* Makes each hazard follow its condition, once the two have disagreed for long enough without a break. */
static void debounce(pm_supervisor *supervisor, const pm_supervisor_inputs *in, pm_hazard_set conditions) {
    const pm_hazard_set disagreeing = conditions ^ supervisor->hazards;
    for (int hazard = 0; hazard < PM_HAZARDS && disagreeing; hazard++) {
        const pm_hazard_set bit = pm_hazard_bit(hazard);
        if (!(disagreeing & bit)) {
            continue;
        }
        double *changing_s = &supervisor->changing_s[hazard];
        *changing_s = supervisor->changing & bit ? *changing_s + in->clock->step_s : 0;
        const double wait_s = supervisor->hazards & bit ? RECOVERY_S : in->config->confirm_s[hazard];
        if (*changing_s >= wait_s || !supervisor->launched) {
            supervisor->hazards ^= bit;
        }
    }
    supervisor->changing = conditions ^ supervisor->hazards;
}

pm_hazard_set pm_detect_hazards(pm_supervisor *supervisor, const pm_supervisor_inputs *in) {
    const pm_hazard_set before = supervisor->hazards;
    const axes body = axes_of(quat_of(in->navigation->estimate.attitude));
    pm_hazard_set conditions = check_sensors(in);
    conditions |= check_equipment(supervisor, in);
    conditions |= check_limits(supervisor, in, &body);
    if (pm_is_under_way(supervisor->mode)) {
        conditions |= check_under_way(supervisor, in, &body);
    } else if (pm_is_active(supervisor->mode)) {
        /* With the planes idle, nothing can show that the steering has come back. */
        conditions |= before & pm_hazard_bit(PM_HAZARD_STEERING_LOST);
        conditions |= hazard_if(PM_HAZARD_SINKING, is_sinking(supervisor, in));
    }
    debounce(supervisor, in, conditions);
    return supervisor->hazards & ~before;
}
