/* Moves the plant from one event to the next: an order arriving, or a sensor taking a reading. */
#include "parts.h"

static void observe(sp_plant *plant) {
    sp_truth *truth = &plant->truth;
    const vec current = {plant->sea.current_mps[0], plant->sea.current_mps[1], 0};
    vec_put(truth->velocity_mps, add(rotate(quat_of(truth->attitude), vec_of(truth->motion)), current));
    truth->altitude_m = sp_floor_at(&plant->floor, truth->position_m[0], truth->position_m[1]) - truth->position_m[2];
}

void sp_start(sp_plant *plant) {
    plant->terms_depth_m = NAN;
    sp_start_surface(plant);
    sp_update_surface(plant, 0);
    sp_start_waves(plant);
    plant->rest.awash_s = -INFINITY;
    observe(plant);
}

void sp_command(sp_plant *plant, const double *plane_rad, double propeller_rps, int abort) {
    sp_actuators *actuators = &plant->actuators;
    if (plant->condition == SP_HELD && propeller_rps > 0) {
        plant->condition = SP_RUNNING;
        plant->launch_ns = plant->now_ns;
        actuators->queue.count = 0;
        actuators->order.propeller_rps = plant->truth.propeller_rps; /* already turning */
    }
    const int slot = actuators->delay_ns || actuators->queue.count ? queue_push(&actuators->queue) : SP_QUEUE;
    if (slot < 0) {
        return;
    }
    sp_order *order = slot == SP_QUEUE ? &actuators->order : &actuators->orders[slot];
    order->due_ns = plant->now_ns + actuators->delay_ns;
    order->propeller_rps = propeller_rps;
    order->abort = abort;
    for (int i = 0; i < plant->vehicle.planes; i++) {
        order->plane_rad[i] = plane_rad[i];
    }
}

/* A lag's share of the way in one step. What it drives is held over the step, and so is late by just `lag_s`. */
static inline double lagged(double way, double lag_s, double dt) { return lag_s > 0 ? way * dt / (dt + lag_s) : way; }

static void move_actuators(sp_plant *plant, double dt) {
    const sp_vehicle *vehicle = &plant->vehicle;
    sp_actuators *actuators = &plant->actuators;
    sp_truth *truth = &plant->truth;
    double travel = 0;
    for (int i = 0; i < vehicle->planes; i++) {
        const int jammed = actuators->jammed[i];
        const double ordered = actuators->reversed[i] ? -actuators->order.plane_rad[i] : actuators->order.plane_rad[i];
        const double wanted = jammed ? actuators->jam_rad[i] : ordered + vehicle->offset_rad[i];
        const double way = limit(wanted, vehicle->limit_rad[i]) - truth->plane_rad[i] - actuators->slack_rad[i];
        const double ahead =
            actuators->slack_rad[i] + limit(lagged(way, vehicle->servo_lag_s, dt), vehicle->rate_radps[i] * dt);
        actuators->slack_rad[i] = limit(ahead, jammed ? 0 : vehicle->play_rad);
        const double move = ahead - actuators->slack_rad[i];
        truth->plane_rad[i] += move;
        travel += fabs(move);
    }
    truth->travel_rad += travel;
    const double wanted =
        clamp(actuators->fouled ? 0 : actuators->order.propeller_rps, vehicle->min_rps, vehicle->max_rps);
    truth->propeller_rps +=
        limit(lagged(wanted - truth->propeller_rps, vehicle->shaft_lag_s, dt), vehicle->acceleration_rps2 * dt);
}

static void step(sp_plant *plant, int64_t step_ns) {
    sp_truth *truth = &plant->truth;
    const double dt = 1e-9 * (double)step_ns;
    plant->now_ns += step_ns;
    if (plant->condition == SP_DIVERGED) {
        return;
    }
    move_actuators(plant, dt);
    if (plant->condition != SP_RUNNING) {
        return;
    }
    if (plant->sea.count) {
        sp_update_waves(plant, dt);
    }
    sp_update_ballast(plant, dt);
    const double time_s = 1e-9 * (double)(plant->now_ns - plant->launch_ns);
    if (plant->outside.fetch) {
        sp_follow_outside(plant, time_s);
    } else {
        sp_integrate(plant, dt);
    }
    truth->time_s = time_s;
    observe(plant);
    sp_update_surface(plant, dt);
    sp_watch_rest(plant);
    if (!isfinite(total(vec_of(truth->velocity_mps)) + total(vec_of(truth->motion + 3)))) {
        plant->condition = SP_DIVERGED;
    } else if (truth->altitude_m < plant->vehicle.keel_m) {
        plant->condition = SP_GROUNDED;
    }
}

/* Does what is due now, and returns when the next thing is. */
static int64_t handle_events(sp_plant *plant) {
    sp_actuators *actuators = &plant->actuators;
    int64_t next_ns = plant->now_ns + plant->max_step_ns;
    while (actuators->queue.count && actuators->orders[actuators->queue.first].due_ns <= plant->now_ns) {
        actuators->order = actuators->orders[queue_pop(&actuators->queue)];
    }
    if (actuators->queue.count && actuators->orders[actuators->queue.first].due_ns < next_ns) {
        next_ns = actuators->orders[actuators->queue.first].due_ns;
    }
    for (int id = 0; id < SP_SENSORS; id++) {
        sp_sensor *sensor = &plant->sensors[id];
        if (sensor->period_ns && sensor->next_ns <= plant->now_ns) {
            sp_measure(plant, id);
            sensor->next_ns = plant->now_ns + sensor->period_ns;
        }
        next_ns = sensor->period_ns && sensor->next_ns < next_ns ? sensor->next_ns : next_ns;
    }
    return next_ns;
}

void sp_advance(sp_plant *plant, int64_t until_ns) {
    int64_t next_ns = handle_events(plant);
    while (plant->now_ns < until_ns) {
        step(plant, (next_ns < until_ns ? next_ns : until_ns) - plant->now_ns);
        next_ns = handle_events(plant);
    }
}
