/* The sensor models, which turn the true state into readings with errors and latency. */
#include "plant_internal.h"

#include <stddef.h>

/* Returns a uniform random number in (0, 1], from the SplitMix64 generator (Steele, Lea and Flood). */
static double uniform(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return (double)(((z ^ z >> 31) >> 11) + 1) * 0x1p-53;
}

/* Returns a standard normal random number, by the Box-Muller transform. */
static double gaussian(uint64_t *state) {
    const double radius = sqrt(-2 * log(uniform(state)));
    return radius * cos(6.283185307179586 * uniform(state));
}

/* Returns a sample of the white noise on one of the sensor's channels. */
static inline double noise(sp_sensor *sensor, int channel) {
    return sensor->noise[channel] > 0 ? sensor->noise[channel] * gaussian(&sensor->random) : 0;
}

/* Returns `value` as one channel measures it: with scale error, bias and noise, and rounded to the resolution. */
static inline double add_errors(sp_sensor *sensor, int channel, double value) {
    const double measured = value * (1 + sensor->scale_error) + sensor->bias[channel] + noise(sensor, channel);
    return sensor->resolution > 0 ? sensor->resolution * nearbyint(measured / sensor->resolution) : measured;
}

/* Sets `value` to the vector `truth` as measured by three consecutive channels, the first of which is `channel`. */
static inline void add_vector_errors(sp_sensor *sensor, int channel, vec truth, double value[3]) {
    value[0] = add_errors(sensor, channel, truth.x);
    value[1] = add_errors(sensor, channel + 1, truth.y);
    value[2] = add_errors(sensor, channel + 2, truth.z);
}

/* Returns true with the given probability. If that is zero, no random number is drawn. */
static int random_event(sp_sensor *sensor, double probability) {
    return probability > 0 && uniform(&sensor->random) <= probability;
}

/* Returns zero or, with `outlier_probability`, an error of either sign and of one to two times `outlier_size_m`. */
static double outlier_error(sp_sensor *sensor) {
    if (!random_event(sensor, sensor->outlier_probability)) {
        return 0;
    }
    const double draw = 2 * uniform(&sensor->random) - 1;
    return sensor->outlier_size_m * (draw + copysign(1, draw));
}

/* Returns the compass's heading error in radians: its deviation at the present heading, minus the declination. */
static double compass_error(const sp_truth *truth, const sp_sensor *imu) {
    const vec forward = axes_of(quat_of(truth->attitude)).x;
    const double horizontal = larger(sqrt(forward.x * forward.x + forward.y * forward.y), 1e-9),
                 c = forward.x / horizontal, s = forward.y / horizontal;
    const double (*deviation)[2] = imu->deviation_rad;
    return deviation[0][0] * s + deviation[0][1] * c + deviation[1][0] * 2 * s * c + deviation[1][1] * (c * c - s * s) -
           imu->declination_rad;
}

/* Measures the attitude quaternion and the angular rates of the IMU's own axes. */
static void read_imu(const sp_truth *truth, sp_sensor *imu, sp_reading *reading) {
    const quat mount = quat_of(imu->rotation);
    double error[3]; /* about north, east and down */
    for (int i = 0; i < 3; i++) {
        error[i] = imu->bias[i] + noise(imu, i);
    }
    error[2] += compass_error(truth, imu);
    quat attitude = product(quat_of(truth->attitude), mount);
    if (error[0] != 0 || error[1] != 0 || error[2] != 0) {
        const double angle = norm(vec_of(error)), k = sin(0.5 * angle) / angle;
        attitude = product((quat){cos(0.5 * angle), k * error[0], k * error[1], k * error[2]}, attitude);
    }
    quat_put(reading->value, attitude);
    add_vector_errors(imu, 3, rotate(conjugate(mount), vec_of(truth->motion + 3)), reading->value + 4);
}

/* Rotates a north-east-down vector from true north to magnetic north. */
static vec to_magnetic_axes(const sp_sensor *sensor, vec world) {
    return rotate((quat){cos(0.5 * sensor->declination_rad), 0, 0, -sin(0.5 * sensor->declination_rad)}, world);
}

/* Measures the DVL's velocity over the ground and its altitude, which is -1 where there is no sea floor.
 * The reading is invalid if the floor is out of range, the transducer is out of the water, or the ping is missed. */
static void read_dvl(const sp_plant *plant, sp_sensor *dvl, sp_reading *reading) {
    const sp_truth *truth = &plant->truth;
    const axes body = axes_of(quat_of(truth->attitude));
    const vec lever = vec_of(dvl->lever_m);
    const vec velocity = add(to_body(&body, vec_of(truth->velocity_mps)), cross(vec_of(truth->motion + 3), lever));
    const double altitude = truth->altitude_m - to_world(&body, lever).z;
    add_vector_errors(dvl, 0,
                      dvl->in_world_axes ? to_magnetic_axes(dvl, to_world(&body, velocity))
                                         : rotate(conjugate(quat_of(dvl->rotation)), velocity),
                      reading->value);
    reading->value[3] = isfinite(altitude) ? add_errors(dvl, 3, altitude) : -1;
    const double transducer_m[3] = {lever.x, lever.y, lever.z + plant->vehicle.keel_m};
    reading->valid &= altitude <= dvl->range_m && sp_immersion(plant, transducer_m) > 0 &&
                      !random_event(dvl, dvl->missed_ping_probability);
}

