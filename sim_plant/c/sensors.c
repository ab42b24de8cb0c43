/* What each sensor makes of the true state. */
#include "parts.h"

#include <stddef.h>

/* SplitMix64 (Steele, Lea and Flood), as a number in (0, 1]. */
static double uniform(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return (double)(((z ^ z >> 31) >> 11) + 1) * 0x1p-53;
}

static double gaussian(uint64_t *state) {
    const double radius = sqrt(-2 * log(uniform(state)));
    return radius * cos(6.283185307179586 * uniform(state));
}

static inline double noise(sp_sensor *sensor, int channel) {
    return sensor->noise[channel] > 0 ? sensor->noise[channel] * gaussian(&sensor->random) : 0;
}

static inline double spoil(sp_sensor *sensor, int channel, double value) {
    const double read = value * (1 + sensor->scale_error) + sensor->bias[channel] + noise(sensor, channel);
    return sensor->resolution > 0 ? sensor->resolution * nearbyint(read / sensor->resolution) : read;
}

static inline void spoil_vector(sp_sensor *sensor, int channel, vec truth, double value[3]) {
    value[0] = spoil(sensor, channel, truth.x);
    value[1] = spoil(sensor, channel + 1, truth.y);
    value[2] = spoil(sensor, channel + 2, truth.z);
}

static void read_imu(const sp_truth *truth, sp_sensor *imu, sp_reading *reading) {
    const quat mount = quat_of(imu->rotation);
    double error[3]; /* about north, east and down */
    for (int i = 0; i < 3; i++) {
        error[i] = imu->bias[i] + noise(imu, i);
    }
    quat attitude = product(quat_of(truth->attitude), mount);
    if (error[0] != 0 || error[1] != 0 || error[2] != 0) {
        const double angle = norm(vec_of(error)), k = sin(0.5 * angle) / angle;
        attitude = product((quat){cos(0.5 * angle), k * error[0], k * error[1], k * error[2]}, attitude);
    }
    quat_put(reading->value, attitude);
    spoil_vector(imu, 3, rotate(conjugate(mount), vec_of(truth->motion + 3)), reading->value + 4);
}

static void read_dvl(const sp_truth *truth, sp_sensor *dvl, sp_reading *reading) {
    const axes body = axes_of(quat_of(truth->attitude));
    const vec lever = vec_of(dvl->lever_m);
    const vec velocity = add(to_body(&body, vec_of(truth->velocity_mps)), cross(vec_of(truth->motion + 3), lever));
    const double altitude = truth->altitude_m - to_world(&body, lever).z;
    spoil_vector(dvl, 0,
                 dvl->in_world_axes ? to_world(&body, velocity) : rotate(conjugate(quat_of(dvl->rotation)), velocity),
                 reading->value);
    reading->value[3] = isfinite(altitude) ? spoil(dvl, 3, altitude) : -1;
    reading->valid &= altitude <= dvl->range_m;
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
            read_dvl(truth, sensor, reading);
        } else if (id == SP_DEPTH) {
            reading->value[0] =
                spoil(sensor, 0, truth->position_m[2] + rotate(quat_of(truth->attitude), vec_of(sensor->lever_m)).z);
        } else {
            spoil_vector(sensor, 0, vec_of(truth->position_m), reading->value);
        }
    }
    const int slot = sensor->silent ? -1 : queue_push(&sensor->queue);
    if (slot >= 0) {
        sensor->readings[slot] = *reading;
    }
}

const sp_reading *sp_take(sp_plant *plant, int id) {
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
