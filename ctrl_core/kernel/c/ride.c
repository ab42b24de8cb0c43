/* A vehicle that is short beside a wave goes round with the water, and its planes can do nothing about that.
 * So the law is shown the vehicle's own motion: what its model explains, and the slow part of what it does not. */
#include "internal.h"

/* Two lags at this frequency pass a twentieth of a 9 s wave. */
static const double SLOW_RADPS = 0.15;
/* It begins to ride when the waves heave it this fast, and stops at half that. */
static const double ONSET_MPS = 0.07;
static const double MEMORY_S = 15, FADE_S = 3;

static double quick_part(double slow[2], double value, double share) {
    slow[0] = blend(slow[0], value, share);
    slow[1] = blend(slow[1], slow[0], share);
    return value - slow[1];
}

void pm_ride_waves(pm_kernel *kernel) {
    const pm_estimate *estimate = &kernel->out.estimate;
    pm_ride *ride = &kernel->ride;
    const double dt = kernel->step_s, share = SLOW_RADPS * dt / (1 + SLOW_RADPS * dt);
    double unexplained[3], heave_mps = 0;
    vec_put(unexplained, sub(pm_water_velocity(estimate), vec_of(kernel->navigation.model_velocity_mps)));
    if (!kernel->config.guidance.rides_waves || !kernel->supervisor.launched || !isfinite(total(vec_of(unexplained)))) {
        vec_put(ride->last_m, vec_of(estimate->position_m));
        return;
    }
    for (int i = 0; i < 3; i++) {
        const double wave_mps = quick_part(ride->slow_mps[i], unexplained[i], share);
        ride->carried_m[i] += estimate->position_m[i] - ride->last_m[i] - (estimate->velocity_mps[i] - wave_mps) * dt;
        ride->last_m[i] = estimate->position_m[i];
        ride->wave_m[i] = ride->share * quick_part(ride->slow_m[i], ride->carried_m[i], share);
        ride->wave_mps[i] = ride->share * wave_mps;
        heave_mps = wave_mps;
    }
    /* Judged by the vertical alone. A fouled propeller or a launch surprises the model too, but in surge. */
    ride->power = blend(ride->power, heave_mps * heave_mps, dt / (MEMORY_S + dt));
    const double onset_mps = ride->share > 0 ? 0.5 * ONSET_MPS : ONSET_MPS;
    ride->share = clamp(ride->share + (ride->power > onset_mps * onset_mps ? dt : -dt) / FADE_S, 0, 1);
}
