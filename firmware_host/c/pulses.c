/* Conversion of commands to servo pulse widths. */
#include "wire.h"

#include <math.h>

/* A width of 0 would turn the output off, and a Maestro's target has 14 bits. */
static const double MIN_WIDTH = 1, MAX_WIDTH = (1 << 14) - 1;

void fw_compute_pulse_widths(fw_pulse_converter *converter) {
    for (int i = 0; i < converter->count; i++) {
        /* The kernel has already limited the value. If it is still not finite, neutral is the safe pulse. */
        const double value = isfinite(*converter->value[i]) ? *converter->value[i] : 0;
        const double width = converter->trim[i] + 0.5 + converter->slope[i] * value;
        converter->width[i] = (uint16_t)(width < MIN_WIDTH ? MIN_WIDTH : width > MAX_WIDTH ? MAX_WIDTH : width);
    }
}
