/* What the plant's files share with each other. */
#ifndef PLANESMAN_PLANT_PARTS_H
#define PLANESMAN_PLANT_PARTS_H

#include "plant.h"
#include "vector.h"

static const double GRAVITY = 9.81;

/* What being partly out of the water does, in body axes; and the share of each part that is still in it. */
typedef struct {
    vec force, moment;
    double hull, propeller, plane[SP_MAX_PLANES];
} sp_wetness;

void sp_start_surface(sp_plant *plant);
void sp_update_surface(sp_plant *plant, double dt);
int sp_near_surface(const sp_plant *plant);
double sp_slice_forward_m(const sp_shape *shape, int slice);
void sp_wet(const sp_plant *plant, double depth_m, vec down, vec flow, vec rate, sp_wetness *wetness);
void sp_update_ballast(sp_plant *plant, double dt);
void sp_watch_rest(sp_plant *plant);
void sp_integrate(sp_plant *plant, double dt);
void sp_follow_outside(sp_plant *plant, double time_s);
void sp_start_waves(sp_plant *plant);
void sp_update_waves(sp_plant *plant, double dt);
void sp_measure(sp_plant *plant, int sensor);
double sp_floor_at(const sp_floor *floor, double north_m, double east_m);

/* The slot for a new entry, or -1 if the queue is full. */
static inline int queue_push(sp_queue *queue) {
    if (queue->count == 0) {
        queue->first = 0; /* stay in the cache */
    }
    return queue->count < SP_QUEUE ? (queue->first + queue->count++) % SP_QUEUE : -1;
}

static inline int queue_pop(sp_queue *queue) {
    const int slot = queue->first;
    queue->first = (slot + 1) % SP_QUEUE;
    queue->count--;
    return slot;
}

#endif