/* Measures the depth from the pressure. A blocked pressure port keeps the pressure that it had. */
static void read_depth(const sp_plant *plant, sp_sensor *gauge, sp_reading *reading) {
    if (!gauge->blocked || !gauge->has_measured) {
        gauge->port_depth_m = sp_pressure_depth(plant, gauge->lever_m);
    }
    reading->value[0] = add_errors(gauge, 0, gauge->port_depth_m + outlier_error(gauge));
}

typedef enum { NO_FIX, STALE_FIX, NEW_FIX } gnss_reception;

/* Advances a GNSS receiver's timers by one period, and returns which kind of fix it gives.
 * The antenna must be clear of the water for `acquire_ns` before the first fix, unless the run begins with it clear.
 * For `stale_ns` after it submerges the receiver repeats its last position, so a passing wave only interrupts it. */
static gnss_reception update_gnss_reception(const sp_plant *plant, sp_sensor *gnss) {
    const double antenna_m[3] = {0, 0, -plant->vehicle.surface_depth_m};
    if (sp_immersion(plant, antenna_m) < gnss->clearance_m) {
        gnss->antenna_submerged_ns = 0;
        gnss->antenna_clear_ns += gnss->has_measured ? gnss->period_ns : gnss->acquire_ns;
        return gnss->antenna_clear_ns >= gnss->acquire_ns ? NEW_FIX : NO_FIX;
    }
    gnss->antenna_submerged_ns += gnss->period_ns;
    if (gnss->antenna_submerged_ns > gnss->stale_ns) {
        gnss->antenna_clear_ns = 0;
    }
    return gnss->antenna_clear_ns > 0 && gnss->antenna_clear_ns >= gnss->acquire_ns ? STALE_FIX : NO_FIX;
}

/* Measures the position, with a slowly wandering error (first-order Gauss-Markov) and occasional outliers. */
static void read_fix(const sp_plant *plant, sp_sensor *receiver, sp_reading *reading) {
    const gnss_reception reception = receiver->surface_only ? update_gnss_reception(plant, receiver) : NEW_FIX;
    const double correlation = receiver->has_measured ? receiver->wander_correlation : 0;
    for (int i = 0; i < 2 && receiver->wander_m > 0; i++) {
        receiver->wander_error_m[i] = correlation * receiver->wander_error_m[i] + sqrt(1 - correlation * correlation) *
                                                                                      receiver->wander_m *
                                                                                      gaussian(&receiver->random);
    }
    reading->valid &= reception != NO_FIX;
    if (reception == NEW_FIX) {
        const vec error = {receiver->wander_error_m[0] + outlier_error(receiver), receiver->wander_error_m[1], 0};
        const vec position = add(vec_of(plant->truth.position_m), add(error, (vec){0, outlier_error(receiver), 0}));
        add_vector_errors(receiver, 0, position, reading->value);
    }
}

void sp_measure(sp_plant *plant, int id) {
    sp_sensor *sensor = &plant->sensors[id];
    const sp_truth *truth = &plant->truth;
    sp_reading *reading = &sensor->last;
    reading->taken_ns = plant->now_ns;
    reading->due_ns = plant->now_ns + sensor->age_ns;
    if (!sensor->frozen) {
        reading->valid = !sensor->invalid;
        if (id == SP_IMU) {
            read_imu(truth, sensor, reading);
        } else if (id == SP_DVL) {
            read_dvl(plant, sensor, reading);
        } else if (id == SP_DEPTH) {
            read_depth(plant, sensor, reading);
        } else {
            read_fix(plant, sensor, reading);
        }
        sensor->has_measured = 1;
    }
    const int slot = sensor->silent ? -1 : queue_push(&sensor->queue);
    if (slot >= 0) {
        sensor->readings[slot] = *reading;
    }
}

const sp_reading *sp_take_reading(sp_plant *plant, int id) {
    sp_sensor *sensor = &plant->sensors[id];
    if (sensor->queue.count == 0 || sensor->readings[sensor->queue.first].due_ns > plant->now_ns) {
        return NULL;
    }
    return &sensor->readings[queue_pop(&sensor->queue)];
}

int64_t sp_next_reading_ns(const sp_plant *plant) {
    int64_t next_ns = INT64_MAX;
    for (int id = 0; id < SP_SENSORS; id++) {
        const sp_sensor *sensor = &plant->sensors[id];
        const int64_t due_ns = sensor->queue.count ? sensor->readings[sensor->queue.first].due_ns : INT64_MAX;
        next_ns = due_ns > plant->now_ns && due_ns < next_ns ? due_ns : next_ns;
        next_ns = sensor->period_ns && sensor->next_ns < next_ns ? sensor->next_ns : next_ns;
    }
    return next_ns;
}
