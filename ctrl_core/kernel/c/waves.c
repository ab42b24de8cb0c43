/* Finds the encounter frequency, and keeps the planes from fighting the waves at it. */
#include "internal.h"

static const double CALM_AGAIN = 0.5; /* share of the onset level below which the sea counts as calm */
/* Against the wave memory: the filter comes in quickly and leaves slowly, and its frequency moves in between. */
static const double ONSET_PACE = 4;
static const double TUNING_PACE = 2;

/* A trapezoidal state-variable filter, which stays stable while its frequency moves. */
typedef struct {
    double g, width, gain;
} tuning;
typedef struct {
    double high, band;
} response;

static tuning tune(double radps, double width, double period_s) {
    /* g is tan(half), to third order. */
    const double half = 0.5 * radps * period_s, g = half * (1 + half * half / 3);
    return (tuning){g, width, 1 / (1 + g * (g + width))};
}

static inline response resonate(pm_resonator *state, tuning t, double input) {
    const double high = (input - (t.g + t.width) * state->band - state->low) * t.gain;
    const double band = state->band + t.g * high;
    state->band = band + t.g * high;
    state->low += 2 * t.g * band;
    return (response){high, band};
}

/* Works on the L1 estimate, which the planes do not move, so the tracker is outside the control loop.
 * For a sine, the frequency is the ratio of the slope's RMS to the signal's, however it was filtered. */
void pm_track_waves(pm_kernel *kernel, double sway_mps2, double heave_mps2) {
    const pm_extended_config *config = &kernel->config.schedule;
    pm_wave_state *state = &kernel->extended.waves;
    pm_command *out = &kernel->out.command;
    if (!config->wave_filter) {
        return;
    }
    const double period_s = kernel->config.period_s, *band = config->wave_band_radps;
    const double centre = sqrt(band[0] * band[1]);
    const tuning pass = tune(centre, (band[1] - band[0]) / centre, period_s);
    const double input[2] = {sway_mps2, heave_mps2};
    double power = 0, slope_power = 0;
    for (int axis = 0; axis < 2; axis++) {
        const double once = pass.width * resonate(&state->band[axis][0], pass, input[axis]).band;
        const response twice = resonate(&state->band[axis][1], pass, pass.width * once);
        power += twice.band * twice.band;
        slope_power += centre * centre * twice.high * twice.high;
    }
    const double share = period_s / config->wave_memory_s;
    state->power = blend(state->power, power, share);
    state->slope_power = blend(state->slope_power, slope_power, share);

    const double onset = config->wave_onset_mps2 * (state->rough ? CALM_AGAIN : 1);
    state->rough = state->power > onset * onset;
    out->seaway = clamp(out->seaway + (state->rough ? ONSET_PACE * share : -share), 0, 1);
    if (state->rough) {
        const double seen = clamp(sqrt(state->slope_power / state->power), band[0], band[1]);
        out->encounter_radps = blend(out->encounter_radps, seen, TUNING_PACE * share);
    }
}

/* Two notches in a row, on everything that is measured. What comes from the path passes untouched.
 * Their width grows with frequency, so that the lag they add to the loop is the same in every sea.
 * It shrinks with speed: the loop is quicker then, and has less lag to spare. */
void pm_remove_waves(pm_kernel *kernel, double signals[PM_SIGNALS]) {
    pm_wave_state *state = &kernel->extended.waves;
    const double seaway = kernel->out.command.seaway;
    if (seaway == 0) {
        for (int i = 0; i < PM_PATH_SLOPE; i++) {
            state->notch[0][i] = state->notch[1][i] = (pm_resonator){.low = signals[i]}; /* ready, at rest */
        }
        return;
    }
    const double radps = kernel->out.command.encounter_radps;
    const double slowest_mps = kernel->config.schedule.speed_mps[0];
    const double narrowing = sqrt(slowest_mps / larger(kernel->extended.water_mps, slowest_mps));
    const tuning notch = tune(radps, narrowing * kernel->config.schedule.notch_lag_s * radps, kernel->config.period_s);
    for (int i = 0; i < PM_PATH_SLOPE; i++) {
        const double once = signals[i] - notch.width * resonate(&state->notch[0][i], notch, signals[i]).band;
        const double twice = once - notch.width * resonate(&state->notch[1][i], notch, once).band;
        signals[i] = blend(signals[i], twice, seaway);
    }
}
