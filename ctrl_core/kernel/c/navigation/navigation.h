/* Navigation: estimates where the vehicle is and how it moves, and which sensors can be trusted. */
#ifndef PLANESMAN_NAVIGATION_H
#define PLANESMAN_NAVIGATION_H

#include "common.h"
#include "config.h"
#include "maths/maths.h"
#include "state.h"

/* The axes that a DVL gives its velocity in. */
typedef enum {
    PM_FRAME_BODY,
    PM_FRAME_LEVELLED, /* pitch and roll already removed */
    PM_FRAME_NED
} pm_frame;

typedef struct {
    double time_s; /* when it was measured */
    int32_t fresh; /* it has arrived since the last tick */
    int32_t valid;
} pm_stamp;

/* The newest reading of each sensor, in the sensor's own axes. */
typedef struct {
    pm_stamp imu;
    double attitude[4], rate_radps[3];
    pm_stamp dvl;
    double velocity_mps[3];
    int32_t velocity_frame; /* a pm_frame */
    pm_stamp range;
    double altitude_m;
    pm_stamp depth;
    double depth_m;
    pm_stamp fix;
    double fix_m[2], fix_error_m;
} pm_readings;

/* All that navigation reads. */
typedef struct {
    const pm_navigation_config *config;
    const pm_vehicle *vehicle;
    const pm_clock *clock;
    const pm_readings *readings;
    /* From the later parts, as the last tick left them. */
    const pm_actuators *actuators;
    double set_speed_mps;
    int32_t launched;          /* the vehicle has been under way */
    int32_t active;            /* it is armed, and has been told to start */
    int32_t under_way;         /* it is being driven and steered */
    int32_t law_running;       /* so a jump of the estimate would move the planes */
    int32_t steering_in_doubt; /* a hard-over command has had no effect for a while */
} pm_navigation_inputs;

/* Puts navigation in its power-on state. */
void pm_navigation_init(pm_navigation *nav, const pm_navigation_config *config);

/* Advances the estimate by one tick, and corrects it with the fresh readings. */
void pm_navigation_update(pm_navigation *nav, const pm_navigation_inputs *in);

/* Replaces the estimate with one from the caller's own navigation. */
void pm_navigation_set_estimate(pm_navigation *nav, const pm_estimate *estimate);

/* Returns whether all that the control law uses of an estimate is finite. */
int pm_estimate_is_finite(const pm_estimate *estimate);

/* Returns whether a healthy depth sensor says that the vehicle is at the surface. */
static inline int pm_depth_reads_surface(const pm_navigation *nav, const pm_vehicle *vehicle) {
    const pm_depth_status *depth = &nav->depth_status;
    return depth->trusted && nav->depth.agreeing > 0 && depth->best_m <= vehicle->surface_depth_m;
}

/* Returns whether the vehicle may be so near the surface that part of it is in the air. */
static inline int pm_near_surface(const pm_navigation *nav, const pm_vehicle *vehicle) {
    const double reach_m = vehicle->surface_depth_m + 3 * vehicle->awash_m;
    return nav->depth_status.best_m < reach_m + nav->depth_status.uncertainty_m;
}

/* Returns the estimated velocity through the water, in world axes. */
static inline vec pm_water_velocity(const pm_estimate *estimate) {
    return sub(vec_of(estimate->velocity_mps), horizontal_of(estimate->current_mps));
}

/* Returns the position, less the motion that the waves cause. */
static inline vec pm_wave_free_position(const pm_navigation *nav) {
    return sub(vec_of(nav->estimate.position_m), vec_of(nav->waves.position_m));
}

/* Returns the velocity over ground, less the motion that the waves cause. */
static inline vec pm_wave_free_ground_velocity(const pm_navigation *nav) {
    return sub(vec_of(nav->estimate.velocity_mps), vec_of(nav->waves.velocity_mps));
}

/* Returns the velocity through the water, less the motion that the waves cause. */
static inline vec pm_wave_free_water_velocity(const pm_navigation *nav) {
    return sub(pm_water_velocity(&nav->estimate), vec_of(nav->waves.velocity_mps));
}

#endif
