/* The kernel and the plant stepped together with no link between them, and the bare C loops that the benchmarks
 * compare the controller with. cffi reads this file as it stands, so it holds plain declarations only. */
#ifndef PLANESMAN_CLOSED_LOOP_H
#define PLANESMAN_CLOSED_LOOP_H

#include "planesman.h"
#include "plant.h"
#include "score.h"

/* The timing, the settings and the logs of a closed-loop simulation. */
typedef struct {
    int64_t period_ns;      /* the time between ticks */
    int64_t next_tick_ns;   /* on the plant's clock */
    double fix_error_m;     /* the position error that the kernel is given with each valid fix */
    int32_t status_changed; /* the last tick changed the mode or the hazards */
    sp_truth *truth_log;    /* receives the true state at each tick of one cl_run; NULL to log nothing */
    pm_outputs *output_log; /* receives the kernel's outputs likewise; needed if truth_log is set */
} cl_loop;

/* Feeds the kernel with each of the plant's sensor readings that is due. */
void cl_feed_readings(const cl_loop *loop, pm_kernel *kernel, sp_plant *plant);

/* Runs and scores up to `ticks` ticks of the closed loop, and returns how many it ran. It stops early after a change of
 * the mode, the hazards or the plant's condition, and when the vehicle first reaches the surface. */
int cl_run(cl_loop *loop, pm_kernel *kernel, sp_plant *plant, cl_score *score, int ticks);

/* Does nothing. The time of one call from Python is the unit in which the benchmarks give the kernel's cost. */
void cl_empty_call(void);

/* Writes the `size` bytes of `reply` to the descriptor `to` after each read from `from`, until either is closed. */
void cl_echo(int from, int to, const char *reply, int size);

/* Sleeps until each of `ticks` periodic deadlines, and writes how late each wake-up was to `late_ns`.
 * Deadlines that have passed by the time of a wake-up are skipped. */
void cl_sleep_loop(int64_t period_ns, int64_t *late_ns, int ticks);

#endif
