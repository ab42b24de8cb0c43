/* What the kernel's files share with each other and with nobody else. */
#ifndef PLANESMAN_INTERNAL_H
#define PLANESMAN_INTERNAL_H

#include "navigator.h"
#include "planesman.h"
#include "vector.h"

/* The vehicle as the virtual target sees it. */
typedef struct {
    pm_target target;
    axes body;
    vec velocity;    /* what guidance steers, in world axes */
    vec offset;      /* p_T */
    vec drift;       /* the velocity in T */
    double pace_mps; /* gamma dot */
} pm_geometry;

/* guidance.c */
void pm_locate(const pm_kernel *kernel, pm_geometry *geometry);
void pm_rate_command(const pm_guidance_config *config, const pm_geometry *geometry, double rates[2]);
void pm_advance_target(pm_kernel *kernel, const pm_geometry *geometry);

/* paper.c and extended.c: a step returns 0, and leaves the planes alone, if its demand was not finite. */
void pm_paper_start(pm_kernel *kernel);
int pm_paper_step(pm_kernel *kernel, const pm_geometry *geometry);
void pm_extended_start(pm_kernel *kernel);
int pm_extended_step(pm_kernel *kernel, const pm_geometry *geometry);

/* waves.c */
void pm_track_waves(pm_kernel *kernel, double sway_mps2, double heave_mps2);
void pm_remove_waves(pm_kernel *kernel, double signals[PM_SIGNALS]);

/* jam.c */
void pm_watch_planes(pm_kernel *kernel, const double signals[PM_SIGNALS], double filter_share);
void pm_reallocate(pm_kernel *kernel);

/* planes.c */
void pm_move_planes(pm_kernel *kernel);

/* vertical.c */
void pm_vertical_reset(pm_kernel *kernel);
void pm_track_vertical(pm_kernel *kernel, const axes *body, double model_sink_mps);

/* health.c */
pm_sensor_health pm_unheard(void);
int pm_hear(pm_kernel *kernel, pm_sensor_health *health, pm_stamp *stamp, double signature);
int pm_plausible(pm_sensor_health *health, double miss_square, double variance, double gate, int widen);

/* hazards.c, modes.c */
uint32_t pm_detect_hazards(pm_kernel *kernel, int missed);
void pm_supervise(pm_kernel *kernel, uint32_t onsets);

static inline uint32_t pm_bit(int hazard) { return (uint32_t)1 << hazard; }
static inline int pm_under_way(int mode) { return mode != PM_MODE_DISARMED && mode != PM_MODE_STOP; }
static inline vec pm_water_velocity(const pm_estimate *estimate) {
    return sub(vec_of(estimate->velocity_mps), (vec){estimate->current_mps[0], estimate->current_mps[1], 0});
}

#endif
