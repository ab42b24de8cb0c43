/* The navigation filter. */
#ifndef PLANESMAN_NAVIGATION_H
#define PLANESMAN_NAVIGATION_H

#include "axis.h"
#include "health.h"
#include "planes.h"

#include <stdint.h>

enum { PM_HISTORY = 64 }; /* past states kept for late DVL pings */

typedef struct {
    double rotation[4]; /* sensor axes to body axes */
    double lever_m[3];  /* from the centre of gravity */
} pm_mount;

typedef struct {
    int32_t filter; /* 0 takes each measurement as it comes */
    double history_step_s;
    pm_mount imu, dvl, depth;
    double start_m[2];
    pm_axis_noise attitude_noise, motion_noise;
    double attitude_variance, gyro_bias_variance, dvl_variance, depth_variance;
    double attitude_gate_rad, dvl_gate_mps, depth_gate_m, fix_gate_m; /* nothing closer is an outlier */
    double rate_smoothing; /* share of each new gyro reading */
    double drift_per_m;
    double frozen_s;
    /* The model that it coasts on, as accelerations. */
    double thrust[3]; /* n^2, n u, u|u| with the drag */
    double surge_turn;
    double buoyancy_mps2; /* net, over the mass in surge */
    double sway[2];   /* u v, u r */
    double heave[2];  /* u w, u q */
    double sway_planes[PM_MAX_PLANES], heave_planes[PM_MAX_PLANES];
} pm_navigation_config;

typedef struct {
    double time_s;
    double attitude[4], rate_radps[3], model_velocity_mps[3];
} pm_past;

typedef struct {
    pm_axis angle[3], place[2];
    pm_sensor_health imu, dvl, fix;
    double gyro_radps[3];
    double last_plane_rad[PM_MAX_PLANES]; /* while the IMU repeats itself */
    double model_mps[3];          /* through the water, in body axes */
    double model_velocity_mps[3]; /* the same in world axes */
    double unaided_m;             /* distance run since the last fix */
    pm_past history[PM_HISTORY];
    uint32_t newest;
} pm_navigation_state;

#endif
