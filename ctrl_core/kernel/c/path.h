/* The path, as a table, and the virtual target on it. */
#ifndef PLANESMAN_PATH_H
#define PLANESMAN_PATH_H

#include <stdint.h>

/* One step of arc length. Each quantity is a polynomial in the fraction of the step, constant term first. */
typedef struct {
    double frame[4][9];     /* position, tangent t1 and normal t2 of the parallel-transport frame */
    double curvature[2][2]; /* k1 and k2, per metre */
} pm_path_cell;

typedef struct {
    const pm_path_cell *cells;
    double length_m;
    double cells_per_m;
    int32_t count;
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
