/* MAVLink's frames, of versions 1 and 2. */
#include "wire.h"

#include <math.h>
#include <string.h>

enum { VERSION_1 = 0xFE, VERSION_2 = 0xFD, SIGNED = 0x01 };
enum { HEADER_1 = 6, HEADER_2 = 10, CRC = 2, SIGNATURE = 13 }; /* in bytes */
enum { ATTITUDE = 30, ATTITUDE_CRC_EXTRA = 39 };
static const float SANE_RAD = 10;

/* CRC-16/MCRF4XX, of all but the first byte and then of the message's own seed. */
static uint16_t crc_of(const uint8_t *frame, int payload_end, uint8_t crc_extra) {
    uint16_t crc = 0xFFFF;
    for (int i = 1; i <= payload_end; i++) {
        unsigned folded = (crc ^ (i < payload_end ? frame[i] : crc_extra)) & 0xFF;
        folded = (folded ^ folded << 4) & 0xFF;
        crc = (uint16_t)(crc >> 8 ^ folded << 8 ^ folded << 3 ^ folded >> 4);
    }
    return crc;
}

int fw_mavlink_size(const uint8_t *data, int64_t start, int64_t size) {
    if (size - start < 3) {
        return FW_NEED_MORE;
    }
    const uint8_t version = data[start], length = data[start + 1], flags = data[start + 2];
    if (version == VERSION_1) {
        return HEADER_1 + length + CRC;
    }
    return version == VERSION_2 && flags <= SIGNED ? HEADER_2 + length + CRC + flags * SIGNATURE : FW_NOT_A_FRAME;
}

fw_header fw_mavlink_header(const uint8_t *frame) {
    if (frame[0] == VERSION_1) {
        return (fw_header){frame[5], frame[3], frame[4], HEADER_1, HEADER_1 + frame[1]};
    }
    const uint32_t id = (uint32_t)(frame[7] | frame[8] << 8 | frame[9] << 16);
    return (fw_header){id, frame[5], frame[6], HEADER_2, HEADER_2 + frame[1]};
}

int fw_mavlink_intact(const uint8_t *frame, int payload_end, uint8_t crc_extra) {
    return crc_of(frame, payload_end, crc_extra) == (frame[payload_end] | frame[payload_end + 1] << 8);
}

static const uint8_t *only_attitude(const fw_attitudes *attitudes, const uint8_t *data, int size) {
    const uint8_t *found = NULL;
    for (int start = 0, length; start < size; start += length) {
        length = fw_mavlink_size(data, start, size);
        if (length <= 0 || length > size - start) {
            return NULL;
        }
        const fw_header header = fw_mavlink_header(data + start);
        if (header.id == ATTITUDE && header.system == attitudes->system && header.component == attitudes->component) {
            if (found || !fw_mavlink_intact(data + start, header.payload_end, ATTITUDE_CRC_EXTRA)) {
                return NULL;
            }
            found = data + start;
        }
    }
    return found;
}

int fw_mavlink_feed(fw_attitudes *attitudes, const uint8_t *data, int size, int64_t now_ns) {
    const uint8_t *frame = only_attitude(attitudes, data, size);
    if (!frame) {
        return 0;
    }
    const fw_header header = fw_mavlink_header(frame);
    struct {
        uint32_t boot_ms;
        float roll, pitch, yaw, p, q, r;
    } said = {0}; /* senders trim trailing zeros */
    const size_t length = (size_t)(header.payload_end - header.payload_start);
    memcpy(&said, frame + header.payload_start, length < sizeof said ? length : sizeof said);
    if (said.boot_ms < attitudes->boot_ms) {
        return 0;
    }
    fw_imu imu = {.quaternion = {1}, .rate_radps = {said.p, said.q, said.r}, .device_time_s = said.boot_ms / 1e3};
    imu.valid = fabsf(said.roll) < SANE_RAD && fabsf(said.pitch) < SANE_RAD && fabsf(said.yaw) < SANE_RAD;
    if (imu.valid) {
        fw_set_euler(&imu, said.roll, said.pitch, said.yaw);
    }
    fw_feed_imu(&attitudes->feed, &imu, now_ns);
    attitudes->boot_ms = said.boot_ms;
    attitudes->count++;
    return fw_mavlink_size(data, frame - data, size);
}

int fw_mavlink_pack(fw_sender *sender, uint32_t id, uint8_t crc_extra, const uint8_t *payload, uint8_t size) {
    while (size > 1 && !payload[size - 1]) {
        size--;
    }
    uint8_t *frame = sender->frame;
    const uint8_t header[HEADER_2] = {
        VERSION_2, size, 0, 0, sender->sequence++, sender->system, sender->component,
        id & 0xFF, id >> 8 & 0xFF, id >> 16 & 0xFF,
    };
    memcpy(frame, header, HEADER_2);
    memcpy(frame + HEADER_2, payload, size);
    const uint16_t crc = crc_of(frame, HEADER_2 + size, crc_extra);
    memcpy(frame + HEADER_2 + size, &crc, CRC);
    return HEADER_2 + size + CRC;
}

int fw_mavlink_pulses(fw_sender *sender, fw_pulse_message *message, fw_meter *meter) {
    fw_measure(meter);
    for (int i = 0; i < meter->count; i++) {
        memcpy(message->payload + message->place[i], &meter->width[i], sizeof meter->width[i]);
    }
    return fw_mavlink_pack(sender, message->id, message->crc_extra, message->payload, message->size);
}
