/* Encoding of commands for Pololu's Maestro. Only a command byte has its top bit set. */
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

/* Write a command byte at `offset`, after the device's address if it has one. Return the next free offset. */
static int begin_command(fw_maestro *board, int offset, uint8_t command) {
    if (board->device_number >= 0) {
        board->bytes[offset++] = FW_ADDRESSED;
        board->bytes[offset++] = (uint8_t)board->device_number;
        command &= 0x7F;
    }
    board->bytes[offset] = command;
    return offset + 1;
}

/* Write a pulse width at `offset` as two 7-bit bytes. Return the next free offset. */
static int write_target(fw_maestro *board, int offset, uint16_t quarter_us) {
    board->bytes[offset] = quarter_us & 0x7F;
    board->bytes[offset + 1] = quarter_us >> 7 & 0x7F;
    return offset + 2;
}

/* Write the CRC of the command that began at `start`, if the board uses one. Return the next free offset. */
static int end_command(fw_maestro *board, int offset, int start) {
    if (board->crc) {
        board->bytes[offset] = fw_crc7(board->bytes + start, offset - start);
    }
    return offset + board->crc;
}

int fw_maestro_encode_targets(fw_maestro *board, const uint16_t *quarter_us) {
    int offset = 0;
    if (board->in_one_command) {
        offset = begin_command(board, 0, FW_SET_TARGETS);
        board->bytes[offset++] = (uint8_t)board->count;
        board->bytes[offset++] = board->channel[0];
        for (int i = 0; i < board->count; i++) {
            offset = write_target(board, offset, quarter_us[i]);
        }
        return end_command(board, offset, 0);
    }
    for (int i = 0; i < board->count; i++) {
        const int start = offset;
        offset = begin_command(board, start, FW_SET_TARGET);
        board->bytes[offset++] = board->channel[i];
        offset = end_command(board, write_target(board, offset, quarter_us[i]), start);
    }
    return offset;
}

int fw_maestro_encode_pulses(fw_maestro *board, fw_pulse_converter *converter) {
    fw_compute_pulse_widths(converter);
    return fw_maestro_encode_targets(board, converter->width);
}

int fw_maestro_encode_get_errors(fw_maestro *board) {
    return end_command(board, begin_command(board, 0, FW_GET_ERRORS), 0);
}
