/* VectorNav's binary packets. */
#include "wire.h"

#include <math.h>
#include <string.h>

enum { NOT_TRACKING = 0x3, GYRO_SATURATED = 0x4 };                   /* a VN-100's status */
enum { INS_MODE = 0x3, INS_INITIALISING = 0, INS_IMU_ERROR = 0x10 }; /* a VN-200's or a VN-300's */
static const double DEGREE = 3.14159265358979323846 / 180;

/* Under water an INS has lost GNSS, and its attitude is still good. */
int fw_vectornav_trusts(int ins, int64_t status) {
    return ins ? (status & INS_MODE) != INS_INITIALISING && !(status & INS_IMU_ERROR)
               : (status & NOT_TRACKING) != NOT_TRACKING && !(status & GYRO_SATURATED);
}

/* CRC-16/XMODEM, a byte at a time. Over a packet and its CRC, it is zero. */
static uint16_t crc_of(const uint8_t *data, int size) {
    uint16_t crc = 0;
    for (int i = 0; i < size; i++) {
        unsigned folded = crc >> 8 ^ data[i];
        folded ^= folded >> 4;
        crc = (uint16_t)(crc << 8 ^ folded << 12 ^ folded << 5 ^ folded);
    }
    return crc;
}

/* Returns their sum. A field that is absent is left as it was. */
static double read_floats(const uint8_t *packet, int place, int count, double *values) {
    double sum = 0;
    for (int i = 0; place && i < count; i++) {
        float value;
        memcpy(&value, packet + place + i * sizeof value, sizeof value);
        sum += values[i] = value;
    }
    return sum;
}

int fw_vectornav_read(const fw_vectornav *layout, const uint8_t *packet, fw_imu *imu) {
    double yaw_first_deg[3] = {0}, w_last[4] = {0};
    const double sum = read_floats(packet, layout->euler, 3, yaw_first_deg) +
                       read_floats(packet, layout->quaternion, 4, w_last) +
                       read_floats(packet, layout->rate, 3, imu->rate_radps) +
                       read_floats(packet, layout->force, 3, imu->acceleration_mps2);
    if (crc_of(packet + 1, layout->size - 1) || !isfinite(sum)) {
        return 0;
    }
    if (layout->quaternion) {
        imu->quaternion[0] = w_last[3];
        memcpy(imu->quaternion + 1, w_last, 3 * sizeof(double));
    } else {
        fw_set_euler(imu, DEGREE * yaw_first_deg[2], DEGREE * yaw_first_deg[1], DEGREE * yaw_first_deg[0]);
    }
    imu->device_time_s = NAN;
    if (layout->time) {
        uint64_t time_ns;
        memcpy(&time_ns, packet + layout->time, sizeof time_ns);
        imu->device_time_s = (double)time_ns / 1e9;
    }
    imu->valid = !layout->status || fw_vectornav_trusts(layout->ins, packet[layout->status]);
    return 1;
}

bool fw_vectornav_feed(fw_feed *feed, const fw_vectornav *layout, const uint8_t *data, int size, int64_t now_ns) {
    fw_imu imu;
    const int usable = layout && layout->rate && (layout->quaternion || layout->euler);
    if (!usable || size != layout->size || memcmp(data, layout->header, (size_t)layout->header_size) ||
        !fw_vectornav_read(layout, data, &imu)) {
        return 0;
    }
    fw_feed_imu(feed, &imu, now_ns);
    return 1;
}
