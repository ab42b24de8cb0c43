/* Commands for Pololu's Maestro. Only a command byte has its top bit set. */
#include "wire.h"

uint8_t fw_crc7(const uint8_t *data, int size) {
    unsigned crc = 0;
    for (int i = 0; i < size; i++) {
        crc ^= data[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc & 1 ? crc ^ 0x91 : crc) >> 1;
        }
    }
    return (uint8_t)crc;
}

/* Each of these three writes at `place`, and returns the place after. */
static int open_command(fw_maestro *board, int place, uint8_t command) {
    if (board->device_number >= 0) {
        board->bytes[place++] = FW_ADDRESSED;
        board->bytes[place++] = (uint8_t)board->device_number;
        command &= 0x7F;
    }
    board->bytes[place] = command;
    return place + 1;
}

static int put_target(fw_maestro *board, int place, uint16_t quarter_us) {
    board->bytes[place] = quarter_us & 0x7F;
    board->bytes[place + 1] = quarter_us >> 7 & 0x7F;
    return place + 2;
}

static int close_command(fw_maestro *board, int place, int start) {
    if (board->crc) {
        board->bytes[place] = fw_crc7(board->bytes + start, place - start);
    }
    return place + board->crc;
}

int fw_maestro_targets(fw_maestro *board, const uint16_t *quarter_us) {
    int place = 0;
    if (board->in_one_command) {
        place = open_command(board, 0, FW_SET_TARGETS);
        board->bytes[place++] = (uint8_t)board->count;
        board->bytes[place++] = board->channel[0];
        for (int i = 0; i < board->count; i++) {
            place = put_target(board, place, quarter_us[i]);
        }
        return close_command(board, place, 0);
    }
    for (int i = 0; i < board->count; i++) {
        const int start = place;
        place = open_command(board, start, FW_SET_TARGET);
        board->bytes[place++] = board->channel[i];
        place = close_command(board, put_target(board, place, quarter_us[i]), start);
    }
    return place;
}

int fw_maestro_pulses(fw_maestro *board, fw_meter *meter) {
    fw_measure(meter);
    return fw_maestro_targets(board, meter->width);
}

int fw_maestro_get_errors(fw_maestro *board) { return close_command(board, open_command(board, 0, FW_GET_ERRORS), 0); }
