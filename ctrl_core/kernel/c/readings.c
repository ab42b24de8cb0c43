/* Stores the readings for the next tick. */
#include "planesman.h"

/* How far the square of a quaternion's length may be from 1. */
static const double UNIT_TOLERANCE = 0.02;

/* Returns the stamp for a new reading. `sum` is of its values, and shows whether they are all finite. */
static pm_stamp stamp(double time_s, int valid, double sum) {
    return (pm_stamp){.time_s = time_s, .fresh = 1, .valid = valid && isfinite(sum * sum + time_s)};
}

void pm_feed_imu(pm_kernel *kernel, double time_s, int valid, double w, double x, double y, double z, double p,
                 double q, double r) {
    const quat attitude = {w, x, y, z};
    const vec rate = {p, q, r};
    kernel->readings.imu = stamp(time_s, valid && fabs(quat_square(attitude) - 1) < UNIT_TOLERANCE, dot(rate, rate));
    quat_put(kernel->readings.attitude, attitude);
    vec_put(kernel->readings.rate_radps, rate);
}

void pm_feed_dvl(pm_kernel *kernel, double time_s, int valid, int frame, double x, double y, double z) {
    const vec velocity = {x, y, z};
    kernel->readings.dvl = stamp(time_s, valid, dot(velocity, velocity));
    kernel->readings.velocity_frame = frame;
    vec_put(kernel->readings.velocity_mps, velocity);
}

void pm_feed_altitude(pm_kernel *kernel, double time_s, double altitude_m) {
    kernel->readings.range = stamp(time_s, altitude_m > 0, altitude_m);
    kernel->readings.altitude_m = altitude_m;
}

void pm_feed_depth(pm_kernel *kernel, double time_s, int valid, double depth_m) {
    kernel->readings.depth = stamp(time_s, valid, depth_m);
    kernel->readings.depth_m = depth_m;
}

void pm_feed_fix(pm_kernel *kernel, double time_s, double north_m, double east_m, double error_m) {
    kernel->readings.fix = stamp(time_s, error_m > 0, fabs(north_m) + fabs(east_m) + error_m);
    kernel->readings.fix_m[0] = north_m;
    kernel->readings.fix_m[1] = east_m;
    kernel->readings.fix_error_m = error_m;
}
