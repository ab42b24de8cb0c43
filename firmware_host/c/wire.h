/* The codecs on the latency path, from an IMU packet to the command that answers it. All other codecs are Python.
 *
 * Nothing here allocates memory or keeps a global.
 * Like the recordings, it assumes a little-endian processor. */
#ifndef PLANESMAN_WIRE_H
#define PLANESMAN_WIRE_H

#include "planesman.h"

#include <stdbool.h>
#include <stdint.h>

/* IMU readings, on their way to the kernel. */

/* One decoded IMU packet. */
typedef struct {
    double quaternion[4]; /* w first; sensor axes to NED */
    double rate_radps[3], acceleration_mps2[3];
    double device_time_s; /* NaN if the packet has no time stamp */
    int32_t valid;
} fw_imu;

/* The estimated relation between a device's clock and ours. USB delivers packets in bursts, so the device's time
 * stamps give better intervals than arrival times do. All zeros is the state before the first packet. */
typedef struct {
    double offset_s;      /* our time minus the device's, for the fastest packet seen, allowing for drift */
    double last_device_s; /* the last packet's time stamp */
    double last_timely_s; /* when the last packet that was not delayed arrived */
    int32_t initialised;
} fw_clock;

/* The kernel that an IMU feeds, and the estimate of that IMU's clock. */
typedef struct {
    pm_kernel *kernel;
    fw_clock clock;
} fw_imu_feed;

/* Update the clock estimate with one packet, and return when that packet was measured, on our clock.
 * If `device_s` is NaN, return the arrival time. */
double fw_measurement_time(fw_clock *clock, double arrived_s, double device_s);

/* Feed the kernel an IMU packet that arrived at `now_ns`, stamped with its estimated measurement time. */
void fw_feed_imu(fw_imu_feed *feed, const fw_imu *imu, int64_t now_ns);

/* Set the packet's quaternion from Euler angles in radians. */
void fw_set_attitude_from_euler(fw_imu *imu, double roll, double pitch, double yaw);

/* Commands as servo pulses. */

enum { FW_MAX_OUTPUTS = 24 };

/* The linear map from each output's command to its pulse width: trim + slope * value. */
typedef struct {
    int32_t count;                       /* of outputs */
    const double *value[FW_MAX_OUTPUTS]; /* each points into the kernel's command, or into `neutral_command` */
    double trim[FW_MAX_OUTPUTS], slope[FW_MAX_OUTPUTS];
    uint16_t width[FW_MAX_OUTPUTS]; /* as last computed */
    pm_command neutral_command;
} fw_pulse_converter;

/* Set `width` from the current commands, rounded and limited. A command that is not finite gives the neutral width. */
void fw_compute_pulse_widths(fw_pulse_converter *converter);

/* VectorNav's binary packets. */

/* The layout of the packets that start with one header. */
typedef struct {
    uint8_t header[14];
    int32_t header_size, size;                            /* in bytes; `size` is the whole packet's */
    int32_t time, euler, quaternion, rate, force, status; /* the offset of each field, or 0 if it is absent */
    int32_t is_ins;                                       /* whether the device is a VN-200 or a VN-300 */
} fw_vectornav_layout;

/* Return whether a status word says that the attitude and rates are valid. */
int fw_vectornav_status_ok(int is_ins, int64_t status);

/* Decode `packet`, which must have the layout's size, into `imu`.
 * Return whether its CRC is right and its values are finite. */
int fw_vectornav_decode(const fw_vectornav_layout *layout, const uint8_t *packet, fw_imu *imu);

/* Feed `data` to the kernel if it is exactly one intact packet of this layout, with attitude and rates.
 * Return whether it was fed. `layout` may be null, and then nothing is fed. */
bool fw_vectornav_feed(fw_imu_feed *feed, const fw_vectornav_layout *layout, const uint8_t *data, int size,
                       int64_t now_ns);

/* Pololu's Maestro. */

