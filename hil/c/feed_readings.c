/* Passes the plant's sensor readings straight to the kernel, in place of the link and the codecs. */
#include "closed_loop.h"

/* As on a real link, readings from the IMU, the DVL and an acoustic fix carry the time of measurement.
 * The others are stamped with their time of arrival. */
void cl_feed_readings(const cl_loop *loop, pm_kernel *kernel, sp_plant *plant) {
    const sp_reading *reading;
    while ((reading = sp_take_reading(plant, SP_IMU))) {
        const double *value = reading->value;
        pm_feed_imu(kernel, 1e-9 * (double)reading->taken_ns, reading->valid, value[0], value[1], value[2], value[3],
                    value[4], value[5], value[6]);
    }
    while ((reading = sp_take_reading(plant, SP_DVL))) {
        pm_feed_dvl(kernel, 1e-9 * (double)reading->taken_ns, reading->valid, PM_FRAME_BODY, reading->value[0],
                    reading->value[1], reading->value[2]);
        if (reading->valid) {
            pm_feed_altitude(kernel, 1e-9 * (double)reading->taken_ns, reading->value[3]);
        }
    }
    while ((reading = sp_take_reading(plant, SP_DEPTH))) {
        pm_feed_depth(kernel, 1e-9 * (double)reading->due_ns, reading->valid, reading->value[0]);
    }
    while ((reading = sp_take_reading(plant, SP_FIX))) {
        const int64_t time_ns = plant->sensors[SP_FIX].surface_only ? reading->due_ns : reading->taken_ns;
        pm_feed_fix(kernel, 1e-9 * (double)time_ns, reading->value[0], reading->value[1],
                    reading->valid ? loop->fix_error_m : 0);
    }
}
