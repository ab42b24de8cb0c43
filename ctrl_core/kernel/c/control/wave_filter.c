/* The extended law's wave filter: finds the encounter frequency, and keeps the planes from fighting the waves at it. */
#include "internal.h"

/* The sea counts as calm again below this share of the onset level. */
static const double CALM_SHARE = 0.5;
/* As multiples of the rate of averaging: the filter comes in quickly and leaves slowly,
 * and is tuned at a rate between. */
static const double ONSET_RATE = 4;
static const double TUNING_RATE = 2;

/* The coefficients of a trapezoidal state-variable filter, which stays stable while its frequency moves. */
typedef struct {
    double g, width, gain;
} coefficients;

/* That filter's high-pass and band-pass outputs. */
typedef struct {
    double high, band;
} filter_output;

/* Returns the coefficients for a centre frequency, and a bandwidth as a share of that. */
static coefficients tune_filter(double radps, double width, double period_s) {
    /* g is tan(half), to third order. */
    const double half = 0.5 * radps * period_s, g = half * (1 + half * half / 3);
    return (coefficients){g, width, 1 / (1 + g * (g + width))};
}

static inline filter_output step_filter(pm_resonator *state, coefficients c, double input) {
    const double high = (input - (c.g + c.width) * state->band - state->low) * c.gain;
    const double band = state->band + c.g * high;
    state->band = band + c.g * high;
    state->low += 2 * c.g * band;
    return (filter_output){high, band};
}

/* The planes do not move the L1 estimate, so this tracker is outside the control loop.
 * For a sine, the frequency is the ratio of the slope's RMS to the signal's, however it was filtered. */
void pm_track_waves(pm_control *control, const pm_control_inputs *in, double sway_mps2, double heave_mps2) {
    const pm_extended_config *config = &in->config->extended;
    pm_wave_filter *state = &control->extended.waves;
    pm_law_signals *out = &control->signals;
    if (!config->wave_filter) {
        return;
    }
    const double period_s = in->vehicle->period_s, *band = config->wave_band_radps;
    const double centre = sqrt(band[0] * band[1]);
    const coefficients pass = tune_filter(centre, (band[1] - band[0]) / centre, period_s);
    const double input[2] = {sway_mps2, heave_mps2};
    double power = 0, slope_power = 0;
    for (int axis = 0; axis < 2; axis++) {
        const double once = pass.width * step_filter(&state->band[axis][0], pass, input[axis]).band;
        const filter_output twice = step_filter(&state->band[axis][1], pass, pass.width * once);
        power += twice.band * twice.band;
        slope_power += centre * centre * twice.high * twice.high;
    }
    const double share = period_s / config->wave_averaging_s;
    state->power = blend(state->power, power, share);
    state->slope_power = blend(state->slope_power, slope_power, share);

    const double onset = config->wave_onset_mps2 * (state->rough ? CALM_SHARE : 1);
    state->rough = state->power > onset * onset;
    out->seaway = clamp(out->seaway + (state->rough ? ONSET_RATE * share : -share), 0, 1);
    if (state->rough) {
        const double measured_radps = clamp(sqrt(state->slope_power / state->power), band[0], band[1]);
        out->encounter_radps = blend(out->encounter_radps, measured_radps, TUNING_RATE * share);
    }
}

/* There are two notches in series. Their width grows with frequency, so that the lag that they add to the loop is the
 * same in every sea. It shrinks with speed: the loop is quicker then, and has less lag to spare. */
void pm_notch_waves(pm_control *control, const pm_control_inputs *in, double signals[PM_SIGNALS]) {
    const pm_extended_config *config = &in->config->extended;
    pm_wave_filter *state = &control->extended.waves;
    const double seaway = control->signals.seaway;
    if (seaway == 0) {
        for (int i = 0; i < PM_PATH_SLOPE; i++) {
            state->notch[0][i] = state->notch[1][i] =
                (pm_resonator){.low = signals[i]}; /* so as to start with no transient */
        }
        return;
    }
    const double radps = control->signals.encounter_radps, slowest_mps = config->speed_mps[0];
    const double narrowing = sqrt(slowest_mps / larger(control->extended.water_mps, slowest_mps));
    const coefficients notch = tune_filter(radps, narrowing * config->notch_lag_s * radps, in->vehicle->period_s);
    for (int i = 0; i < PM_PATH_SLOPE; i++) {
        const double once = signals[i] - notch.width * step_filter(&state->notch[0][i], notch, signals[i]).band;
        const double twice = once - notch.width * step_filter(&state->notch[1][i], notch, once).band;
        signals[i] = blend(signals[i], twice, seaway);
    }
}
