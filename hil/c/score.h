/* The score of a run, kept from the plant's true state. */
#ifndef PLANESMAN_SCORE_H
#define PLANESMAN_SCORE_H

#include "planesman.h"
#include "plant.h"

/* While on the path. */
typedef struct {
    double nearest_m;
    int64_t samples;
    double overshoot_m;
    double max_cross_track2, sum_cross_track2; /* of the true position */
    double max_control2, sum_control2;         /* of the estimated position */
    double progress_m;
    int64_t altitude_samples;
    double sum_altitude2;
    double depth_m; /* of the nearest point */
} cl_tracking;

/* The estimate against the truth, while following. */
typedef struct {
    int64_t samples, within_stated;
    double max_horizontal2, sum_horizontal2, last_horizontal2, max_vertical_m;
    double sum_stated_m;
    double distance_m;
} cl_navigation;

/* Time on the path is cut into windows, and the worst of them is kept. */
typedef struct {
    double length_s, open_s;
    double made_good_m, travel_rad[SP_MAX_PLANES], last_rad[SP_MAX_PLANES];
    double least_headway_mps, busiest_radps[SP_MAX_PLANES];
} cl_windows;

typedef struct {
    double launch_m[2];
    double stopped_rps; /* the propeller is stopped at this or less */
    double strayed_m, looked_s;
    double powered_s;            /* when the propeller last turned */
    double rise_m;               /* a vehicle that has come up this far in a window is rising */
    double marks_m[2], marked_s; /* its depth at the last two quarters of a window */
    int32_t fired, fired_rising; /* the abort; and on a vehicle that was rising without it */
    double afloat_s;             /* when it last came to be afloat and stopped */
} cl_recovery;

typedef struct {
    pm_path path;
    double final_depth_m;
    double descent; /* 1 if the path ends deeper than it starts, -1 if shallower, else 0 */
    double surface_depth_m;
    int32_t planes;
    int32_t stopped; /* the controller has, for the first time */
    double last_time_s;
    double min_depth_m, max_depth_m, min_altitude_m, max_plane_rad;
    double broached_s; /* when it first broke the surface unbidden; 0 for never */
    cl_tracking tracking;
    cl_navigation navigation;
    cl_windows windows;
    cl_recovery recovery;
} cl_score;

/* Adds `count` ticks to the score, from the true state and the kernel's outputs at each. */
void cl_score_ticks(cl_score *score, const sp_truth *truth, const pm_outputs *outputs, int count);

/* Ends the open window of time on the path, and keeps its headway and plane activity if they are the worst so far. */
void cl_close_window(cl_score *score);

#endif
