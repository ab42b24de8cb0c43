/* What the plant's files share with each other. */
#ifndef PLANESMAN_PLANT_PARTS_H
#define PLANESMAN_PLANT_PARTS_H

#include "plant.h"
#include "vector.h"

void sp_integrate(sp_plant *plant, double dt);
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
