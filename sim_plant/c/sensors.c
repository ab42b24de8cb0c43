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

/* No random number is drawn for what never happens. */
static int happens(sp_sensor *sensor, double share) { return share > 0 && uniform(&sensor->random) <= share; }

/* Now and then, an error of one to two times `wild_size`, either way. */
static double wild(sp_sensor *sensor) {
    if (!happens(sensor, sensor->wild_share)) {
        return 0;
    }
    const double draw = 2 * uniform(&sensor->random) - 1;
    return sensor->wild_size * (draw + copysign(1, draw));
}

static double compass_error(const sp_truth *truth, const sp_sensor *imu) {
    const vec nose = axes_of(quat_of(truth->attitude)).x;
    const double level = larger(sqrt(nose.x * nose.x + nose.y * nose.y), 1e-9), c = nose.x / level, s = nose.y / level;
    const double (*deviation)[2] = imu->deviation_rad;
    return deviation[0][0] * s + deviation[0][1] * c + deviation[1][0] * 2 * s * c + deviation[1][1] * (c * c - s * s) -
           imu->declination_rad;
}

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
    spoil_vector(imu, 3, rotate(conjugate(mount), vec_of(truth->motion + 3)), reading->value + 4);
}

static vec in_magnetic_axes(const sp_sensor *sensor, vec world) {
    return rotate((quat){cos(0.5 * sensor->declination_rad), 0, 0, -sin(0.5 * sensor->declination_rad)}, world);
}

static void read_dvl(const sp_plant *plant, sp_sensor *dvl, sp_reading *reading) {
    const sp_truth *truth = &plant->truth;
    const axes body = axes_of(quat_of(truth->attitude));
    const vec lever = vec_of(dvl->lever_m);
    const vec velocity = add(to_body(&body, vec_of(truth->velocity_mps)), cross(vec_of(truth->motion + 3), lever));
    const double altitude = truth->altitude_m - to_world(&body, lever).z;
    spoil_vector(dvl, 0,
                 dvl->in_world_axes ? in_magnetic_axes(dvl, to_world(&body, velocity))
                                    : rotate(conjugate(quat_of(dvl->rotation)), velocity),
                 reading->value);
    reading->value[3] = isfinite(altitude) ? spoil(dvl, 3, altitude) : -1;
    const double face_m[3] = {lever.x, lever.y, lever.z + plant->vehicle.keel_m};
    reading->valid &= altitude <= dvl->range_m && sp_immersion(plant, face_m) > 0 && !happens(dvl, dvl->miss_share);
}

static void read_depth(const sp_plant *plant, sp_sensor *gauge, sp_reading *reading) {
    if (!gauge->blocked || !gauge->has_read) {
        gauge->sensed_m = sp_pressure_depth(plant, gauge->lever_m);
    }
    reading->value[0] = spoil(gauge, 0, gauge->sensed_m + wild(gauge));
}

typedef enum { NO_FIX, STALE_FIX, NEW_FIX } reception;

/* A receiver needs a while in the clear to find itself, unless the run begins with it there. A wave that washes over
 * it only interrupts it, and for a moment after it has gone under it repeats its last position. */
static reception receive(const sp_plant *plant, sp_sensor *gnss) {
    const double antenna_m[3] = {0, 0, -plant->vehicle.surface_depth_m};
    if (sp_immersion(plant, antenna_m) < gnss->clearance_m) {
        gnss->covered_ns = 0;
        gnss->clear_ns += gnss->has_read ? gnss->period_ns : gnss->acquire_ns;
        return gnss->clear_ns >= gnss->acquire_ns ? NEW_FIX : NO_FIX;
    }
    gnss->covered_ns += gnss->period_ns;
    if (gnss->covered_ns > gnss->stale_ns) {
        gnss->clear_ns = 0;
    }
    return gnss->clear_ns > 0 && gnss->clear_ns >= gnss->acquire_ns ? STALE_FIX : NO_FIX;
}

static void read_fix(const sp_plant *plant, sp_sensor *receiver, sp_reading *reading) {
    const reception got = receiver->surface_only ? receive(plant, receiver) : NEW_FIX;
    const double keep = receiver->has_read ? receiver->wander_keep : 0;
    for (int i = 0; i < 2 && receiver->wander_m > 0; i++) {
        receiver->wandered_m[i] =
            keep * receiver->wandered_m[i] + sqrt(1 - keep * keep) * receiver->wander_m * gaussian(&receiver->random);
    }
    reading->valid &= got != NO_FIX;
    if (got == NEW_FIX) {
        const vec error = {receiver->wandered_m[0] + wild(receiver), receiver->wandered_m[1], 0};
        const vec place = add(vec_of(plant->truth.position_m), add(error, (vec){0, wild(receiver), 0}));
        spoil_vector(receiver, 0, place, reading->value);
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
        sensor->has_read = 1;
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