/* Command bytes. FW_ADDRESSED starts a command that names its device. */
enum { FW_SET_TARGET = 0x84, FW_SET_TARGETS = 0x9F, FW_GET_ERRORS = 0xA1, FW_ADDRESSED = 0xAA };

/* One board's settings, and the buffer that its commands are encoded into. */
typedef struct {
    int32_t count;          /* of channels */
    int32_t device_number;  /* negative for the compact protocol */
    int32_t crc;            /* 1 if each command ends with a CRC byte, else 0 */
    int32_t in_one_command; /* whether one FW_SET_TARGETS sets all the channels */
    uint8_t channel[FW_MAX_OUTPUTS];
    uint8_t bytes[7 * FW_MAX_OUTPUTS];
} fw_maestro;

/* Return the Maestro's 7-bit CRC of `data`. */
uint8_t fw_crc7(const uint8_t *data, int size);

/* Write to `bytes` the commands that set the channels to these pulse widths, and return their size. */
int fw_maestro_encode_targets(fw_maestro *board, const uint16_t *quarter_us);

/* Compute the converter's pulse widths, write the commands that set them to `bytes`, and return their size. */
int fw_maestro_encode_pulses(fw_maestro *board, fw_pulse_converter *converter);

/* Write to `bytes` the command that asks for the error register, and return its size. */
int fw_maestro_encode_get_errors(fw_maestro *board);

/* MAVLink's frames. */

/* What fw_mavlink_frame_size returns when it has no size to give. */
enum { FW_NEED_MORE = 0, FW_NOT_A_FRAME = -1 };

/* A frame's message id, its sender, and the offsets between which its payload lies. */
typedef struct {
    uint32_t id;
    int32_t system, component, payload_start, payload_end;
} fw_mavlink_header;

/* One sender's next sequence number and address, and the buffer that its frames are packed into. */
typedef struct {
    uint8_t sequence, system, component;
    uint8_t frame[267];
} fw_mavlink_sender;

/* The feed of one autopilot's ATTITUDE messages to the kernel. */
typedef struct {
    fw_imu_feed feed;
    int32_t system, component;
    uint32_t boot_ms; /* the last message's time stamp */
    uint32_t count;   /* of messages fed since the caller last reset it */
} fw_attitude_feed;

/* A message that is the same each time, except for a pulse width at each `offset` in its payload. */
typedef struct {
    uint32_t id;
    uint8_t crc_extra, size, offset[FW_MAX_OUTPUTS], payload[255];
} fw_pulse_message;

/* Return the size of the frame that starts at `data[start]`, or FW_NEED_MORE or FW_NOT_A_FRAME.
 * `size` is the length of all of `data`. */
int fw_mavlink_frame_size(const uint8_t *data, int64_t start, int64_t size);

/* Return the header of a complete frame. */
fw_mavlink_header fw_mavlink_read_header(const uint8_t *frame);

/* Return whether a complete frame's CRC is right. `crc_extra` is its message type's CRC seed. */
int fw_mavlink_crc_ok(const uint8_t *frame, int payload_end, uint8_t crc_extra);

/* Feed the kernel the ATTITUDE message in `data`, and return the size of its frame.
 * Do nothing and return 0 unless `data` is a series of complete frames, exactly one of which is an ATTITUDE from this
 * autopilot, and that one is intact and no older than the last. */
int fw_mavlink_feed_attitude(fw_attitude_feed *attitudes, const uint8_t *data, int size, int64_t now_ns);

/* Pack `payload` as a MAVLink 2 frame in the sender's `frame`, and return the frame's size. */
int fw_mavlink_pack(fw_mavlink_sender *sender, uint32_t id, uint8_t crc_extra, const uint8_t *payload, uint8_t size);

/* Compute the converter's pulse widths, write them into `message`, and pack it as fw_mavlink_pack does. */
int fw_mavlink_pack_pulses(fw_mavlink_sender *sender, fw_pulse_message *message, fw_pulse_converter *converter);

#endif
