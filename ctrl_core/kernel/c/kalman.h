/* One axis of the Kalman filter.
 *
 *     d value/dt = told rate + fast + slow,    d fast/dt = -decay fast + noise,    d slow/dt = noise
 *
 * For position the told rate is the vehicle model's velocity, `fast` is the model's error and `slow`
 * the current. For attitude it is the gyro, and `slow` is its bias, negated. The axes are filtered
 * apart: a slender vehicle turns too slowly for their errors to correlate to any use. */
#ifndef PLANESMAN_KALMAN_H
#define PLANESMAN_KALMAN_H

#include "planesman.h"

static inline void axis_predict(pm_axis *a, const pm_axis_noise *noise, double told, double dt, double keep) {
    const double vf = a->vf + dt * (a->ff + a->fs), vs = a->vs + dt * (a->fs + a->ss);
    a->value += told + dt * (a->fast + a->slow);
    a->fast *= keep;
    a->vv += dt * (a->vf + a->vs + vf + vs + noise->value);
    a->vf = keep * vf;
    a->vs = vs;
    a->ff = keep * keep * a->ff + dt * noise->fast;
    a->fs *= keep;
    a->ss += dt * noise->slow;
}

/* A scalar update, given the covariance of each state with the measurement. */
static inline void axis_update(pm_axis *a, double v, double f, double s, double miss, double variance) {
    const double weight = 1 / variance, kv = v * weight, kf = f * weight, ks = s * weight;
    a->value += kv * miss;
    a->fast += kf * miss;
    a->slow += ks * miss;
    a->vv -= kv * v;
    a->vf -= kv * f;
    a->vs -= kv * s;
    a->ff -= kf * f;
    a->fs -= kf * s;
    a->ss -= ks * s;
}

static inline double axis_rate(const pm_axis *a) { return a->fast + a->slow; }
static inline double axis_rate_variance(const pm_axis *a) { return a->ff + 2 * a->fs + a->ss; }

static inline void axis_see_value(pm_axis *a, double miss, double noise) {
    axis_update(a, a->vv, a->vf, a->vs, miss, a->vv + noise);
}

static inline void axis_see_rate(pm_axis *a, double miss, double noise) {
    axis_update(a, a->vf + a->vs, a->ff + a->fs, a->fs + a->ss, miss, axis_rate_variance(a) + noise);
}

#endif
