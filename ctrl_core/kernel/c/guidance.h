/* How the target is steered for, and the line that stands in for the path when there is none. */
#ifndef PLANESMAN_GUIDANCE_H
#define PLANESMAN_GUIDANCE_H

typedef struct {
    double target_gain;   /* k_gamma, 1/s */
    double attitude_gain; /* k_R, 1/s */
    double approach_m;    /* d */
    double min_speed_mps; /* below this the flow frame leans towards the nose */
    double max_slope;     /* of the climb or dive to a held depth */
    double turn_radius_m; /* the tightest that the kernel asks for by itself */
} pm_guidance_config;

typedef struct {
    double depth_m;
    double course[2], wanted_course[2]; /* unit vectors */
} pm_hold;

#endif
