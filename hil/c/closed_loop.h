/* The kernel and the plant stepped together with no wire between them, the score of a run,
 * and the bare C loops that the benchmarks compare with. */
#ifndef PLANESMAN_CLOSED_LOOP_H
#define PLANESMAN_CLOSED_LOOP_H

#include "planesman.h"
#include "plant.h"

/* Errors are counted while the path is being followed; the extremes, all the time. */
typedef struct {
    pm_path path;
    double final_depth_m;
    double descent; /* 1 if the path ends deeper than it starts, -1 if shallower, else 0 */
    int32_t planes;

    double nearest_m, last_time_s;
    int64_t samples;
    double overshoot_m;
    double max_cross_track2, sum_cross_track2; /* of the true position */
    double max_control2, sum_control2;         /* of the estimated position */
    double max_horizontal2, last_horizontal2, max_vertical_m; /* estimate against truth */
    double distance_m;
    double min_depth_m, max_depth_m, min_altitude_m, max_plane_rad;
} cl_score;

void cl_score_ticks(cl_score *score, const sp_truth *truth, const pm_outputs *outputs, int count);

typedef struct {
    int64_t period_ns;
    int64_t next_tick_ns;
    double fix_error_m;
    int32_t changed; /* the last tick changed the mode or the hazards */
    /* Where to log each tick of a block; NULL for nowhere. */
    sp_truth *truth_log;
    pm_outputs *output_log;
} cl_loop;

void cl_deliver(const cl_loop *loop, pm_kernel *kernel, sp_plant *plant);

/* Runs up to `ticks` ticks, and returns how many. Stops early after a change of mode, hazards or the
 * plant's condition. */
int cl_run(cl_loop *loop, pm_kernel *kernel, sp_plant *plant, cl_score *score, int ticks);

/* For the benchmarks. */
void cl_nothing(void);
void cl_echo(int from, int to, const char *reply, int size);
void cl_sleep_loop(int64_t period_ns, int64_t *late_ns, int ticks);

#endif
