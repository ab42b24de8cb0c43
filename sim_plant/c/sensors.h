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
    double deviation_rad[2][2]; /* a compass's error: by the sine and cosine of the heading, then of twice it */
    double declination_rad;
    double miss_share;           /* of pings */
    double wild_share, wild_size; /* of depths and fixes */
    double wander_m, wander_keep; /* the error that one fix shares with the next */
    int32_t surface_only;         /* a GNSS receiver */
    double clearance_m;           /* its antenna is clear down to this immersion */
    int64_t acquire_ns, stale_ns; /* from surfacing to its first fix, and from diving to its last */
    int32_t silent, frozen, invalid, blocked;
    double wandered_m[2], sensed_m; /* the depth at the port, which a block holds */
    int64_t clear_ns, covered_ns;
    int32_t has_read;
    uint64_t random;
    int64_t next_ns;
    sp_reading last;
    sp_queue queue;
    sp_reading readings[SP_QUEUE];
} sp_sensor;

#endif
