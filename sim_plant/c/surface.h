/* The hull at the surface and adrift, the ballast that it gains and sheds, and whether it has come to rest. */
#ifndef PLANESMAN_SURFACE_H
#define PLANESMAN_SURFACE_H

#include <stdint.h>

enum { SP_SLICES = 8 };

/* What displaces water: a cylinder cut into slices, and a tower on it. */
typedef struct {
    double radius_m, length_m, axis_m; /* the axis is this far below the centre of gravity */
    double slice_n;                    /* the buoyancy of one slice */
    double slice_kg;                   /* its mass, with the water that heaves with it */
    double tower_m, tower_n, tower_forward_m;
    double propeller_m[3], propeller_radius_m;
    double broadside[6]; /* drag on each axis, per speed squared, when the flow is no longer from ahead */
} sp_shape;

typedef struct {
    int32_t floating; /* it starts at its draught */
    int32_t felt;     /* it has been to the surface. Until then it is flown by its submerged model alone. */
    double pressure_share;
    double elevation_m[SP_SLICES]; /* of the sea over each slice */
    double head_m;                 /* of the waves' pressure at the hull's depth */
} sp_surface;

typedef struct {
    double lift_kg, lift_s, lift_forward_m; /* of the abort device */
    double leak_kgps, floodable_kg;
    double lifted_kg;
} sp_ballast;

typedef struct {
    double awash_m; /* it is awash when its top is no deeper than this */
    double stay_s;  /* how long it must lie still to show that it will */
    double awash_s, since_s, depth_m;
    int32_t at_rest;
} sp_rest;

#endif
