/* Time-stamping of IMU readings, and feeding them to the kernel. */
#include "wire.h"

#include <math.h>

static const double MAX_DRIFT = 1e-3;         /* the largest relative difference between the two clocks' rates */
static const double MAX_TIMELY_DELAY_S = 0.5; /* a packet that is no later than this counts as not delayed */
static const double CLOCK_STEP_AFTER_S = 10;  /* a delay that lasts this long is a step in the device's clock */

double fw_measurement_time(fw_clock *clock, double arrived_s, double device_s) {
    if (isnan(device_s)) {
        return arrived_s;
    }
    const double elapsed_s = device_s - clock->last_device_s, packet_offset_s = arrived_s - device_s;
    const int restarted = !clock->initialised || elapsed_s < 0 ||
                          (elapsed_s > 0 && arrived_s - clock->last_timely_s > CLOCK_STEP_AFTER_S);
    clock->offset_s += MAX_DRIFT * elapsed_s;
    if (restarted || packet_offset_s < clock->offset_s) {
        clock->offset_s = packet_offset_s;
    }
    if (packet_offset_s - clock->offset_s < MAX_TIMELY_DELAY_S) {
        clock->last_timely_s = arrived_s;
    }
    clock->last_device_s = device_s;
    clock->initialised = 1;
    return device_s + clock->offset_s;
}

void fw_feed_imu(fw_imu_feed *feed, const fw_imu *imu, int64_t now_ns) {
    const double *q = imu->quaternion, *rate = imu->rate_radps;
    const double time_s = fw_measurement_time(&feed->clock, (double)now_ns / 1e9, imu->device_time_s);
    pm_feed_imu(feed->kernel, time_s, imu->valid, q[0], q[1], q[2], q[3], rate[0], rate[1], rate[2]);
}

void fw_set_attitude_from_euler(fw_imu *imu, double roll, double pitch, double yaw) {
    const double cr = cos(roll / 2), cp = cos(pitch / 2), cy = cos(yaw / 2);
    const double sr = sin(roll / 2), sp = sin(pitch / 2), sy = sin(yaw / 2);
    imu->quaternion[0] = cr * cp * cy + sr * sp * sy;
    imu->quaternion[1] = sr * cp * cy - cr * sp * sy;
    imu->quaternion[2] = cr * sp * cy + sr * cp * sy;
    imu->quaternion[3] = cr * cp * sy - sr * sp * cy;
}
