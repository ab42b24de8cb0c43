/* The newest reading of each sensor, in the sensor's own axes. */
#ifndef PLANESMAN_INPUTS_H
#define PLANESMAN_INPUTS_H

#include <stdint.h>

typedef enum {
    PM_FRAME_BODY,
    PM_FRAME_LEVELLED, /* pitch and roll already removed */
    PM_FRAME_NED
} pm_frame;

typedef struct {
    double time_s; /* when it was measured */
    int32_t fresh;
    int32_t valid;
} pm_stamp;

typedef struct {
    pm_stamp imu;
    double attitude[4], rate_radps[3];
    pm_stamp dvl;
    double velocity_mps[3];
    int32_t velocity_frame;
    pm_stamp range;
    double altitude_m;
    pm_stamp depth;
    double depth_m;
    pm_stamp fix;
    double fix_m[2], fix_error_m;
    int32_t leak;
    int32_t actuators_ready;
} pm_inputs;

#endif
