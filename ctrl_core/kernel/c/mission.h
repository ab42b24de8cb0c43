/* How far the mission has got, and how the floor is being followed. */
#ifndef PLANESMAN_MISSION_H
#define PLANESMAN_MISSION_H

#include <stdint.h>

typedef struct {
    double in_leg_s, afloat_s;
    double fixed_s;    /* since the first fix of this stay */
    double lap_from_s; /* `in_leg_s` as this lap began */
    double short_m;    /* of the altitude, as this lap began */
    double began_s;    /* on the loop's clock */
    int32_t no_fix;    /* the last fix step got none */
} pm_mission_state;

typedef struct {
    double floor_m, floor_slope; /* under the vehicle, and along its track */
    double range_s, run_m;       /* of the last range; and the distance run since */
    double slope, bend;          /* of `command.lowered_m`, per metre run */
    double wanted_m;
    int32_t has_floor, lost_floor;
} pm_contour;

/* Where an earlier start of the same dive had got to. */
typedef struct {
    int32_t leg, launched;
    double progress_m, under_way_s, launch_m[2];
} pm_resume;

#endif
