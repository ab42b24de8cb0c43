/* Readings wait here for the next tick. A newer one replaces an older one. */
#include "internal.h"

static const double UNIT_TOLERANCE = 0.02;

/* A reading that is not finite is an invalid one. */
static pm_stamp stamp(double time_s, int valid, double sum) {
    return (pm_stamp){.time_s = time_s, .fresh = 1, .valid = valid && isfinite(sum * sum + time_s)};
}

void pm_feed_imu(pm_kernel *kernel, double time_s, int valid, double w, double x, double y, double z, double p,
                 double q, double r) {
    const quat attitude = {w, x, y, z};
    const vec rate = {p, q, r};
    kernel->in.imu = stamp(time_s, valid && fabs(quat_square(attitude) - 1) < UNIT_TOLERANCE, dot(rate, rate));
    quat_put(kernel->in.attitude, attitude);
    vec_put(kernel->in.rate_radps, rate);
}

void pm_feed_dvl(pm_kernel *kernel, double time_s, int valid, int frame, double x, double y, double z) {
    const vec velocity = {x, y, z};
    kernel->in.dvl = stamp(time_s, valid, dot(velocity, velocity));
    kernel->in.velocity_frame = frame;
    vec_put(kernel->in.velocity_mps, velocity);
}

void pm_feed_altitude(pm_kernel *kernel, double time_s, double altitude_m) {
    kernel->in.range = stamp(time_s, altitude_m > 0, altitude_m);
    kernel->in.altitude_m = altitude_m;
}

void pm_feed_depth(pm_kernel *kernel, double time_s, int valid, double depth_m) {
    kernel->in.depth = stamp(time_s, valid, depth_m);
    kernel->in.depth_m = depth_m;
}

void pm_feed_fix(pm_kernel *kernel, double time_s, double north_m, double east_m, double error_m) {
    kernel->in.fix = stamp(time_s, error_m > 0, fabs(north_m) + fabs(east_m) + error_m);
    kernel->in.fix_m[0] = north_m;
    kernel->in.fix_m[1] = east_m;
    kernel->in.fix_error_m = error_m;
}
