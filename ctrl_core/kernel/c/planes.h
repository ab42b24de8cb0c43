/* The planes and the propeller: their limits. */
#ifndef PLANESMAN_PLANES_H
#define PLANESMAN_PLANES_H

#include <stdint.h>

enum { PM_MAX_PLANES = 16 };

typedef struct {
    int32_t count;
    double limit_rad[PM_MAX_PLANES];
    double step_rad[PM_MAX_PLANES]; /* the most that a plane moves in one period */
    double fade_s;                  /* how long a change of mode or gain is blended in */
    double propeller_rev_per_m;
    double propeller_max_rps;
} pm_plane_config;

#endif
