/* The kernel and the plant stepped together with no wire between them,
 * and the bare C loops that the benchmarks compare with. */
#ifndef PLANESMAN_CLOSED_LOOP_H
#define PLANESMAN_CLOSED_LOOP_H

#include "planesman.h"
#include "plant.h"
#include "score.h"

typedef struct {
    int64_t period_ns;
    int64_t next_tick_ns;
    double fix_error_m;
    int32_t changed; /* the last tick changed the mode or the hazards */
    /* Where to log each tick of a block; NULL for nowhere. */
    sp_truth *truth_log;
    pm_outputs *output_log;
} cl_loop;

/* Feeds the kernel with every reading of the plant that is due. */
void cl_deliver(const cl_loop *loop, pm_kernel *kernel, sp_plant *plant);

/* Runs up to `ticks` ticks, and returns how many. Stops early after a change of mode, hazards or the
 * plant's condition, and when the vehicle first reaches the surface. */
int cl_run(cl_loop *loop, pm_kernel *kernel, sp_plant *plant, cl_score *score, int ticks);

/* Does nothing. The benchmarks measure in calls of it. */
void cl_nothing(void);

/* Writes `reply` to the descriptor `to` after each read from `from`, until either is closed. */
void cl_echo(int from, int to, const char *reply, int size);

/* Sleeps to `ticks` absolute deadlines, a period apart, and gives how late it woke for each. */
void cl_sleep_loop(int64_t period_ns, int64_t *late_ns, int ticks);

#endif
