/* Where the vehicle may go. */
#ifndef PLANESMAN_FENCE_H
#define PLANESMAN_FENCE_H

#include <stdint.h>

enum { PM_MAX_FENCES = 16, PM_MAX_CORNERS = 256 };

/* A polygon of the corners from `first` on. With one corner, it is the circle round that. */
typedef struct {
    double radius_m;
    int32_t first, corners;
    int32_t keep_out;
} pm_fence;

typedef struct {
    int32_t count;
    double launch_room_m; /* if not 0, the first fence is a circle that grows to leave this much round the launch */
    pm_fence fence[PM_MAX_FENCES];
    double corner_m[PM_MAX_CORNERS][2];
} pm_fences;

typedef struct {
    double grown_m;
    double due_s;
    int32_t leaving;
    double way_back[2]; /* a unit vector, away from the fence that is being crossed */
} pm_fence_state;

#endif
