/* Depth and altitude. */
#ifndef PLANESMAN_VERTICAL_H
#define PLANESMAN_VERTICAL_H

#include "axis.h"
#include "health.h"

typedef struct {
    pm_axis axis;
    pm_sensor_health gauge;
    double model_sink_mps; /* what the vehicle's model says of the depth rate */
    double ping_sink_mps;  /* what the DVL alone says of it */
    double range_s, altitude_rate_mps;
} pm_vertical_state;

#endif
