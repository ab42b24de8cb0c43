/* What a tick gives the caller: a copy of each part's results. A recording holds these structs as they stand, and takes
 * its field names from them, so the names are fixed. */
#ifndef PLANESMAN_OUTPUTS_H
#define PLANESMAN_OUTPUTS_H

#include "common.h"
#include "control/control.h"
#include "navigation/navigation.h"
#include "supervisor/supervisor.h"

/* CDR and C must agree on the layout, so the sizes of the integers are chosen to leave no padding. */
typedef struct {
    double time_s;
    double mission_s;      /* since the vehicle first got under way */
    int32_t mode;          /* a pm_mode */
    int32_t reason;        /* for that mode: a pm_reason, or a hazard's number from pm_hazard_reason */
    pm_hazard_set hazards; /* one bit for each pm_hazard */
    int64_t jammed_plane;  /* from 1; 0 for none */
    double under_way_s;    /* the mission's clock, which stands still while the vehicle does */
    int32_t on_path;       /* following it, and no longer joining it */
    int32_t step;          /* of the mission, from 0 */
    int32_t leg;
    int32_t spare;
    double launch_m[2];
} pm_status;

typedef struct {
    double progress_m;       /* gamma, as distance along the path */
    double cross_track_m[2]; /* y_T and z_T */
    pm_law_signals signals;
    double propeller_rps;
    double plane_rad[PM_MAX_PLANES];
    double lowered_m;       /* how far the path is moved down, to keep an altitude */
    double kept_altitude_m; /* the altitude that is being kept; or 0 */
    double abort;           /* 1 once the abort output has fired */
} pm_command;

typedef struct {
    pm_status status;
    pm_estimate estimate;
    pm_command command;
} pm_outputs;

#endif
