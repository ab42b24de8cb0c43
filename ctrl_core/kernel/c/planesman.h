/* The planesman kernel: everything between the sensors' readings and the actuators' commands.
 *
 *     navigation -> supervisor -> guidance -> control -> allocation
 *
 * Each part has a folder, one public header of the same name, its own configuration and its own state. It reads the
 * parts before it through const pointers, and writes only its own state. What it needs from a later part, the tick
 * passes in. Only the functions in this header, and the tick's own, take the whole kernel.
 *
 * C11. No allocation, no globals, no clock, no I/O, and every loop is bounded by a constant.
 * SI units and radians. World axes are north-east-down; body axes are forward-starboard-down.
 * Quaternions are w first, body to world. Pairs of rates are (pitch, yaw).
 *
 * cffi reads this file and those that it includes, less their directives and inline functions,
 * so they use no macros. */
#ifndef PLANESMAN_H
#define PLANESMAN_H

#include "allocation/allocation.h"
#include "common.h"
#include "control/control.h"
#include "guidance/guidance.h"
#include "maths/maths.h"
#include "navigation/navigation.h"
#include "outputs.h"
#include "supervisor/supervisor.h"

/* All that is computed before the run. The kernel never writes it, so it can be in flash. A caller that keeps it in RAM
 * may change it between ticks: see pm_blend_commands and pm_fences_changed. */
typedef struct {
    pm_vehicle vehicle;
    pm_navigation_config navigation;
    pm_supervisor_config supervisor;
    pm_guidance_config guidance;
    pm_control_config control;
    pm_allocation_config allocation;
} pm_config;

/* All that changes during the run. */
typedef struct {
    const pm_config *config;
    pm_path path;

    pm_readings readings;   /* written by the pm_feed functions */
    pm_equipment equipment; /* written by the caller */
    pm_outputs outputs;     /* read by the caller. The kernel's parts never read them */

    pm_clock clock;
    int32_t has_ticked;
    int32_t non_finite; /* the estimate or the demand has not been finite, and the law has not run well since */

    pm_navigation navigation;
    pm_supervisor supervisor;
    pm_guidance guidance;
    pm_control control;
    pm_allocation allocation;
} pm_kernel;

/* Puts the kernel in its power-on state: disarmed, with no readings. `config` and the path's tables must outlive it. */
void pm_init(pm_kernel *kernel, const pm_config *config, pm_path path);

/* ---- Readings. Each waits for the next tick, and a newer one replaces an older one. Each `time_s` is when the reading
 * was measured. A reading that is not finite counts as invalid. ---- */

/* Gives the IMU's attitude as a unit quaternion, and its roll, pitch and yaw rates. */
void pm_feed_imu(pm_kernel *kernel, double time_s, int valid, double w, double x, double y, double z, double p,
                 double q, double r);

/* Gives the DVL's velocity over ground, in the axes that `frame`, a pm_frame, names. */
void pm_feed_dvl(pm_kernel *kernel, double time_s, int valid, int frame, double x, double y, double z);

/* Gives the height of the DVL above the floor. It is invalid unless it is positive. */
void pm_feed_altitude(pm_kernel *kernel, double time_s, double altitude_m);

/* Gives the depth of the depth sensor. */
void pm_feed_depth(pm_kernel *kernel, double time_s, int valid, double depth_m);

/* Gives a position fix, with its standard deviation on each axis. It is invalid unless that is positive. */
void pm_feed_fix(pm_kernel *kernel, double time_s, double north_m, double east_m, double error_m);

/* ---- Ticks ---- */

/* Runs every part once, and writes the outputs. `missed_deadlines` counts those since the last tick.
 * Returns nonzero if the mode, its reason, the hazards or the mission's step changed. */
int pm_tick(pm_kernel *kernel, double time_s, int missed_deadlines);

/* Runs only the law for one period, on the caller's own estimate, and writes outputs.command. There are no failsafes.
 * Returns 0, and keeps the old command, if the estimate or the demand is not finite. */
int pm_tick_law(pm_kernel *kernel, const pm_estimate *estimate);

/* Runs only navigation, as for a log, and writes outputs.estimate and the time. The vehicle counts as launched after
 * the first call. `propeller_rps` is the shaft's command since the last call. */
void pm_tick_navigation(pm_kernel *kernel, double time_s, double propeller_rps);

/* ---- Between ticks ---- */

/* Asks for a pm_mode on behalf of an operator. PM_MODE_READY arms a disarmed vehicle, and the modes that move it need
 * it armed. A hazard forbids any mode that is milder than its own response. */
pm_answer pm_request(pm_kernel *kernel, int mode);

/* Replaces the path, and starts it from its first leg. Its tables must outlive their use. */
void pm_set_path(pm_kernel *kernel, pm_path path);

/* Blends the plane commands from where they are, if the law is running. Call it after changing a gain or the speed. */
void pm_blend_commands(pm_kernel *kernel);

/* Makes the next tick check the fences. Call it after replacing them in the configuration. */
void pm_fences_changed(pm_kernel *kernel);

#endif
