/* Framing and packing of MAVLink 1 and 2, and the fast path for ATTITUDE. */
#include "wire.h"

#include <math.h>
#include <string.h>

enum { VERSION_1 = 0xFE, VERSION_2 = 0xFD, SIGNED = 0x01 };
enum { HEADER_1 = 6, HEADER_2 = 10, CRC = 2, SIGNATURE = 13 }; /* in bytes */
enum { ATTITUDE = 30, ATTITUDE_CRC_EXTRA = 39 };
static const float MAX_ANGLE_RAD = 10; /* an ATTITUDE with an angle this large is invalid */

/* Return a frame's CRC-16/MCRF4XX, taken over all but its first byte and then over its message type's seed. */
static uint16_t frame_crc(const uint8_t *frame, int payload_end, uint8_t crc_extra) {
    uint16_t crc = 0xFFFF;
    for (int i = 1; i <= payload_end; i++) {
        unsigned folded = (crc ^ (i < payload_end ? frame[i] : crc_extra)) & 0xFF;
        folded = (folded ^ folded << 4) & 0xFF;
        crc = (uint16_t)(crc >> 8 ^ folded << 8 ^ folded << 3 ^ folded >> 4);
    }
    return crc;
}

int fw_mavlink_frame_size(const uint8_t *data, int64_t start, int64_t size) {
    if (size - start < 3) {
        return FW_NEED_MORE;
    }
    const uint8_t version = data[start], length = data[start + 1], flags = data[start + 2];
    if (version == VERSION_1) {
        return HEADER_1 + length + CRC;
    }
    return version == VERSION_2 && flags <= SIGNED ? HEADER_2 + length + CRC + flags * SIGNATURE : FW_NOT_A_FRAME;
}

fw_mavlink_header fw_mavlink_read_header(const uint8_t *frame) {
    if (frame[0] == VERSION_1) {
        return (fw_mavlink_header){frame[5], frame[3], frame[4], HEADER_1, HEADER_1 + frame[1]};
    }
    const uint32_t id = (uint32_t)(frame[7] | frame[8] << 8 | frame[9] << 16);
    return (fw_mavlink_header){id, frame[5], frame[6], HEADER_2, HEADER_2 + frame[1]};
}

int fw_mavlink_crc_ok(const uint8_t *frame, int payload_end, uint8_t crc_extra) {
    return frame_crc(frame, payload_end, crc_extra) == (frame[payload_end] | frame[payload_end + 1] << 8);
}

/* Return the autopilot's ATTITUDE frame in `data`. Return NULL if there is not exactly one, if its CRC is wrong,
 * or if `data` holds anything but complete frames. */
static const uint8_t *find_single_attitude(const fw_attitude_feed *attitudes, const uint8_t *data, int size) {
    const uint8_t *found = NULL;
    for (int start = 0, length; start < size; start += length) {
        length = fw_mavlink_frame_size(data, start, size);
        if (length <= 0 || length > size - start) {
            return NULL;
        }
        const fw_mavlink_header header = fw_mavlink_read_header(data + start);
        if (header.id == ATTITUDE && header.system == attitudes->system && header.component == attitudes->component) {
            if (found || !fw_mavlink_crc_ok(data + start, header.payload_end, ATTITUDE_CRC_EXTRA)) {
                return NULL;
            }
            found = data + start;
        }
    }
    return found;
}

int fw_mavlink_feed_attitude(fw_attitude_feed *attitudes, const uint8_t *data, int size, int64_t now_ns) {
    const uint8_t *frame = find_single_attitude(attitudes, data, size);
    if (!frame) {
        return 0;
    }
    const fw_mavlink_header header = fw_mavlink_read_header(frame);
    struct {
        uint32_t boot_ms;
        float roll, pitch, yaw, p, q, r;
    } payload = {0}; /* senders trim trailing zeros */
    const size_t length = (size_t)(header.payload_end - header.payload_start);
    memcpy(&payload, frame + header.payload_start, length < sizeof payload ? length : sizeof payload);
    if (payload.boot_ms < attitudes->boot_ms) {
        return 0;
    }
    fw_imu imu = {
        .quaternion = {1},
        .rate_radps = {payload.p, payload.q, payload.r},
        .device_time_s = payload.boot_ms / 1e3,
    };
    imu.valid = fabsf(payload.roll) < MAX_ANGLE_RAD && fabsf(payload.pitch) < MAX_ANGLE_RAD &&
                fabsf(payload.yaw) < MAX_ANGLE_RAD;
    if (imu.valid) {
        fw_set_attitude_from_euler(&imu, payload.roll, payload.pitch, payload.yaw);
    }
    fw_feed_imu(&attitudes->feed, &imu, now_ns);
    attitudes->boot_ms = payload.boot_ms;
    attitudes->count++;
    return fw_mavlink_frame_size(data, frame - data, size);
}

int fw_mavlink_pack(fw_mavlink_sender *sender, uint32_t id, uint8_t crc_extra, const uint8_t *payload, uint8_t size) {
    while (size > 1 && !payload[size - 1]) {
        size--;
    }
    uint8_t *frame = sender->frame;
    const uint8_t header[HEADER_2] = {
        VERSION_2,       size, 0, 0, sender->sequence++, sender->system, sender->component, id & 0xFF, id >> 8 & 0xFF,
        id >> 16 & 0xFF,
    };
    memcpy(frame, header, HEADER_2);
    memcpy(frame + HEADER_2, payload, size);
    const uint16_t crc = frame_crc(frame, HEADER_2 + size, crc_extra);
    memcpy(frame + HEADER_2 + size, &crc, CRC);
    return HEADER_2 + size + CRC;
}

int fw_mavlink_pack_pulses(fw_mavlink_sender *sender, fw_pulse_message *message, fw_pulse_converter *converter) {
    fw_compute_pulse_widths(converter);
    for (int i = 0; i < converter->count; i++) {
        memcpy(message->payload + message->offset[i], &converter->width[i], sizeof converter->width[i]);
    }
    return fw_mavlink_pack(sender, message->id, message->crc_extra, message->payload, message->size);
}
