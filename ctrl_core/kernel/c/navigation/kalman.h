/* A Kalman filter for one axis.
 *
 *     d value/dt = input rate + fast + slow,    d fast/dt = -decay fast + noise,    d slow/dt = noise
 *
 * For depth the input rate is the motion model's, `fast` is the model's error and `slow` the vertical current. For
 * attitude it is the gyro's, and `slow` is the gyro's bias, negated. The axes are filtered separately: a slender
 * vehicle turns too slowly for the correlation between their errors to be of use. */
#ifndef PLANESMAN_NAVIGATION_KALMAN_H
#define PLANESMAN_NAVIGATION_KALMAN_H

#include "navigation.h"

/* Predicts over `dt`. `increment` is the input rate's integral, and `keep` the share of the fast error that remains. */
static inline void axis_predict(pm_axis *a, const pm_axis_noise *noise, double increment, double dt, double keep) {
    const double vf = a->vf + dt * (a->ff + a->fs), vs = a->vs + dt * (a->fs + a->ss);
    a->value += increment + dt * (a->fast + a->slow);
    a->fast *= keep;
    a->vv += dt * (a->vf + a->vs + vf + vs + noise->value);
    a->vf = keep * vf;
    a->vs = vs;
    a->ff = keep * keep * a->ff + dt * noise->fast;
    a->fs *= keep;
    a->ss += dt * noise->slow;
}

/* Applies a scalar update. `v`, `f` and `s` are the covariances of the three states with the measurement. */
static inline void axis_update(pm_axis *a, double v, double f, double s, double innovation, double variance) {
    const double weight = 1 / variance, kv = v * weight, kf = f * weight, ks = s * weight;
    a->value += kv * innovation;
    a->fast += kf * innovation;
    a->slow += ks * innovation;
    a->vv -= kv * v;
    a->vf -= kv * f;
    a->vs -= kv * s;
    a->ff -= kf * f;
    a->fs -= kf * s;
    a->ss -= ks * s;
}

/* Returns the estimated correction to the input rate. */
static inline double axis_rate(const pm_axis *a) { return a->fast + a->slow; }

/* Returns the variance of that correction. */
static inline double axis_rate_variance(const pm_axis *a) { return a->ff + 2 * a->fs + a->ss; }

/* Applies a measurement of the value, whose noise has the variance `noise`. */
static inline void axis_measure_value(pm_axis *a, double innovation, double noise) {
    axis_update(a, a->vv, a->vf, a->vs, innovation, a->vv + noise);
}

/* Applies a measurement of the rate, whose noise has the variance `noise`. */
static inline void axis_measure_rate(pm_axis *a, double innovation, double noise) {
    axis_update(a, a->vf + a->vs, a->ff + a->fs, a->fs + a->ss, innovation, axis_rate_variance(a) + noise);
}

#endif
