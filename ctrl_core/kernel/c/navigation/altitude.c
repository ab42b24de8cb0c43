/* The altitude above the floor, from the DVL's range or an echo sounder's. */
#include "internal.h"

void pm_altitude_update(pm_navigation *nav, const pm_navigation_inputs *in, const axes *body) {
    const pm_stamp *range = &in->readings->range;
    pm_altitude_state *state = &nav->altitude;
    pm_estimate *estimate = &nav->estimate;
    /* A frozen DVL repeats its range too, and a vehicle that keeps an altitude by that range flies into the floor. */
    if (range->fresh && range->valid && !nav->dvl_health.frozen) {
        const double measured_m = in->readings->altitude_m + to_world(body, vec_of(in->config->dvl.lever_m)).z;
        if (isnan(estimate->altitude_m)) {
            state->rate_mps = 0;
        } else {
            const double gap_s = larger(range->time_s - state->time_s, 0), trend_s = in->config->trend_s;
            state->rate_mps = (trend_s * state->rate_mps + measured_m - estimate->altitude_m) / (trend_s + gap_s);
        }
        estimate->altitude_m = measured_m;
        state->time_s = range->time_s;
    } else if (in->clock->time_s - state->time_s > in->config->dvl_timeout_s) {
        estimate->altitude_m = NAN;
    }
}
