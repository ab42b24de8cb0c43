/* The state of the surface model, of the abort device and flooding, and of the detection of rest. */
#ifndef PLANESMAN_SURFACE_H
#define PLANESMAN_SURFACE_H

#include <stdint.h>

enum { SP_SLICES = 8 };

/* The shape that displaces water: a cylinder cut into slices along its length, and a tower (a sail) on top of it. */
typedef struct {
    double radius_m, length_m;
    double axis_m;          /* how far the cylinder's axis is below the centre of gravity */
    double slice_n;         /* the buoyancy of one slice */
    double slice_kg;        /* the mass of one slice, with its added mass in heave */
    double tower_m;         /* the tower's height */
    double tower_n;         /* the tower's buoyancy */
    double tower_forward_m; /* how far the tower is forward of the centre of gravity */
    double propeller_m[3];  /* the propeller's position in body axes */
    double propeller_radius_m;
    double stalled_drag[6]; /* the drag on each axis, per speed squared, when the flow is not from ahead */
} sp_shape;

/* The sea surface at the hull. Until the vehicle first surfaces, only its submerged model is used. */
typedef struct {
    int32_t floating;              /* the run starts with the vehicle afloat */
    int32_t has_surfaced;          /* the vehicle has been to the surface, or was launched from it */
    double pressure_fade;          /* the weight of `head_m` in the measured depth: rises from 0 to 1 after surfacing */
    double elevation_m[SP_SLICES]; /* the height of the waves over each slice */
    double head_m;                 /* the waves' pressure at the hull's depth, as a height of water */
} sp_surface;

/* Changes of buoyancy in a run: lift from the abort device, such as a drop weight, and flooding. */
typedef struct {
    double lift_kg;        /* the abort device's full lift; 0 if there is no device */
    double lift_s;         /* the time that it takes to give its full lift */
    double lift_forward_m; /* how far forward of the centre of gravity the lift acts */
    double leak_kgps;      /* the present rate of flooding */
    double floodable_kg;   /* the most water that can leak in */
    double lifted_kg;      /* the lift that the abort device has given so far */
} sp_ballast;

/* The detector of whether the vehicle has come to rest, afloat or under water. */
typedef struct {
    double awash_m;         /* the vehicle is awash when its top is no deeper than this */
    double settling_time_s; /* how long it must be still to count as at rest; twice this under water */
    double last_awash_s;    /* the last time at which it was awash */
    double still_since_s;   /* the time since which it has been still */
    double still_depth_m;   /* its depth at that time */
    int32_t at_rest;
} sp_rest;

#endif
