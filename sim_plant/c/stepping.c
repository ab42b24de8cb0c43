/* Advances the plant from one event to the next. An event is a command arriving, or a sensor taking a reading. */
#include "plant_internal.h"

/* Derives the true velocity over the ground and the altitude from the integrated state. */
static void update_velocity_and_altitude(sp_plant *plant) {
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
    plant->rest.last_awash_s = -INFINITY;
    update_velocity_and_altitude(plant);
}

void sp_command(sp_plant *plant, const double *plane_rad, double propeller_rps, int abort) {
    sp_actuators *actuators = &plant->actuators;
    if (plant->condition == SP_HELD && propeller_rps > 0) {
        plant->condition = SP_RUNNING;
        plant->launch_ns = plant->now_ns;
        actuators->queue.count = 0;
        actuators->command.propeller_rps = plant->truth.propeller_rps; /* the shaft is already turning */
    }
    /* With no delay and nothing queued the command applies at once, which the slot SP_QUEUE_SIZE stands for. */
    const int slot = actuators->delay_ns || actuators->queue.count ? queue_push(&actuators->queue) : SP_QUEUE_SIZE;
    if (slot < 0) {
        return;
    }
    sp_actuator_command *target = slot == SP_QUEUE_SIZE ? &actuators->command : &actuators->queued[slot];
    target->due_ns = plant->now_ns + actuators->delay_ns;
    target->propeller_rps = propeller_rps;
    target->abort = abort;
    for (int i = 0; i < plant->vehicle.planes; i++) {
        target->plane_rad[i] = plane_rad[i];
    }
}

/* Returns how much of `error` a first-order lag removes in one step.
 * The output is held constant over the step, and with this discretisation its delay is then exactly `lag_s`. */
static inline double lag_step(double error, double lag_s, double dt) {
    return lag_s > 0 ? error * dt / (dt + lag_s) : error;
}

/* Moves the planes and the shaft toward the command, with their lags, limits, backlash and faults. */
static void move_actuators(sp_plant *plant, double dt) {
    const sp_vehicle *vehicle = &plant->vehicle;
    sp_actuators *actuators = &plant->actuators;
    sp_truth *truth = &plant->truth;
    double travel = 0;
    for (int i = 0; i < vehicle->planes; i++) {
        const int jammed = actuators->jammed[i];
        const double commanded =
            actuators->reversed[i] ? -actuators->command.plane_rad[i] : actuators->command.plane_rad[i];
        const double demand = jammed ? actuators->jam_rad[i] : commanded + vehicle->offset_rad[i];
        const double error = limit(demand, vehicle->limit_rad[i]) - truth->plane_rad[i] - actuators->servo_lead_rad[i];
        const double servo_ahead = actuators->servo_lead_rad[i] +
                                   limit(lag_step(error, vehicle->servo_lag_s, dt), vehicle->rate_radps[i] * dt);
        actuators->servo_lead_rad[i] = limit(servo_ahead, jammed ? 0 : vehicle->half_backlash_rad);
        const double move = servo_ahead - actuators->servo_lead_rad[i];
        truth->plane_rad[i] += move;
        travel += fabs(move);
    }
    truth->travel_rad += travel;
    const double demand =
        clamp(actuators->fouled ? 0 : actuators->command.propeller_rps, vehicle->min_rps, vehicle->max_rps);
    truth->propeller_rps +=
        limit(lag_step(demand - truth->propeller_rps, vehicle->shaft_lag_s, dt), vehicle->acceleration_rps2 * dt);
}

/* Advances the plant by one time step, and detects grounding and divergence.
 * Unless the vehicle is running only the actuators move, and after divergence only the clock advances. */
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
    if (plant->external.fetch) {
        sp_follow_external_physics(plant, time_s);
    } else {
        sp_integrate(plant, dt);
    }
    truth->time_s = time_s;
    update_velocity_and_altitude(plant);
    sp_update_surface(plant, dt);
    sp_update_rest(plant);
    if (!isfinite(component_sum(vec_of(truth->velocity_mps)) + component_sum(vec_of(truth->motion + 3)))) {
        plant->condition = SP_DIVERGED;
    } else if (truth->altitude_m < plant->vehicle.keel_m) {
        plant->condition = SP_GROUNDED;
    }
}

/* Applies the commands and takes the readings that are due.
 * Returns the time of the next event, or the end of the longest allowed step if that is sooner. */
static int64_t handle_events(sp_plant *plant) {
    sp_actuators *actuators = &plant->actuators;
    int64_t next_ns = plant->now_ns + plant->max_step_ns;
    while (actuators->queue.count && actuators->queued[actuators->queue.first].due_ns <= plant->now_ns) {
        actuators->command = actuators->queued[queue_pop(&actuators->queue)];
    }
    if (actuators->queue.count && actuators->queued[actuators->queue.first].due_ns < next_ns) {
        next_ns = actuators->queued[actuators->queue.first].due_ns;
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
