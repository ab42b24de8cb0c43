/* Decides which readings to believe. */
#include "internal.h"

static const double MEMORY = 0.05; /* share of each reading in the running averages */
static const double LIVELY = 0.7;
/* White noise turns back at two readings in three. A quiet sensor on a moving vehicle does not. */
static const double REVERSALS = 2.0 / 3;
static const int MAX_REPEATS = 1000;
static const double REAL_CHANGE = 1e-9;
static const double GATE_SIGMAS = 5;

pm_sensor_health pm_unheard(void) {
    return (pm_sensor_health){.heard_s = -INFINITY, .accepted_s = -INFINITY, .signature = NAN};
}

/* Takes a waiting reading, and returns whether it is worth using.
 * A sensor is frozen when it repeats itself for a while although it used to be noisy, or although the
 * vehicle has moved. A quiet sensor on a still vehicle is neither. */
int pm_hear(pm_kernel *kernel, pm_sensor_health *health, pm_stamp *stamp, double signature) {
    if (!stamp->fresh) {
        return 0;
    }
    stamp->fresh = 0;
    health->heard_s = stamp->time_s;
    if (!stamp->valid) {
        return 0;
    }
    const double now_s = kernel->out.status.time_s;
    if (signature != health->signature) {
        const double change = signature - health->signature;
        const int reversed = !health->repeated && fabs(change) > REAL_CHANGE && change * health->change < 0;
        health->liveliness = blend(health->liveliness / (1 + health->repeated * MEMORY), reversed / REVERSALS, MEMORY);
        health->change = change;
        health->signature = signature;
        health->changed_s = now_s;
        health->moved = 0;
        health->repeated = health->frozen = 0;
        return 1;
    }
    health->repeated += health->repeated < MAX_REPEATS;
    health->frozen = now_s - health->changed_s >= kernel->config.navigation.frozen_s &&
                     (health->liveliness > LIVELY || fabs(health->moved) > 1);
    return !health->frozen;
}

/* The outlier gate. It follows the recent scatter, so waves do not trip it. With `widen`, a run of
 * rejections opens it, for a sensor that is more likely right than the filter is. */
int pm_plausible(pm_sensor_health *health, double miss_square, double variance, double gate, int widen) {
    const double allowed = gate * gate + GATE_SIGMAS * GATE_SIGMAS * (variance + health->scatter);
    const int inside = miss_square <= allowed;
    if (inside || widen) {
        health->scatter = blend(health->scatter, smaller(miss_square, allowed), MEMORY);
    }
    return inside;
}
