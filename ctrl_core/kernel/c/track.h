/* The states of the horizontal Kalman filter. track.c says how they move. */
#ifndef PLANESMAN_TRACK_H
#define PLANESMAN_TRACK_H

/* Pairs are (north, east), or (forward, starboard) on the level. */
typedef enum {
    PM_NORTH, /* position: only a correction on its way to pm_navigation_state.place */
    PM_EAST,
    PM_SURGE_ERROR, /* of the vehicle's model, which passes */
    PM_SWAY_ERROR,
    PM_CURRENT_NORTH,
    PM_CURRENT_EAST,
    PM_SPEED_SCALE, /* by how much the vehicle outruns its model, for good */
    PM_DVL_SCALE,   /* this and the next three are added to what the sensors say */
    PM_HEADING_BIAS,
    PM_HEADING_SINE,
    PM_HEADING_COSINE,
    PM_FIX_NORTH, /* the error that one fix shares with the next, in its standard deviations */
    PM_FIX_EAST,
    PM_STATES
} pm_track_state;

typedef struct {
    double mean[PM_STATES];
    double covariance[PM_STATES][PM_STATES];
    double behind_s;       /* the covariance is carried forward only when it is needed */
    double lasting_mps[2]; /* the slow mean of the model's two errors */
    double passing[2];     /* and their variance about it */
} pm_track;

#endif
