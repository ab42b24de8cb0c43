/* The planesman kernel: navigation, failsafes, guidance, L1 adaptation, autopilot and allocation.
 *
 * C11. No allocation, no globals, no clock, no I/O, and every loop is bounded by a constant.
 * SI units and radians. World axes are north-east-down; body axes are forward-starboard-down.
 * Quaternions are w first, body to world. Pairs of rates are (pitch, yaw).
 *
 * cffi reads this file and those that it includes as they stand, so they hold plain declarations only. */
#ifndef PLANESMAN_H
#define PLANESMAN_H

#include "extended.h"
#include "guidance.h"
#include "inputs.h"
#include "mission.h"
#include "navigation.h"
#include "outputs.h"
#include "paper.h"
#include "path.h"
#include "planes.h"
#include "supervisor.h"
#include "vertical.h"

/* Computed before the run, and never written by the kernel. */
typedef struct {
    double period_s; /* Ts */
    double speed_mps;
    int32_t extended;
    int32_t adaptation;
    pm_resume resume;
    pm_guidance_config guidance;
    pm_plane_config planes;
    pm_autopilot_config autopilot;
    pm_l1_config l1;
    pm_navigation_config navigation;
    pm_failsafe_config failsafes;
    pm_extended_config schedule;
} pm_config;

typedef struct {
    pm_inputs in;
    pm_alarms alarms;
    pm_outputs out;
    pm_path path;
    double step_s; /* since the last tick */
    int32_t started;
    int32_t law_running;
    int32_t law_failed;
    double demand_rad[PM_MAX_PLANES]; /* before any limit */
    double speed_trim;                /* of the shaft speed, as a share. It outlasts a stop. */
    double fade, fade_from_rad[PM_MAX_PLANES];
    pm_course course;
    pm_mission_state mission;
    pm_contour contour;
    pm_ride ride;
    pm_paper_state paper;
    pm_extended_state extended;
    pm_supervisor_state supervisor;
    pm_navigation_state navigation;
    pm_vertical_state vertical;
    pm_config config;
} pm_kernel;

/* Clears everything but `config` and `path`, which the caller has filled. */
void pm_reset(pm_kernel *kernel);

#include "feeds.h"

/* One whole tick: navigate, supervise, then the law. `missed` counts deadlines missed since the last.
 * Returns nonzero when the mode, its reason, the hazards or the step changed. */
int pm_tick(pm_kernel *kernel, double time_s, int missed);

/* The law alone, from `out.estimate` to `out.command`. Returns 0, and keeps the old state and
 * command, if anything was not finite. */
int pm_law(pm_kernel *kernel);

/* An operator's request. Returns the hazards that forbid it, or 0 if it was granted.
 * READY arms a disarmed vehicle; any other mode needs it armed, and is refused with every bit set. */
uint32_t pm_request(pm_kernel *kernel, int mode);

/* Blends from the present plane angles. Call it after changing `config` between ticks. */
void pm_soften(pm_kernel *kernel);

/* Follows another path from its start. The cells and the legs must outlive their use. */
void pm_set_path(pm_kernel *kernel, const pm_path_cell *cells, int count, const pm_leg *legs, int leg_count);

void pm_path_at(const pm_path *path, double distance_m, pm_target *target);

#endif
