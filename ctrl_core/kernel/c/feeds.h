/* How readings reach the kernel. Each `time_s` is when the reading was measured.
 * planesman.h includes this, once it has declared pm_kernel. */
#ifndef PLANESMAN_FEEDS_H
#define PLANESMAN_FEEDS_H

void pm_feed_imu(pm_kernel *kernel, double time_s, int valid, double w, double x, double y, double z,
                 double p, double q, double r);
void pm_feed_dvl(pm_kernel *kernel, double time_s, int valid, int frame, double x, double y, double z);
void pm_feed_altitude(pm_kernel *kernel, double time_s, double altitude_m);
void pm_feed_depth(pm_kernel *kernel, double time_s, int valid, double depth_m);
void pm_feed_fix(pm_kernel *kernel, double time_s, double north_m, double east_m, double error_m);

/* A tick of navigation alone, from the readings and `out.command` to `out.estimate`, for going over a log. */
void pm_navigate_alone(pm_kernel *kernel, double time_s);

#endif
