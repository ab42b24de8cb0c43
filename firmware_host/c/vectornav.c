/* Decoding of VectorNav's binary packets. */
#include "wire.h"

#include <math.h>
#include <string.h>

enum { NOT_TRACKING = 0x3, GYRO_SATURATED = 0x4 };                   /* bits of a VN-100's status */
enum { INS_MODE = 0x3, INS_INITIALISING = 0, INS_IMU_ERROR = 0x10 }; /* of a VN-200's or a VN-300's */
static const double RAD_PER_DEG = 3.14159265358979323846 / 180;

/* Under water an INS has lost GNSS, and its attitude is still good. */
int fw_vectornav_status_ok(int is_ins, int64_t status) {
    return is_ins ? (status & INS_MODE) != INS_INITIALISING && !(status & INS_IMU_ERROR)
                  : (status & NOT_TRACKING) != NOT_TRACKING && !(status & GYRO_SATURATED);
}

/* Return the CRC-16/XMODEM of `data`. Over an intact packet and its CRC, it is zero. */
static uint16_t packet_crc(const uint8_t *data, int size) {
    uint16_t crc = 0;
    for (int i = 0; i < size; i++) {
        unsigned folded = crc >> 8 ^ data[i];
        folded ^= folded >> 4;
        crc = (uint16_t)(crc << 8 ^ folded << 12 ^ folded << 5 ^ folded);
    }
    return crc;
}

/* Read `count` floats at `offset` into `values`, and return their sum, which is finite only if they all are.
 * An offset of 0 means that the field is absent, and leaves `values` unchanged. */
static double read_floats(const uint8_t *packet, int offset, int count, double *values) {
    double sum = 0;
    for (int i = 0; offset && i < count; i++) {
        float value;
        memcpy(&value, packet + offset + i * sizeof value, sizeof value);
        sum += values[i] = value;
    }
    return sum;
}

int fw_vectornav_decode(const fw_vectornav_layout *layout, const uint8_t *packet, fw_imu *imu) {
    double ypr_deg[3] = {0}, xyzw[4] = {0};
    const double sum = read_floats(packet, layout->euler, 3, ypr_deg) +
                       read_floats(packet, layout->quaternion, 4, xyzw) +
                       read_floats(packet, layout->rate, 3, imu->rate_radps) +
                       read_floats(packet, layout->force, 3, imu->acceleration_mps2);
    if (packet_crc(packet + 1, layout->size - 1) || !isfinite(sum)) {
        return 0;
    }
    if (layout->quaternion) {
        imu->quaternion[0] = xyzw[3];
        memcpy(imu->quaternion + 1, xyzw, 3 * sizeof(double));
    } else {
        fw_set_attitude_from_euler(imu, RAD_PER_DEG * ypr_deg[2], RAD_PER_DEG * ypr_deg[1], RAD_PER_DEG * ypr_deg[0]);
    }
    imu->device_time_s = NAN;
    if (layout->time) {
        uint64_t time_ns;
        memcpy(&time_ns, packet + layout->time, sizeof time_ns);
        imu->device_time_s = (double)time_ns / 1e9;
    }
    imu->valid = !layout->status || fw_vectornav_status_ok(layout->is_ins, packet[layout->status]);
    return 1;
}

bool fw_vectornav_feed(fw_imu_feed *feed, const fw_vectornav_layout *layout, const uint8_t *data, int size,
                       int64_t now_ns) {
    fw_imu imu;
    const int usable = layout && layout->rate && (layout->quaternion || layout->euler);
    if (!usable || size != layout->size || memcmp(data, layout->header, (size_t)layout->header_size) != 0 ||
        !fw_vectornav_decode(layout, data, &imu)) {
        return 0;
    }
    fw_feed_imu(feed, &imu, now_ns);
    return 1;
}
