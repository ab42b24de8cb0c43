/* Commands as servo pulses. */
#include "wire.h"

static const double WIDEST = 1 << 14;

void fw_measure(fw_meter *meter) {
    for (int i = 0; i < meter->count; i++) {
        /* The kernel has limited the value. If it were wrong all the same, neutral is the safe pulse. */
        const double width = meter->trim[i] + 0.5 + meter->slope[i] * *meter->value[i];
        meter->width[i] = (uint16_t)(width >= 0 && width < WIDEST ? width : meter->trim[i] + 0.5);
    }
}
