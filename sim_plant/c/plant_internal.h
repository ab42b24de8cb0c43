/* Declarations that the plant's C files share, and that are not part of its interface. */
#ifndef PLANESMAN_PLANT_INTERNAL_H
#define PLANESMAN_PLANT_INTERNAL_H

#include "maths/maths.h"
#include "plant.h"

static const double GRAVITY = 9.81;

/* The effects of being partly out of the water. */
typedef struct {
    vec force, moment;                            /* of the lost buoyancy and the radiation damping, in body axes */
    double hull, propeller, plane[SP_MAX_PLANES]; /* the fraction of each that is under water */
} sp_surface_effects;

/* Initialises the surface model, and moves a vehicle that starts afloat to the depth at which it floats. */
void sp_start_surface(sp_plant *plant);

/* Records whether the vehicle has reached the surface, fades in the waves' pressure, and updates the true immersion. */
void sp_update_surface(sp_plant *plant, double dt);

/* Returns whether surface effects apply: the vehicle has surfaced, and is shallow enough for a part of it to be dry. */
int sp_near_surface(const sp_plant *plant);

/* Returns how far the centre of a hull slice is forward of the centre of gravity. Slice 0 is at the stern. */
double sp_slice_forward_m(const sp_shape *shape, int slice);

/* Computes the loads and the wet fractions of a vehicle at the surface, whose centre of gravity is at `depth_m`.
 * The downward unit vector `down`, the velocity through the water `flow` and the angular `rate` are in body axes. */
void sp_compute_surface_effects(const sp_plant *plant, double depth_m, vec down, vec flow, vec rate,
                                sp_surface_effects *effects);

/* Fires the abort device if it is commanded, and advances its lift and any flooding by `dt`. */
void sp_update_ballast(sp_plant *plant, double dt);

/* Updates whether the vehicle is afloat, and whether it has been still for long enough to count as at rest. */
void sp_update_rest(sp_plant *plant);

/* Advances the true position, attitude and body velocities by one fourth-order Runge-Kutta step.
 * The plane angles, shaft speed, waves and depth-dependent coefficients are held constant over the step. */
void sp_integrate(sp_plant *plant, double dt);

/* Sets the true motion at `time_s` by interpolating between an external simulator's frames, fetching more as needed.
 * If a frame cannot be fetched, the plant's condition becomes SP_DIVERGED. */
void sp_follow_external_physics(sp_plant *plant, double time_s);

/* Initialises the wave field's mean pose, and its filter, at the vehicle's true pose. */
void sp_start_waves(sp_plant *plant);

/* Computes the wave loads and the water's velocities for the middle of the coming step. */
void sp_update_waves(sp_plant *plant, double dt);

/* Takes one reading with a sensor, given by its sp_sensor_id, and queues it for delivery after the sensor's latency. */
void sp_measure(sp_plant *plant, int id);

/* Returns the sea floor's depth by bilinear interpolation, or infinity off the grid and where data is missing. */
double sp_floor_at(const sp_floor *floor, double north_m, double east_m);

/* Reserves the slot for a new entry and returns it, or returns -1 if the queue is full. */
static inline int queue_push(sp_queue *queue) {
    if (queue->count == 0) {
        queue->first = 0; /* reusing the first slots keeps them in the processor's cache */
    }
    return queue->count < SP_QUEUE_SIZE ? (queue->first + queue->count++) % SP_QUEUE_SIZE : -1;
}

/* Removes the oldest entry from a queue that is not empty, and returns its slot. */
static inline int queue_pop(sp_queue *queue) {
    const int slot = queue->first;
    queue->first = (slot + 1) % SP_QUEUE_SIZE;
    queue->count--;
    return slot;
}

#endif
