/* The path, as a table, and the virtual target on it. */
#ifndef PLANESMAN_PATH_H
#define PLANESMAN_PATH_H

#include <stdint.h>

/* One step of arc length. Each quantity is a polynomial in the fraction of the step, constant term first. */
typedef struct {
    double frame[4][9];     /* position, tangent t1 and normal t2 of the parallel-transport frame */
    double curvature[2][2]; /* k1 and k2, per metre */
    double ceiling_m;       /* the deepest from which the chart's rises ahead can be climbed; or infinite */
} pm_path_cell;

typedef enum {
    PM_LEG_RUN,
    PM_LEG_LOITER,  /* a circle, flown until `wait_s` has passed */
    PM_LEG_DESCENT, /* a circle, flown until the altitude is reached */
    PM_LEG_FIX,     /* these three have no length: the vehicle surfaces there */
    PM_LEG_PAUSE,
    PM_LEG_END
} pm_leg_kind;

/* A part of the path, and how it is flown. */
typedef struct {
    double start_m, end_m;
    double speed_mps;  /* 0 for the mission's */
    double altitude_m; /* 0 to keep the path's own depth */
    double safe_depth_m;
    double wait_s;
    int32_t kind, step;
} pm_leg;

typedef struct {
    const pm_path_cell *cells;
    const pm_leg *legs;
    double length_m;
    double cells_per_m;
    int32_t count, leg_count;
} pm_path;

/* The virtual target and its frame T. */
typedef struct {
    double position_m[3];
    double tangent[3];
    double normal[3];
    double binormal[3];
    double curvature[2];
} pm_target;

#endif
