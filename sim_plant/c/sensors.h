/* The settings and state of the plant's sensors, and their readings. */
#ifndef PLANESMAN_SENSORS_H
#define PLANESMAN_SENSORS_H

#include "queue.h"

/* The index of each sensor. SP_SENSORS is their number. */
typedef enum { SP_IMU, SP_DVL, SP_DEPTH, SP_FIX, SP_SENSORS } sp_sensor_id;

/* One measurement by one sensor. */
typedef struct {
    int64_t taken_ns; /* when it was measured */
    int64_t due_ns;   /* when it is delivered */
    double value[7];  /* IMU: quaternion, then rates. DVL: velocity, then altitude. Depth: depth. Fix: north, east. */
    int32_t valid;
} sp_reading;

/* One sensor. Each kind of sensor uses only some of the members. */
typedef struct {
    /* Timing and mounting. */
    int64_t period_ns;     /* 0 if the sensor is not fitted */
    int64_t age_ns;        /* the latency from measurement to delivery */
    double rotation[4];    /* the quaternion from the sensor's axes to body axes */
    double lever_m[3];     /* the sensor's position in body axes */
    int32_t in_world_axes; /* a DVL that reports north, east and down, as an autopilot does */

    /* Errors. The IMU's channels are three angles and then three rates. The others' are as in their readings. */
    double noise[6]; /* the standard deviation of each channel's white noise */
    double bias[6];
    double resolution;              /* readings are rounded to a multiple of this; 0 for no rounding */
    double scale_error;             /* as a fraction of the true value */
    double range_m;                 /* the greatest altitude at which a DVL has bottom lock */
    double deviation_rad[2][2];     /* the coefficients of (sin h, cos h) and (sin 2h, cos 2h) at heading h */
    double declination_rad;         /* magnetic declination, positive east */
    double missed_ping_probability; /* the chance that a DVL ping is missed */
    double outlier_probability;     /* the chance that a depth, or a coordinate of a fix, is an outlier */
    double outlier_size_m;          /* an outlier's error is one to two times this */
    double wander_m;                /* the standard deviation of a fix's slowly changing error */
    double wander_correlation;      /* the correlation of that error from one fix to the next */

    /* GNSS reception. */
    int32_t surface_only; /* the fixes come from a GNSS receiver */
    double clearance_m;   /* the antenna is clear of the water until the vehicle's top is this deep */
    int64_t acquire_ns;   /* the time from surfacing to the first fix */
    int64_t stale_ns;     /* the time from diving to the last fix */

    /* Injected faults. */
    int32_t silent;  /* no readings are delivered */
    int32_t frozen;  /* the last reading is repeated */
    int32_t invalid; /* readings are flagged as invalid */
    int32_t blocked; /* the pressure port is blocked */

    /* State. */
    double wander_error_m[2];     /* the present slowly changing error, north and east */
    double port_depth_m;          /* the depth at the pressure port, which stays constant while the port is blocked */
    int64_t antenna_clear_ns;     /* how long the antenna has been clear, counted toward acquisition */
    int64_t antenna_submerged_ns; /* how long it has been under water */
    int32_t has_measured;         /* the sensor has taken at least one reading */
    uint64_t random;              /* the state of the sensor's random number generator */
    int64_t next_ns;              /* when the next reading is taken */
    sp_reading last;              /* the latest reading */
    sp_queue queue;               /* the indices of `readings` */
    sp_reading readings[SP_QUEUE_SIZE]; /* taken, and not yet delivered */
} sp_sensor;

#endif
