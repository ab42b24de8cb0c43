/* The codecs that lie between an IMU's packet and the command that answers it. The rest can wait, and are Python.
 *
 * Nothing here allocates or keeps a global. Like the recordings, it takes the processor to be little-endian.
 */
#ifndef PLANESMAN_WIRE_H
#define PLANESMAN_WIRE_H

#include "planesman.h"

#include <stdbool.h>
#include <stdint.h>

/* An IMU's readings, on their way to the kernel. */

typedef struct {
    double quaternion[4], rate_radps[3], acceleration_mps2[3];
    double device_time_s; /* NaN if it gives none */
    int32_t valid;
} fw_imu;

/* Arrival times bunch up behind USB; the device's own do not. All zeros is a clock not yet heard from. */
typedef struct {
    double offset_s, device_s, prompt_s;
    int32_t heard;
} fw_clock;

typedef struct {
    pm_kernel *kernel;
    fw_clock clock;
} fw_feed;

/* When a packet was measured, on our clock. */
double fw_measured_at(fw_clock *clock, double arrived_s, double device_s);
void fw_feed_imu(fw_feed *feed, const fw_imu *imu, int64_t now_ns);
void fw_set_euler(fw_imu *imu, double roll, double pitch, double yaw);

/* Commands as servo pulses. */

enum { FW_MAX_OUTPUTS = 24 };

typedef struct {
    int32_t count;
    const double *value[FW_MAX_OUTPUTS]; /* in the kernel's command, or in `idle` */
    double trim[FW_MAX_OUTPUTS], slope[FW_MAX_OUTPUTS];
    uint16_t width[FW_MAX_OUTPUTS]; /* as last measured */
    pm_command idle;
} fw_meter;

void fw_measure(fw_meter *meter);

/* VectorNav's binary packets. */

/* What packets with this header hold: the byte at which each field starts, or 0 if it is absent. */
typedef struct {
    uint8_t header[14];
    int32_t header_size, size;
    int32_t time, euler, quaternion, rate, force, status;
    int32_t ins;
} fw_vectornav;

int fw_vectornav_trusts(int ins, int64_t status);
/* `packet` must be of the layout's size. Returns whether it was intact. */
int fw_vectornav_read(const fw_vectornav *layout, const uint8_t *packet, fw_imu *imu);
/* Takes `data` if it is exactly one good packet of this layout, which may be null. Returns whether it did. */
bool fw_vectornav_feed(fw_feed *feed, const fw_vectornav *layout, const uint8_t *data, int size, int64_t now_ns);

/* Pololu's Maestro. */

enum { FW_SET_TARGET = 0x84, FW_SET_TARGETS = 0x9F, FW_GET_ERRORS = 0xA1, FW_ADDRESSED = 0xAA };

typedef struct {
    int32_t count;
    int32_t device_number; /* negative for the compact protocol */
    int32_t crc, in_one_command;
    uint8_t channel[FW_MAX_OUTPUTS];
    uint8_t bytes[7 * FW_MAX_OUTPUTS];
} fw_maestro;

uint8_t fw_crc7(const uint8_t *data, int size);
/* Each leaves its commands in `bytes`, and returns their size. */
int fw_maestro_targets(fw_maestro *board, const uint16_t *quarter_us);
int fw_maestro_pulses(fw_maestro *board, fw_meter *meter);
int fw_maestro_get_errors(fw_maestro *board);

/* MAVLink's frames. */

enum { FW_NEED_MORE = 0, FW_NOT_A_FRAME = -1 };

typedef struct {
    uint32_t id;
    int32_t system, component, payload_start, payload_end;
} fw_header;

typedef struct {
    uint8_t sequence, system, component;
    uint8_t frame[267];
} fw_sender;

/* One autopilot's ATTITUDE messages. */
typedef struct {
    fw_feed feed;
    int32_t system, component;
    uint32_t boot_ms, count;
} fw_attitudes;

/* A message that is the same each time, but for a pulse width at each `place` in its payload. */
typedef struct {
    uint32_t id;
    uint8_t crc_extra, size, place[FW_MAX_OUTPUTS], payload[255];
} fw_pulse_message;

/* The size of the frame that starts at `data[start]`, of `size` bytes in all. */
int fw_mavlink_size(const uint8_t *data, int64_t start, int64_t size);
/* These two are for a whole frame. */
fw_header fw_mavlink_header(const uint8_t *frame);
int fw_mavlink_intact(const uint8_t *frame, int payload_end, uint8_t crc_extra);
/* If `data` is whole frames with one good ATTITUDE of theirs, no older than the last, feeds that and returns its size.
 * Otherwise it does nothing, and returns 0. */
int fw_mavlink_feed(fw_attitudes *attitudes, const uint8_t *data, int size, int64_t now_ns);
/* Each leaves a version 2 frame in the sender's `frame`, and returns its size. */
int fw_mavlink_pack(fw_sender *sender, uint32_t id, uint8_t crc_extra, const uint8_t *payload, uint8_t size);
int fw_mavlink_pulses(fw_sender *sender, fw_pulse_message *message, fw_meter *meter);

#endif
