/* Guidance: runs the mission's legs, and gives the control law a target to steer for. The target is on the path, or on
 * a course that guidance lays itself: to join the path, to hold near a place, or to climb to the surface. */
#ifndef PLANESMAN_GUIDANCE_H
#define PLANESMAN_GUIDANCE_H

#include "common.h"
#include "maths/maths.h"
#include "navigation/navigation.h"
#include "supervisor/supervisor.h"

/* A climb goes straight until it is this many turn radii from where it began. */
enum { PM_STRAIGHT_CLIMB_RADII = 3 };

typedef struct {
    double target_gain;   /* k_gamma, 1/s */
    double attitude_gain; /* k_R, 1/s */
    double approach_m;    /* d */
    double min_speed_mps; /* below this, the direction of travel is taken to lean towards the bow */
    double max_slope;     /* of the climb or dive to a held depth */
    double escape_slope;  /* added to that by a failsafe */
    /* Where the mission starts. These are 0 unless a dive is being resumed. */
    int32_t first_leg;
    double first_progress_m;
} pm_guidance_config;

/* All that guidance reads. */
typedef struct {
    const pm_guidance_config *config;
    const pm_vehicle *vehicle;
    const pm_clock *clock;
    const pm_path *path;
    const pm_navigation *navigation;
    const pm_supervisor_config *limits;
    const pm_supervisor *supervisor;
} pm_guidance_inputs;

/* How far the vehicle has got with joining the path. */
typedef enum {
    PM_JOIN_DONE,     /* or there is no path to join in this mode */
    PM_JOIN_STARTING, /* the way to join it has yet to be chosen */
    PM_JOIN_CIRCLING, /* going to the circle that leads onto it, or round that circle */
    PM_JOIN_LEAD_IN,  /* on the straight from the circle to the path */
    PM_JOIN_SURFACING /* for a step of the mission */
} pm_join_phase;

/* What is steered for away from the path. */
typedef struct {
    int32_t phase; /* a pm_join_phase */
    double depth_m, start_depth_m;
    double extra_slope;                   /* of a climb, beyond what the law would ask for */
    double heading[2], wanted_heading[2]; /* unit vectors, through the water. The first turns towards the second */
    double centre_m[2];                   /* the place that the vehicle stays near, or circles */
    double side;                          /* of the circle: 1 to starboard, -1 to port */
    double lead_in_m;                     /* left to run on the straight that leads onto the path */
} pm_course;

typedef struct {
    double on_path_s;   /* the time spent on the path in this leg */
    double lap_start_s; /* on_path_s as this lap began */
    double lap_error_m; /* the error of altitude as this lap began */
    double submerged_s; /* when the vehicle was last under water, on the loop's clock */
    double afloat_s;    /* the time spent at the surface */
    double since_fix_s; /* the time since the first fix there */
} pm_leg_state;

/* Terrain following: the estimated floor, and the shape of the path's offset towards it. */
typedef struct {
    double floor_m, floor_slope; /* under the vehicle, and along its track */
    double range_s, run_m;       /* the time of the last range, and the distance run since */
    double slope, curvature;     /* of lowered_m, against the distance run */
    double wanted_lowered_m;
    int32_t has_floor, lost_floor;
} pm_terrain_state;

typedef struct {
    /* Results, for the later parts and the caller. */
    int32_t leg, step;
    int32_t on_path;         /* following it, and no longer joining it */
    double progress_m;       /* gamma, as distance along the path */
    double cross_track_m[2]; /* y_T and z_T */
    double lowered_m;        /* how far the path is moved down, to keep an altitude */
    double kept_altitude_m;  /* the altitude that is being kept; or 0 */

    int32_t no_fix; /* the last fix step got no fix */
    pm_leg_state leg_state;
    pm_course course;
    pm_terrain_state terrain;
} pm_guidance;

/* What happened as the mission advanced, that other parts must react to. */
typedef struct {
    int32_t target_jumped;  /* along the path */
    int32_t course_changed; /* so the plane commands should be blended */
    int32_t ended;          /* the last leg is over */
    int32_t must_surface;   /* and that leg asks for the surface */
} pm_mission_events;

/* The vehicle as seen from the virtual target. It is what a control law steers by. */
typedef struct {
    pm_target target;
    axes body;
    vec velocity;            /* what is steered, in world axes: over ground on the path, through the water off it */
    vec offset;              /* p_T: from the target to the vehicle, in the target's frame T */
    vec velocity_in_frame;   /* `velocity`, in T */
    double target_speed_mps; /* gamma dot */
} pm_tracking;

/* Puts guidance in its power-on state, at the start of the mission or where a resumed dive had got to. */
void pm_guidance_init(pm_guidance *guidance, const pm_guidance_config *config, const pm_path *path);

/* Starts again at the first leg, after the path has been replaced. */
pm_mission_events pm_guidance_restart_mission(pm_guidance *guidance, const pm_guidance_inputs *in);

/* Starts a new course from the vehicle's present position and heading. Call it after every change of mode. */
void pm_guidance_start_course(pm_guidance *guidance, const pm_guidance_inputs *in);

/* Turns the course with the compass, after a step in its heading, so that the vehicle carries on as it was. */
void pm_guidance_turn_course(pm_guidance *guidance, const pm_navigation_events *step);

/* Goes on to the next leg, if this one is over. It advances by at most one leg in a tick. */
pm_mission_events pm_guidance_advance_mission(pm_guidance *guidance, const pm_guidance_inputs *in);

/* Updates the course, and the path's depth over the floor. Returns nonzero if the target has changed abruptly. */
int pm_guidance_update(pm_guidance *guidance, const pm_guidance_inputs *in);

/* Gives the target, and the vehicle's position and velocity relative to it. */
void pm_guidance_track(const pm_guidance *guidance, const pm_guidance_inputs *in, pm_tracking *tracking);

/* Moves the target on by one tick, and records the cross-track error. Call it once the law has used `tracking`. */
void pm_guidance_advance_target(pm_guidance *guidance, const pm_guidance_inputs *in, const pm_tracking *tracking);

/* Gives the paper's pitch-rate and yaw-rate commands, q_c and r_c, which steer the velocity towards the path. */
void pm_guidance_rate_command(const pm_guidance_config *config, const pm_tracking *tracking, double rates[2]);

/* Returns the supervisor's view of how the mission is going. */
pm_mission_progress pm_guidance_report(const pm_guidance *guidance, const pm_guidance_inputs *in);

/* Returns the speed to fly at: the present leg's while following the mission, and otherwise the cruising speed. */
static inline double pm_set_speed_mps(const pm_guidance *guidance, const pm_guidance_inputs *in) {
    const double leg_mps = in->supervisor->mode == PM_MODE_FOLLOW ? in->path->legs[guidance->leg].speed_mps : 0;
    return leg_mps > 0 ? leg_mps : in->vehicle->speed_mps;
}

#endif
