/* What a tick gives. Recordings take their field names from these. */
#ifndef PLANESMAN_OUTPUTS_H
#define PLANESMAN_OUTPUTS_H

#include "estimate.h"
#include "planes.h"

#include <stdint.h>

typedef struct {
    double progress_m;               /* gamma, as distance along the path */
    double cross_track_m[2];         /* y_T and z_T */
    double rate_command_radps[2];    /* q_c and r_c, in body axes */
    double rate_desired_radps[2];    /* y_m */
    double rate_reference_radps[2];  /* u_ad */
    double l1_estimate[2];           /* after C(s): rad/s, or for the extended law rad/s^2 */
    double seaway;                   /* 0 in calm water, 1 with the wave filter fully in */
    double encounter_radps;
    double propeller_rps;
    double plane_rad[PM_MAX_PLANES];
    double lowered_m;  /* how far the path is moved down, to keep an altitude */
    double kept_altitude_m; /* that is being kept; or 0 */
    double abort; /* 1 once the abort output has fired */
} pm_command;

typedef struct {
    double time_s;
    double mission_s; /* since the vehicle first got under way */
    int32_t mode;
    int32_t reason;
    uint32_t hazards;     /* one bit for each pm_hazard */
    int32_t jammed_plane; /* from 1; 0 for none */
    double under_way_s;   /* the mission's clock, which stands still while the vehicle does */
    int32_t on_path;      /* following it, and no longer joining it */
    int32_t step;         /* of the mission, from 0 */
    int32_t leg;
    int32_t spare; /* CDR and C must agree on the layout, so there is no padding */
    double launch_m[2];
} pm_status;

typedef struct {
    pm_status status;
    pm_estimate estimate;
    pm_command command;
} pm_outputs;

#endif
