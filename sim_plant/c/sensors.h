/* The plant's sensors, and their readings. */
#ifndef PLANESMAN_SENSORS_H
#define PLANESMAN_SENSORS_H

#include "queue.h"

typedef enum { SP_IMU, SP_DVL, SP_DEPTH, SP_FIX, SP_SENSORS } sp_sensor_id;

/* IMU: quaternion, then rates. DVL: velocity, then altitude. Depth: depth. Fix: north, east. */
typedef struct {
    int64_t taken_ns, due_ns;
    double value[7];
    int32_t valid;
} sp_reading;

typedef struct {
    int64_t period_ns; /* 0: not fitted */
    int64_t age_ns;    /* from measuring to delivering */
    double rotation[4], lever_m[3];
    int32_t in_world_axes; /* a DVL that reports north, east and down, as an autopilot does */
    /* IMU: angles, then rates. The others as in their readings. */
    double noise[6], bias[6];
    double resolution, scale_error, range_m;
    int32_t silent, frozen, invalid;
    uint64_t random;
    int64_t next_ns;
    sp_reading last;
    sp_queue queue;
    sp_reading readings[SP_QUEUE];
} sp_sensor;

#endif
