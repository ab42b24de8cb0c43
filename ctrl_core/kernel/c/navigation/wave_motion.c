/* Estimates the motion that the waves cause. A vehicle that is much shorter than a wave moves with the water, and its
 * planes can do nothing about that. So the law is given only what the motion model explains, and the slow part of what
 * it does not. */
#include "internal.h"

/* Two lags at this frequency pass a twentieth of a 9 s wave. */
static const double CUTOFF_RADPS = 0.15;
/* The removal begins when the waves heave the vehicle this fast, and ends at half that. */
static const double ONSET_MPS = 0.07;
static const double POWER_AVERAGING_S = 15, FADE_S = 3;

/* Advances two lags in series, and returns `value` less their output. */
static double high_pass(double lags[2], double value, double share) {
    lags[0] = blend(lags[0], value, share);
    lags[1] = blend(lags[1], lags[0], share);
    return value - lags[1];
}

void pm_wave_motion_update(pm_navigation *nav, const pm_navigation_inputs *in) {
    const pm_estimate *estimate = &nav->estimate;
    pm_wave_motion *waves = &nav->waves;
    const double dt = in->clock->step_s, share = CUTOFF_RADPS * dt / (1 + CUTOFF_RADPS * dt);
    double residual_mps[3], wave_mps[3];
    vec_put(residual_mps, sub(pm_water_velocity(estimate), vec_of(nav->model_velocity_mps)));
    if (!in->config->rides_waves || !in->launched || !isfinite(component_sum(vec_of(residual_mps)))) {
        vec_put(waves->last_position_m, vec_of(estimate->position_m));
        return;
    }
    for (int i = 0; i < 3; i++) {
        wave_mps[i] = high_pass(waves->velocity_lags[i], residual_mps[i], share);
        waves->displacement_m[i] +=
            estimate->position_m[i] - waves->last_position_m[i] - (estimate->velocity_mps[i] - wave_mps[i]) * dt;
        waves->last_position_m[i] = estimate->position_m[i];
        waves->position_m[i] = waves->share * high_pass(waves->displacement_lags[i], waves->displacement_m[i], share);
        waves->velocity_mps[i] = waves->share * wave_mps[i];
    }
    /* Only heave counts as waves. A fouled propeller or a launch leaves a residual too, but in surge. */
    waves->heave_power = blend(waves->heave_power, wave_mps[2] * wave_mps[2], dt / (POWER_AVERAGING_S + dt));
    const double onset_mps = waves->share > 0 ? 0.5 * ONSET_MPS : ONSET_MPS;
    waves->share = clamp(waves->share + (waves->heave_power > onset_mps * onset_mps ? dt : -dt) / FADE_S, 0, 1);
}
