/* Hands the plant's readings to the kernel, in place of the wire and the codecs. */
#include "closed_loop.h"

/* As on the wire, the IMU, the DVL and an acoustic fix say when they measured. The others are taken as they arrive. */
void cl_deliver(const cl_loop *loop, pm_kernel *kernel, sp_plant *plant) {
    const sp_reading *r;
    while ((r = sp_take_reading(plant, SP_IMU))) {
        const double *v = r->value;
        pm_feed_imu(kernel, 1e-9 * (double)r->taken_ns, r->valid, v[0], v[1], v[2], v[3], v[4], v[5], v[6]);
    }
    while ((r = sp_take_reading(plant, SP_DVL))) {
        pm_feed_dvl(kernel, 1e-9 * (double)r->taken_ns, r->valid, PM_FRAME_BODY, r->value[0], r->value[1], r->value[2]);
        if (r->valid) {
            pm_feed_altitude(kernel, 1e-9 * (double)r->taken_ns, r->value[3]);
        }
    }
    while ((r = sp_take_reading(plant, SP_DEPTH))) {
        pm_feed_depth(kernel, 1e-9 * (double)r->due_ns, r->valid, r->value[0]);
    }
    while ((r = sp_take_reading(plant, SP_FIX))) {
        const int64_t time_ns = plant->sensors[SP_FIX].surface_only ? r->due_ns : r->taken_ns;
        pm_feed_fix(kernel, 1e-9 * (double)time_ns, r->value[0], r->value[1], r->valid ? loop->fix_error_m : 0);
    }
}
