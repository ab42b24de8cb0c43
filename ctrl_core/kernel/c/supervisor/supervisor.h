/* The supervisor: detects hazards, and chooses the mode. A hazard calls for a failsafe level, and a level that does not
 * work escalates to the next. */
#ifndef PLANESMAN_SUPERVISOR_H
#define PLANESMAN_SUPERVISOR_H

#include "common.h"
#include "maths/maths.h"
#include "modes.h"
#include "navigation/navigation.h"

/* The responses to a hazard, from the mildest. Each but the first puts the vehicle in the mode of the same name. */
typedef enum {
    PM_LEVEL_NONE,
    PM_LEVEL_HOLD,
    PM_LEVEL_SURFACE,
    PM_LEVEL_STOP,
    PM_LEVEL_ABORT,
    PM_LEVELS
} pm_failsafe_level;

enum { PM_MAX_FENCES = 16, PM_MAX_CORNERS = 256 };

/* ---- Configuration ---- */

/* A polygon of the corners from `first` on. With one corner, it is the circle round that. */
typedef struct {
    double radius_m;
    int32_t first, corners;
    int32_t keep_out;
} pm_fence;

typedef struct {
    int32_t count;
    /* If this is not 0, the first fence is a circle that grows to leave this much room round the launch. */
    double launch_room_m;
    pm_fence fence[PM_MAX_FENCES];
    double corner_m[PM_MAX_CORNERS][2];
} pm_fences;

/* When a failsafe level has failed, and escalates. */
typedef struct {
    double deadline_s; /* in this time a hold must be back within its limits, and the others must have risen */
    double max_sink_m; /* how far the vehicle may sink meanwhile */
} pm_exit_condition;

/* Where and when an earlier start of the same dive began. */
typedef struct {
    int32_t launched;
    double under_way_s, launch_m[2];
} pm_resumed_dive;

/* A limit that is not wanted is infinite. */
typedef struct {
    int32_t action[PM_HAZARDS];   /* the first failsafe level for each. PM_LEVEL_NONE only reports it */
    double confirm_s[PM_HAZARDS]; /* how long each condition must last to raise its hazard */
    pm_hazard_set arming_checks;  /* the hazards that forbid arming */
    int32_t start_when_ready;     /* arm and start with no operator, once the checks pass */
    int32_t at_end;               /* the mode after the mission's last leg */
    int32_t can_abort;
    pm_resumed_dive resume;

    double lookahead_s; /* the limits are also checked this far ahead */
    double max_depth_m, min_depth_m, min_altitude_m, max_pitch_sine;
    double max_cross_track_m, min_speed_mps, max_mission_s;
    double max_coast_s, max_uncertainty_m;
    double max_overrun_s, max_hold_s;
    double rated_depth_m, keel_m;
    pm_fences fences;

    pm_exit_condition exit[PM_LEVELS];
    double impact_s;  /* a level has failed when the floor or the rated depth is this near */
    double settle_s;  /* how long to watch a vehicle that has surfaced or aborted */
    double headway_s; /* how long the vehicle may make no progress */

    double steering_s;               /* how long a hard-over command may have no effect */
    double effort[2][PM_MAX_PLANES]; /* each plane's share of the greatest pitch and yaw moment, per radian */
    double pitch_authority;          /* the sine of the pitch that the planes can hold, per speed squared */
} pm_supervisor_config;

/* ---- Inputs ---- */

/* What the links know of the equipment, and no sensor's reading shows. */
typedef struct {
    int32_t actuators_ready;
    int32_t leak;
    int32_t battery_low;
} pm_equipment;

/* How the mission is going, as guidance reports it. */
typedef struct {
    int32_t on_path;
    int32_t no_fix; /* the last fix step got no fix */
    double progress_m, cross_track_m[2];
    double set_speed_mps;
    double to_go_m;                    /* a distance that shrinks for as long as the vehicle makes progress */
    double turning_s;                  /* how long that may rightly not shrink, while the vehicle turns */
    double hold_at_m[2], hold_depth_m; /* what it steers for when it is off the path */
} pm_mission_progress;

/* All that the supervisor reads. */
typedef struct {
    const pm_supervisor_config *config;
    const pm_vehicle *vehicle;
    const pm_clock *clock;
    const pm_path *path;
    const pm_equipment *equipment;
    const pm_navigation_config *navigation_config;
    const pm_navigation *navigation;
    int32_t missed_deadlines; /* since the last tick */
    /* From the later parts, as the last tick left them. */
    pm_mission_progress mission;
    const double *demand_rad; /* the plane angles before any limit */
    int32_t non_finite;       /* the estimate or the law's demand was not finite */
    int32_t plane_jammed;
} pm_supervisor_inputs;

