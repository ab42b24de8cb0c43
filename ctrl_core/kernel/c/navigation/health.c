/* Sensor health: finds frozen sensors, and rejects outliers. */
#include "internal.h"

/* The share of each reading in the running means. */
static const double AVERAGING_SHARE = 0.05;
/* White noise reverses its direction at two readings in three. A quiet sensor on a moving vehicle does not. */
static const double WHITE_NOISE_REVERSALS = 2.0 / 3;
/* A sensor whose noisiness is above this cannot repeat itself by chance. */
static const double NOISY = 0.7;
static const int MAX_REPEATS = 1000;
/* A smaller change may be only rounding. */
static const double MIN_CHANGE = 1e-9;
static const double GATE_SIGMAS = 5;

pm_sensor_health pm_health_initial(void) {
    return (pm_sensor_health){.received_s = -INFINITY, .accepted_s = -INFINITY, .signature = NAN};
}

/* A sensor is frozen when it repeats itself for a while although it used to be noisy, or although the vehicle has
 * moved. A quiet sensor on a still vehicle is neither. */
int pm_health_receive(pm_sensor_health *health, const pm_navigation_inputs *in, const pm_stamp *stamp,
                      double signature) {
    if (!stamp->fresh) {
        return 0;
    }
    health->received_s = stamp->time_s;
    if (!stamp->valid) {
        return 0;
    }
    const double now_s = in->clock->time_s;
    if (signature != health->signature) {
        const double change = signature - health->signature;
        const int reversed = !health->repeats && fabs(change) > MIN_CHANGE && change * health->change < 0;
        health->noisiness = blend(health->noisiness / (1 + health->repeats * AVERAGING_SHARE),
                                  reversed / WHITE_NOISE_REVERSALS, AVERAGING_SHARE);
        health->change = change;
        health->signature = signature;
        health->changed_s = now_s;
        health->expected_change = 0;
        health->repeats = health->frozen = 0;
        return 1;
    }
    health->repeats += health->repeats < MAX_REPEATS;
    health->frozen = now_s - health->changed_s >= in->config->frozen_s &&
                     (health->noisiness > NOISY || fabs(health->expected_change) > 1);
    return !health->frozen;
}

int pm_health_gate(pm_sensor_health *health, double innovation_square, double variance, double gate, int widen) {
    const double allowed = gate * gate + GATE_SIGMAS * GATE_SIGMAS * (variance + health->innovation_variance);
    const int inside = innovation_square <= allowed;
    if (inside || widen) {
        health->innovation_variance =
            blend(health->innovation_variance, smaller(innovation_square, allowed), AVERAGING_SHARE);
    }
    return inside;
}

int pm_health_is_good(const pm_sensor_health *health, double now_s, double timeout_s) {
    return now_s - health->accepted_s < timeout_s && !health->frozen;
}
