/* How far a sensor can be believed. */
#ifndef PLANESMAN_HEALTH_H
#define PLANESMAN_HEALTH_H

#include <stdint.h>

typedef struct {
    double heard_s, accepted_s, changed_s;
    double signature;   /* of the last reading, to see it repeat */
    double change;      /* from the one before it */
    double liveliness;  /* how often its change reverses, with white noise as 1 */
    double moved;       /* what it should have seen since it last changed, in units of "enough" */
    double scatter;     /* mean square of recent innovations */
    int32_t repeated; /* how many times running */
    int32_t frozen;
} pm_sensor_health;

#endif
