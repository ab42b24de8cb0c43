/* The numbers that kalman.h works on. */
#ifndef PLANESMAN_AXIS_H
#define PLANESMAN_AXIS_H

/* The noise that drives a pm_axis: variance gained per second. */
typedef struct {
    double value, fast, slow;
    double fast_decay; /* 1/s */
} pm_axis_noise;

/* One axis of the Kalman filter: a value, and the fast and slow errors in the rate that it is told. */
typedef struct {
    double value, fast, slow;
    double vv, vf, vs, ff, fs, ss; /* covariance */
} pm_axis;

#endif
