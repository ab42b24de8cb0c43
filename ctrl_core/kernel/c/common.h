/* The plain data that every part of the kernel is given: the vehicle, the time, and the last actuator commands. */
#ifndef PLANESMAN_COMMON_H
#define PLANESMAN_COMMON_H

#include <stdint.h>

enum { PM_MAX_PLANES = 16 };

/* The constants that more than one part needs. */
typedef struct {
    double period_s;        /* of the loop: the paper's Ts */
    double speed_mps;       /* the mission's cruising speed */
    double length_m;        /* of the hull */
    double turn_radius_m;   /* the tightest turn that the kernel asks for by itself */
    double surface_depth_m; /* any shallower, and the hull is at the surface */
    double awash_m;         /* a hull whose top is no deeper than this is awash. Also the tolerance on any depth */
    double propeller_rev_per_m;
    double propeller_max_rps;
    int32_t plane_count;
} pm_vehicle;

typedef struct {
    double time_s;      /* of this tick, on the caller's clock */
    double step_s;      /* since the last tick */
    double mission_s;   /* since the vehicle first got under way */
    double under_way_s; /* the time spent under way, an earlier start of the same dive included */
} pm_clock;

/* What the actuators are commanded to do, after every limit. */
typedef struct {
    double plane_rad[PM_MAX_PLANES];
    double propeller_rps;
} pm_actuators;

#endif
