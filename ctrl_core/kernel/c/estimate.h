/* What navigation makes of the readings. Recordings take their field names from these. */
#ifndef PLANESMAN_ESTIMATE_H
#define PLANESMAN_ESTIMATE_H

typedef struct {
    double position_m[3];
    double velocity_mps[3]; /* over ground, in world axes */
    double attitude[4];
    double rate_radps[3];
    double current_mps[2];
    double gyro_bias_radps[3];
    double uncertainty_m; /* of the horizontal position: its root mean square, and the drift since the last fix */
    double stated_m;      /* the radius that holds the true position 95 % of the time */
    double altitude_m;    /* NaN when unknown */
    double fixes;         /* how many have been accepted */
    double fix_miss_m[2]; /* from where the vehicle was thought to be to the last of them */
    double learnt[5];     /* the scales of the model's speed and the DVL's, then the heading's bias, sine and cosine */
} pm_estimate;

#endif
