/* The running totals and extremes from which a run's metrics are computed. They are measured from the plant's true
 * state. A name that ends in 2 is a squared distance, in square metres. cffi reads this file as it stands. */
#ifndef PLANESMAN_SCORE_H
#define PLANESMAN_SCORE_H

#include "planesman.h"
#include "plant.h"

/* The path-following errors, over the ticks on the path. */
typedef struct {
    double nearest_m;   /* the distance along the path of the point that is nearest to the true position */
    int64_t samples;    /* the number of ticks on the path */
    double overshoot_m; /* the farthest that the vehicle has gone past the path's final depth */
    double max_cross_track2, sum_cross_track2; /* of the true position from the path */
    double max_control2, sum_control2;         /* of the estimated position from the path */
    double progress_m;        /* the distance along the path of the controller's target, at the last tick */
    int64_t altitude_samples; /* the number of ticks at which an altitude was being kept over a floor */
    double sum_altitude2;     /* of the true altitude's error at those ticks */
    double path_depth_m;      /* the depth of the nearest point, after any shift to keep an altitude */
} cl_tracking;

/* The error of the estimated position against the true one, over the ticks in mode follow. */
typedef struct {
    int64_t samples;       /* the number of those ticks */
    int64_t within_radius; /* how many had the true position inside the 95 % position-error radius */
    double max_horizontal2, sum_horizontal2, last_horizontal2; /* of the horizontal error */
    double max_vertical_m;                                     /* the largest depth error */
    double sum_radius_m;                                       /* of the 95 % position-error radius */
    double distance_m;                                         /* the true distance travelled */
} cl_navigation;

/* The worst headway and plane activity over any one time window. Time on the path is cut into these windows. */
typedef struct {
    double length_s;                     /* of a whole window */
    double elapsed_s;                    /* in the current window */
    double made_good_m;                  /* the distance gained along the path in the current window */
    double travel_rad[SP_MAX_PLANES];    /* each plane's total movement in the current window */
    double last_rad[SP_MAX_PLANES];      /* each plane's angle at the last tick */
    double least_headway_mps;            /* the lowest mean speed along the path in any window */
    double busiest_radps[SP_MAX_PLANES]; /* each plane's highest mean rate in any window */
} cl_windows;

/* The measurements that show whether the vehicle can be recovered, and whether an abort was needed. */
typedef struct {
    double launch_m[2];           /* north and east of the launch position, or else of the path's start */
    double stopped_rps;           /* the propeller counts as stopped at this speed or less */
    double max_excursion_m;       /* the greatest horizontal distance, under power, from both the path and launch_m */
    double excursion_sampled_s;   /* when that distance was last measured */
    double last_powered_s;        /* when the propeller last turned */
    double min_rise_m;            /* a vehicle that is this far above its older depth sample counts as rising */
    double depth_samples_m[2];    /* the last two samples of its immersion, a quarter of a window apart; newer first */
    double depth_sampled_s;       /* when the newer one was taken */
    int32_t abort_fired;          /* the abort device has fired */
    int32_t aborted_while_rising; /* it fired on a vehicle that was rising without it */
    double afloat_since_s;        /* since when it has been afloat with its propeller stopped; or else the present */
} cl_recovery;

/* All the totals of one run. Set the path, the constants and the extremes' starting values before the first tick. */
typedef struct {
    pm_path path;
    double final_depth_m;   /* of the path's end */
    double descent_sign;    /* 1 if the path ends deeper than it starts, -1 if shallower, else 0 */
    double surface_depth_m; /* the depth of the centre of gravity at which the vehicle's top reaches the surface */
    int32_t planes;         /* the number of planes */
    int32_t has_stopped;    /* the controller has been in mode stop at least once */
    double last_time_s;     /* of the last tick that was scored */
    double min_depth_m;     /* while on the path, holding, or rising until the controller first stops */
    double max_depth_m, min_altitude_m, max_plane_rad; /* over the whole run */
    double broached_s; /* when the vehicle first broke the surface while on the path or holding; 0 for never */
    cl_tracking tracking;
    cl_navigation navigation;
    cl_windows windows;
    cl_recovery recovery;
} cl_score;

/* Adds `count` ticks to the score, from the true state and the kernel's outputs at each. */
void cl_score_ticks(cl_score *score, const sp_truth *truth, const pm_outputs *outputs, int count);

/* Ends the current time window, and keeps its headway and plane activity if they are the worst so far.
 * A window that has run for only a small share of its length is dropped. */
void cl_close_window(cl_score *score);

#endif
