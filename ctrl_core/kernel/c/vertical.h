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
    double read_m;         /* the last reading that was used, at the centre of gravity and less `offset_m` */
    double miss_m;         /* how far that was from the estimate */
    double used_s, unheard_s;
    double offset_m;       /* a step that the sensor has taken, and the vehicle has not */
    /* The check for a blocked port: a depth reckoned without the sensor, and drawn towards it at a limited rate. */
    double reckoned_m, gap_m, drawn_m, drawing_mps, trim_mps, proved_share;
    double blocked_at_m;
    int32_t blocked, run;
    /* For the supervisor. */
    int32_t trusted; /* the depth sensor is sound */
    int32_t sensed;  /* it or the DVL, at least, sees the depth change */
    double best_m, mean_m, doubt_m, trend_mps;
    double heave_m; /* how far the waves move `best_m` from `mean_m` */
    double range_s, altitude_rate_mps;
} pm_vertical_state;

#endif
