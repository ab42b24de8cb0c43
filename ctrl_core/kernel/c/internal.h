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

/* speed.c */
void pm_drive(pm_kernel *kernel);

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

/* afloat.c */
int pm_reads_surface(const pm_kernel *kernel);
int pm_near_surface(const pm_kernel *kernel);
double pm_depth_doubt_m(const pm_kernel *kernel);
int pm_may_be_afloat(const pm_kernel *kernel, const pm_attempt *attempt);
int pm_has_sunk_from(const pm_kernel *kernel, double depth_m, double since_s);

/* health.c */
pm_sensor_health pm_unheard(void);
int pm_hear(pm_kernel *kernel, pm_sensor_health *health, pm_stamp *stamp, double signature);
int pm_plausible(pm_sensor_health *health, double miss_square, double variance, double gate, int widen);

/* hazards.c, response.c, fence.c */
uint32_t pm_detect_hazards(pm_kernel *kernel, int missed);
int pm_steering_lost(pm_kernel *kernel, const axes *body);
double pm_defied_s(const pm_kernel *kernel);
int pm_no_headway(pm_kernel *kernel);
int pm_leaving_fence(pm_kernel *kernel);
double pm_room_m(const pm_kernel *kernel, vec place);

/* modes.c, ladder.c */
void pm_supervise(pm_kernel *kernel, uint32_t onsets);
void pm_enter(pm_kernel *kernel, int mode, int reason);
void pm_start_afresh(pm_kernel *kernel, int mode, int reason);
void pm_climb_ladder(pm_kernel *kernel, uint32_t onsets);
int pm_rung_of(int mode);
int pm_in_danger(const pm_kernel *kernel);

/* ride.c */
void pm_ride_waves(pm_kernel *kernel);

/* mission.c, contour.c */
const pm_leg *pm_present_leg(const pm_kernel *kernel);
double pm_speed_mps(const pm_kernel *kernel);
int pm_surfacing(const pm_kernel *kernel); /* for a step of the mission, and no failsafe */
void pm_begin_leg(pm_kernel *kernel, int index);
void pm_advance_mission(pm_kernel *kernel);
void pm_follow_floor(pm_kernel *kernel);
void pm_lower_target(const pm_kernel *kernel, pm_target *target);
double pm_contour_shortfall_m(const pm_kernel *kernel);

/* course.c */
void pm_take_up(pm_kernel *kernel);
void pm_turn_course(pm_kernel *kernel, quat turn);
void pm_choose_course(pm_kernel *kernel);
double pm_to_go_m(const pm_kernel *kernel);
double pm_circling_s(const pm_kernel *kernel);

static inline uint32_t pm_bit(int hazard) { return (uint32_t)1 << hazard; }
static inline int pm_in_service(int mode) { return mode != PM_MODE_DISARMED && mode != PM_MODE_READY; }
static inline int pm_under_way(int mode) {
    return mode == PM_MODE_FOLLOW || mode == PM_MODE_HOLD || mode == PM_MODE_SURFACE;
}
/* Before launch: where the dive will have begun. That is here, unless it is being resumed. */
static inline const double *pm_launch_point(const pm_kernel *kernel) {
    return kernel->config.resume.launched ? kernel->config.resume.launch_m : kernel->out.estimate.position_m;
}
/* The horizontal direction of `v`; north if it has none. */
static inline vec pm_level(vec v) {
    const double length = sqrt(v.x * v.x + v.y * v.y);
    return length > 0 ? (vec){v.x / length, v.y / length, 0} : (vec){1, 0, 0};
}
static inline vec pm_water_velocity(const pm_estimate *estimate) {
    return sub(vec_of(estimate->velocity_mps), (vec){estimate->current_mps[0], estimate->current_mps[1], 0});
}

/* Less what the waves do to a vehicle that rides them: its place, and its velocity over ground and through the water. */
static inline vec pm_own_place(const pm_kernel *kernel) {
    return sub(vec_of(kernel->out.estimate.position_m), vec_of(kernel->ride.wave_m));
}
static inline vec pm_own_track(const pm_kernel *kernel) {
    return sub(vec_of(kernel->out.estimate.velocity_mps), vec_of(kernel->ride.wave_mps));
}
static inline vec pm_own_velocity(const pm_kernel *kernel) {
    return sub(pm_water_velocity(&kernel->out.estimate), vec_of(kernel->ride.wave_mps));
}

#endif
