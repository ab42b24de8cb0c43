/* Control: turns guidance's target into a demand for the planes and the propeller. internal.h has the interface that
 * every control law implements. */
#ifndef PLANESMAN_CONTROL_H
#define PLANESMAN_CONTROL_H

#include "common.h"
#include "extended.h"
#include "guidance/guidance.h"
#include "navigation/navigation.h"
#include "paper.h"

typedef enum { PM_LAW_PAPER, PM_LAW_EXTENDED, PM_LAWS } pm_law_kind;

/* Only the chosen law's part needs to be filled. */
typedef struct {
    int32_t law;        /* a pm_law_kind */
    int32_t adaptation; /* 0 keeps the L1 estimate out of the demand */
    pm_paper_config paper;
    pm_extended_config extended;
} pm_control_config;

/* All that control reads. */
typedef struct {
    const pm_control_config *config;
    const pm_vehicle *vehicle;
    const pm_clock *clock;
    const pm_navigation *navigation;
    const pm_guidance_config *guidance_config;
    const pm_tracking *tracking;
    double set_speed_mps;
    int32_t steering_unanswered; /* a hard-over command is having no effect */
    /* From allocation: the last tick's commands in pm_control_step, and this tick's in pm_control_observe. */
    const pm_actuators *actuators;
} pm_control_inputs;

/* What a law asks for, before any limit. */
typedef struct {
    double plane_rad[PM_MAX_PLANES];
    double propeller_rps;
    int32_t jammed_plane; /* the plane that the law has found jammed, from 1; or 0 */
    double jam_angle_rad; /* the law takes that plane to stay at this angle */
} pm_demand;

/* A law's inner signals, for the recording. Pairs are (pitch, yaw). */
typedef struct {
    double rate_command_radps[2];   /* q_c and r_c, in body axes */
    double rate_desired_radps[2];   /* y_m */
    double rate_reference_radps[2]; /* u_ad */
    double l1_estimate[2];          /* after C(s): rad/s, or for the extended law rad/s^2 */
    double seaway;                  /* 0 in calm water, 1 with the wave filter fully in */
    double encounter_radps;         /* the frequency at which the vehicle meets the waves */
} pm_law_signals;

typedef struct {
    /* Results, for allocation and the caller. */
    int32_t running; /* the law has been started, and is steering */
    pm_demand demand;
    pm_law_signals signals;

    pm_paper_state paper;
    pm_extended_state extended;
} pm_control;

/* Puts control in its power-on state, with no law running. */
void pm_control_init(pm_control *control);

/* Runs the law for one tick, and starts it first if it is not running. Returns 0, and leaves the demand as it was, if
 * the new demand is not finite. */
int pm_control_step(pm_control *control, const pm_control_inputs *in);

/* Tells the law what was commanded after the limits. Call it after each step that succeeds, and after allocation. */
void pm_control_observe(pm_control *control, const pm_control_inputs *in);

/* Stops the law. The next step starts it again. */
void pm_control_stop(pm_control *control);

#endif
