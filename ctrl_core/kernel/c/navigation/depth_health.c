/* How well the depth is known: the check for a blocked pressure port, and the status that the supervisor acts on. */
#include "internal.h"

/* A change this large must show in a working sensor. */
static const double NOTICEABLE_DEPTH_M = 0.3;
/* The tolerance on a depth rate: a least value, plus a share of the speed. A DVL may be misaligned by 3 degrees. */
static const double MIN_TOLERANCE_MPS = 0.01, DVL_SHARE = 0.05, MODEL_SHARE = 0.06;
/* Once the depth sensor has been seen to move this fast, the DVL's tolerance shrinks to the error that it had then,
 * with a margin: down to 1 degree. */
static const double MOVING_MPS = 0.08, MIN_DVL_SHARE = 0.015, DVL_MARGIN = 1.5;
/* The bias of the model's depth rate is averaged over this time, and is at most this share of the speed. */
static const double BIAS_AVERAGING_S = 40, MAX_BIAS_SHARE = 0.12;
/* Long enough to average out a wave. */
static const double WAVE_AVERAGING_S = 8;

/* Integrates an independent depth rate, and declares the port blocked if the reading falls too far behind. A blocked
 * port gives a plausible reading, with normal noise, that stays where it is while the vehicle does not. */
static void detect_blocked_pressure_port(pm_navigation *nav, const pm_navigation_inputs *in, double rate_mps,
                                         double tolerance_mps) {
    pm_port_check *port = &nav->pressure_port;
    const double dt = in->clock->step_s, share = dt / (WAVE_AVERAGING_S + dt), reading_m = nav->depth.reading_m;
    const double reading_mps = (reading_m - nav->depth_status.mean_m) / WAVE_AVERAGING_S;
    const double pull_m = limit(reading_m - port->integrated_m, (tolerance_mps + fabs(reading_mps)) * dt);
    port->integrated_m += rate_mps * dt + pull_m;
    port->gap_m = blend(port->gap_m, port->integrated_m - reading_m, share);
    port->pull_mps = (WAVE_AVERAGING_S * port->pull_mps + pull_m) / (WAVE_AVERAGING_S + dt);
    if (fabs(reading_mps) > MOVING_MPS) {
        const double needed = MIN_DVL_SHARE + DVL_MARGIN * fabs(port->pull_mps) / in->set_speed_mps;
        port->dvl_share_removed =
            larger(port->dvl_share_removed, blend(port->dvl_share_removed, DVL_SHARE - needed, share));
    }
    port->pull_m = fabs(port->gap_m) > 0.1 * PM_BLOCKED_GAP_M ? port->pull_m + pull_m : 0;
    nav->depth_health.expected_change += (rate_mps - limit(rate_mps, tolerance_mps)) * dt / NOTICEABLE_DEPTH_M;
    if (fabs(port->gap_m) > PM_BLOCKED_GAP_M) {
        port->blocked = 1;
        port->blocked_at_m = reading_m;
        nav->depth_status.uncertainty_m = PM_BLOCKED_GAP_M;
        pm_depth_restart(nav, in->config, port->integrated_m - port->pull_m);
    }
}

/* Takes `depth_m` as the best depth, if it is finite, and updates its trend, its mean and the heave about that. */
static void update_depth_statistics(pm_depth_status *status, const pm_navigation_inputs *in, double depth_m) {
    const double dt = in->clock->step_s, before_m = status->best_m, trend_s = in->config->trend_s;
    status->best_m = isfinite(depth_m) ? depth_m : before_m;
    if (!in->launched) {
        status->mean_m = status->best_m;
        return;
    }
    const double share = dt / (WAVE_AVERAGING_S + dt);
    status->trend_mps = (trend_s * status->trend_mps + status->best_m - before_m) / (trend_s + dt);
    status->mean_m = blend(status->mean_m, status->best_m, share);
    status->heave_m = blend(status->heave_m, 1.5 * fabs(status->best_m - status->mean_m), share);
}

void pm_depth_health_update(pm_navigation *nav, const pm_navigation_inputs *in) {
    const pm_navigation_config *config = in->config;
    const pm_depth_state *depth = &nav->depth;
    pm_depth_status *status = &nav->depth_status;
    pm_port_check *port = &nav->pressure_port;
    const double now_s = in->clock->time_s, dt = in->clock->step_s, speed = norm(vec_of(nav->estimate.velocity_mps));
    const int has_reading =
        now_s - depth->used_s < config->depth_timeout_s && !port->blocked && !nav->depth_health.frozen;
    const int has_attitude = pm_health_is_good(&nav->imu_health, now_s, config->imu_timeout_s) && isfinite(speed);
    const int has_pings = has_attitude && pm_health_is_good(&nav->dvl_health, now_s, config->dvl_timeout_s);
    const int model_holds = has_attitude && in->under_way && !pm_near_surface(nav, in->vehicle);
    const double tolerance_share = has_pings ? DVL_SHARE - port->dvl_share_removed : MODEL_SHARE;
    const double tolerance_mps = MIN_TOLERANCE_MPS + tolerance_share * (has_attitude ? speed : 0);

    if (has_reading && in->launched && (has_pings || model_holds)) {
        const double rate_mps = has_pings ? nav->dvl.depth_rate_mps : depth->model_rate_mps + port->model_bias_mps;
        detect_blocked_pressure_port(nav, in, rate_mps, tolerance_mps);
        /* A light or a heavy vehicle holds its depth at an angle of attack, which the model does not know. */
        const double bias_mps = (has_pings ? nav->dvl.depth_rate_mps : status->trend_mps) - depth->model_rate_mps;
        port->model_bias_mps =
            limit(blend(port->model_bias_mps, bias_mps, dt / (BIAS_AVERAGING_S + dt)), MAX_BIAS_SHARE * speed);
    } else {
        port->integrated_m = depth->reading_m;
        port->gap_m = 0;
    }

    status->trusted = has_reading && !port->blocked && depth->offset_m == 0;
    status->measured = has_reading || has_pings;
    if (status->trusted) {
        status->uncertainty_m = 0;
    } else if (has_reading) {
        status->uncertainty_m = larger(status->uncertainty_m, PM_BLOCKED_GAP_M);
    } else {
        status->uncertainty_m += tolerance_mps * dt;
    }
    update_depth_statistics(status, in, has_reading && !port->blocked ? depth->reading_m : depth->filter.value);
}
