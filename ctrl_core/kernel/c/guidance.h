/* How the target is steered for, and the line that stands in for the path when there is none. */
#ifndef PLANESMAN_GUIDANCE_H
#define PLANESMAN_GUIDANCE_H

typedef struct {
    double target_gain;   /* k_gamma, 1/s */
    double attitude_gain; /* k_R, 1/s */
    double approach_m;    /* d */
    double min_speed_mps; /* below this the flow frame leans towards the nose */
    double max_slope;     /* of the climb or dive to a held depth */
    double escape_slope;  /* added to that by a failsafe */
    double length_m;      /* the vehicle's */
    double turn_radius_m; /* the tightest that the kernel asks for by itself */
    int32_t rides_waves;
} pm_guidance_config;

typedef struct {
    double wave_m[3], wave_mps[3]; /* what the law is not shown of the position and the velocity */
    double share, power;
    double last_m[3], carried_m[3], slow_m[3][2], slow_mps[3][2];
} pm_ride;

typedef enum { PM_JOINED, PM_SETTING_OUT, PM_CIRCLING, PM_LEADING_IN, PM_RISING } pm_joining;

/* What is steered for away from the path. */
typedef struct {
    double depth_m, from_m;
    double extra_slope;           /* beyond what the law would ask for */
    double heading[2], wanted[2]; /* unit vectors, through the water */
    double anchor_m[2];           /* what it stays near, or circles */
    double side;                  /* of the circle: 1 to starboard, -1 to port */
    double lead_m;                /* left to run, on the straight that leads onto the path */
    int32_t joining;
} pm_course;

#endif
