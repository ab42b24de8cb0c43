/* Commands as servo pulses. */
#include "wire.h"

#include <math.h>

/* A width of 0 would turn the output off, and a Maestro has 14 bits. */
static const double NARROWEST = 1, WIDEST = (1 << 14) - 1;

void fw_measure(fw_meter *meter) {
    for (int i = 0; i < meter->count; i++) {
        /* The kernel has limited the value. If it were no number all the same, neutral is the safe pulse. */
        const double value = isfinite(*meter->value[i]) ? *meter->value[i] : 0;
        const double width = meter->trim[i] + 0.5 + meter->slope[i] * value;
        meter->width[i] = (uint16_t)(width < NARROWEST ? NARROWEST : width > WIDEST ? WIDEST : width);
    }
}