/* ---- State ---- */

/* The progress of one failsafe level. */
typedef struct {
    int32_t begun, has_risen;
    double shallowest_m;
    double reference_m; /* the depth that the next rise is measured from */
    double stalled_s, age_s;
} pm_level_progress;

typedef struct {
    int32_t level;               /* the one in force */
    int32_t normal_mode;         /* the mode to be in when nothing calls for a level */
    int32_t latched;             /* the lowest level that it may be on, until an operator says otherwise */
    int32_t cause;               /* the reason for that */
    pm_hazard_set interruptions; /* the raised hazards that call for a level only while they last */
    int32_t interruption_count;
    double waited_s; /* in this hold or interruption */
    pm_level_progress progress[PM_LEVELS];
    int32_t surfaced;
    double surfaced_s, surfaced_m; /* the time since it surfaced or aborted, and the depth that it surfaced at */
} pm_escalation;

typedef struct {
    double to_go_m;   /* at the last sign of progress */
    double stalled_s; /* since then */
} pm_headway;

/* The response to the last hard-over command, in pitch or in yaw. */
typedef struct {
    double sign;
    double unanswered_s;
    double worst_radps; /* the rate at its furthest from what was asked for */
} pm_steering_response;

typedef struct {
    double growth_m; /* of the first fence's radius, to hold the launch */
    double next_check_s;
    int32_t leaving;
    double inward[2]; /* a unit vector, away from the fence that is being crossed */
} pm_fence_state;

typedef struct {
    /* Results, for the later parts and the caller. */
    int32_t mode, reason;
    pm_hazard_set hazards;
    int32_t launched; /* the vehicle has been under way */
    double launch_m[2];
    int32_t abort_fired;
    int32_t failsafe_acted;
    int32_t finished; /* it has stopped, and there is nothing more to watch for or to try */
    pm_fence_state fence;

    int32_t operator_in_charge;
    pm_hazard_set changing;        /* the hazards whose condition disagrees with their flag */
    double changing_s[PM_HAZARDS]; /* how long each has done so */
    double overrun_s;
    int32_t has_submerged;
    pm_steering_response steering[2]; /* pitch, yaw */
    pm_headway headway;
    pm_escalation escalation;
} pm_supervisor;

/* The answer to an operator's request. A refusal with no hazards means that the request is not possible at all. */
typedef struct {
    int32_t granted;
    pm_hazard_set hazards; /* those that forbid it */
} pm_answer;

/* ---- Functions ---- */

/* Puts the supervisor in its power-on state: disarmed, with every arming check failed until it is seen to pass. */
void pm_supervisor_init(pm_supervisor *supervisor, const pm_supervisor_config *config);

/* Updates the hazards, and changes the mode if they or the arming checks call for it. */
void pm_supervisor_update(pm_supervisor *supervisor, const pm_supervisor_inputs *in);

/* Changes to the mode that an operator asks for, unless that is forbidden. See pm_request. */
pm_answer pm_supervisor_request(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int mode);

/* Ends the mission: by surfacing if `surface` is nonzero, and otherwise in the configured mode. */
void pm_supervisor_end_mission(pm_supervisor *supervisor, const pm_supervisor_inputs *in, int surface);

/* Restarts the check for headway and its timer, after the target has jumped along the path. */
void pm_supervisor_restart_headway(pm_supervisor *supervisor);

/* Forgets the distance that was left to go on a path that has been replaced. */
void pm_supervisor_path_changed(pm_supervisor *supervisor);

/* Makes the next tick check the fences, at their configured size. */
void pm_supervisor_fences_changed(pm_supervisor *supervisor);

/* Returns the distance from a position to the nearest fence. It is negative on the forbidden side. */
double pm_fence_margin_m(const pm_supervisor *supervisor, const pm_supervisor_config *config, vec position);

/* Returns how far the depth may be wrong: 0 with a healthy depth sensor. */
double pm_depth_error_bound_m(const pm_navigation *nav);

/* Returns whether a hard-over command has had no effect for long enough to cast doubt on the vehicle's speed. */
int pm_steering_in_doubt(const pm_supervisor *supervisor, const pm_supervisor_config *config);

/* Returns how long a hard-over command, in pitch or in yaw, has had no effect. */
static inline double pm_steering_unanswered_s(const pm_supervisor *supervisor) {
    return larger(supervisor->steering[0].unanswered_s, supervisor->steering[1].unanswered_s);
}

/* Returns whether this hazard is raised. */
static inline int pm_has_hazard(const pm_supervisor *supervisor, int hazard) {
    return (supervisor->hazards & pm_hazard_bit(hazard)) != 0;
}

#endif
