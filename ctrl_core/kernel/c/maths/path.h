/* The mission's path, as a table that is computed before the run. */
#ifndef PLANESMAN_MATHS_PATH_H
#define PLANESMAN_MATHS_PATH_H

#include "vector.h"

#include <stdint.h>

/* One step of arc length. Each quantity is a polynomial in the fraction of the step, constant term first. */
typedef struct {
    double frame[4][9];     /* position, tangent t1 and normal t2 of the parallel-transport frame */
    double curvature[2][2]; /* k1 and k2, per metre */
    double ceiling_m;       /* the greatest depth from which the charted floor ahead can be cleared; or infinite */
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
    double start_m, end_m; /* distances along the path */
    double speed_mps;      /* 0 for the mission's */
    double altitude_m;     /* 0 to keep the path's own depth */
    double safe_depth_m;   /* the depth to climb to if the floor goes out of range */
    double wait_s;
    int32_t kind; /* a pm_leg_kind */
    int32_t step; /* the mission step that it belongs to, from 0 */
} pm_leg;

typedef struct {
    const pm_path_cell *cells;
    const pm_leg *legs;
    double length_m;
    double cells_per_m;
    int32_t count, leg_count;
} pm_path;

/* A point of the path with its frame: the paper's virtual target, and its frame T. */
typedef struct {
    double position_m[3];
    double tangent[3];
    double normal[3];
    double binormal[3];
    double curvature[2];
} pm_target;

/* Returns the path that these tables describe. Neither may be empty, and both must outlive the path. */
pm_path pm_make_path(const pm_path_cell *cells, int count, const pm_leg *legs, int leg_count);

/* Gives the point at `distance_m` along the path, or the nearer end if that is off the path. */
void pm_path_at(const pm_path *path, double distance_m, pm_target *target);

/* Returns the `ceiling_m` of the cell at `distance_m` along the path. */
double pm_path_ceiling_m(const pm_path *path, double distance_m);

/* Returns a target's frame T as a rotation matrix. */
static inline axes pm_target_frame(const pm_target *target) {
    return (axes){vec_of(target->tangent), vec_of(target->normal), vec_of(target->binormal)};
}

#endif
