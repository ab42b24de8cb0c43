/* Linear deep-water waves, and the sea floor.
 *
 * The wave field is evaluated on the mean track. At the vehicle's own position and attitude, which move
 * with the waves, these first-order terms would rectify into a large mean force that is not real. */
#include "parts.h"

static const double REFRESH_S = 0.5; /* the mean attitude changes little in this time */
static const double SLOWEST_NOTCH_RADPS = 0.2;

static void copy_pose(sp_plant *plant) {
    vec_put(plant->field.mean, vec_of(plant->truth.position_m));
    quat_put(plant->field.mean + 3, quat_of(plant->truth.attitude));
}

void sp_start_waves(sp_plant *plant) {
    sp_wave_field *field = &plant->field;
    copy_pose(plant);
    for (int i = 0; i < 7; i++) {
        field->notch[0][i][1] = field->notch[1][i][1] = field->mean[i];
    }
    field->refreshed_s = -INFINITY;
}

/* Two critically damped notches at the encounter frequency of the spectrum's peak. */
static void follow_mean_track(sp_plant *plant, double dt) {
    sp_wave_field *field = &plant->field;
    const sp_sea *sea = &plant->sea;
    const vec nose = axes_of(quat_of(field->mean + 3)).x;
    const double running = plant->truth.motion[0] * (nose.x * sea->towards[0] + nose.y * sea->towards[1]);
    const double encounter = fabs(sea->peak_radps * (1 - sea->peak_radps * running / GRAVITY));
    /* The wave-frequency part of the speed would modulate the notch, so its tuning is smoothed. */
    field->encounter_radps = field->encounter_radps > 0 ? blend(field->encounter_radps, encounter, dt / 60) : encounter;
    const double step = larger(field->encounter_radps, SLOWEST_NOTCH_RADPS) * dt;
    copy_pose(plant);
    for (int i = 0; i < 7; i++) {
        double value = field->mean[i];
        for (int stage = 0; stage < 2; stage++) {
            double *band = &field->notch[stage][i][0], *low = &field->notch[stage][i][1];
            const double input = value;
            value -= 2 * *band;
            *band += step * (input - *low - 2 * *band);
            *low += step * *band;
        }
        field->mean[i] = value;
    }
}

/* The centre of gravity, then the planes, then the sections. */
static vec point(const sp_vehicle *vehicle, int index) {
    const double (*plane)[SP_MAX_PLANES] = vehicle->plane_position_m;
    if (index > vehicle->planes) {
        return vec_of(vehicle->section_position_m[index - 1 - vehicle->planes]);
    }
    return index == 0 ? (vec){0, 0, 0} : (vec){plane[0][index - 1], plane[1][index - 1], plane[2][index - 1]};
}

/* How each wave at each point compares with the same wave at the centre of gravity. */
static void refresh(sp_plant *plant, int points) {
    const sp_sea *sea = &plant->sea;
    const axes mean = axes_of(unit_quat(quat_of(plant->field.mean + 3)));
    for (int j = 0; j < points; j++) {
        const vec offset = to_world(&mean, point(&plant->vehicle, j));
        const double ahead = offset.x * sea->towards[0] + offset.y * sea->towards[1];
        for (int i = 0; i < sea->count; i++) {
            const double k = sea->waves[i].wavenumber, size = exp(-k * offset.z);
            plant->field.relative[i][0][j] = size * cos(k * ahead);
            plant->field.relative[i][1][j] = size * sin(k * ahead);
        }
    }
}

/* How far the vehicle is along the waves' travel. They ride on the current. */
static double run_m(const sp_plant *plant, double time_s) {
    const sp_sea *sea = &plant->sea;
    const double *mean = plant->field.mean;
    return (mean[0] - sea->current_mps[0] * time_s) * sea->towards[0] +
           (mean[1] - sea->current_mps[1] * time_s) * sea->towards[1];
}

static double ramp(const sp_sea *sea, double time_s) { return time_s < sea->ramp_s ? time_s / sea->ramp_s : 1; }

/* The water's velocity at the planes and the centre of gravity, and its acceleration at the sections:
 * along the waves' travel, and upward. */
static void sum_waves(const sp_plant *plant, double time_s, int points, double along[], double up[]) {
    const sp_sea *sea = &plant->sea;
    const double *mean = plant->field.mean;
    const double run = run_m(plant, time_s);
    for (int i = 0; i < sea->count; i++) {
        const sp_wave *wave = &sea->waves[i];
        const double *real = plant->field.relative[i][0], *imaginary = plant->field.relative[i][1];
        const double phase = wave->wavenumber * run - wave->radps * time_s + wave->phase_rad;
        const double speed = ramp(sea, time_s) * wave->amplitude_m * wave->radps * exp(-wave->wavenumber * larger(mean[2], 0));
        const double c = speed * cos(phase), s = speed * sin(phase);
        for (int j = 0; j <= plant->vehicle.planes; j++) {
            along[j] += c * real[j] - s * imaginary[j];
            up[j] += s * real[j] + c * imaginary[j];
        }
        for (int j = plant->vehicle.planes + 1; j < points; j++) {
            along[j] += wave->radps * (s * real[j] + c * imaginary[j]);
            up[j] -= wave->radps * (c * real[j] - s * imaginary[j]);
        }
    }
}

/* The sea's height along the hull, and the head of its pressure at the hull's depth. */
static void raise_surface(sp_plant *plant, double time_s) {
    const sp_sea *sea = &plant->sea;
    sp_surface *surface = &plant->surface;
    const vec nose = axes_of(unit_quat(quat_of(plant->field.mean + 3))).x;
    const double along = nose.x * sea->towards[0] + nose.y * sea->towards[1], run = run_m(plant, time_s);
    const double first_m = run + along * sp_slice_forward_m(&plant->shape, 0);
    const double step_m = along * plant->shape.length_m / SP_SLICES;
    const int near = sp_near_surface(plant);
    *surface = (sp_surface){.felt = 1, .pressure_share = surface->pressure_share};
    for (int i = 0; i < sea->count; i++) {
        const sp_wave *wave = &sea->waves[i];
        const double k = wave->wavenumber, phase = wave->phase_rad - wave->radps * time_s;
        const double height_m = ramp(sea, time_s) * wave->amplitude_m;
        surface->head_m += height_m * exp(-k * larger(plant->field.mean[2], 0)) * cos(k * run + phase);
        if (!near) {
            continue;
        }
        /* Each cosine follows from the two before it. */
        const double twice = 2 * cos(k * step_m);
        double before = cos(k * (first_m - step_m) + phase), here = cos(k * first_m + phase);
        for (int slice = 0; slice < SP_SLICES; slice++) {
            const double next = twice * here - before;
            surface->elevation_m[slice] += height_m * here;
            before = here;
            here = next;
        }
    }
}

/* Sets the loads and the water's velocities for the middle of the coming step. */
void sp_update_waves(sp_plant *plant, double dt) {
    const sp_vehicle *vehicle = &plant->vehicle;
    sp_wave_field *field = &plant->field;
    const int points = 1 + vehicle->planes + vehicle->sections;
    const double time_s = plant->truth.time_s + 0.5 * dt, *towards = plant->sea.towards;
    follow_mean_track(plant, dt);
    if (time_s - field->refreshed_s >= REFRESH_S) {
        refresh(plant, points);
        field->refreshed_s = time_s;
    }
    double along[SP_WAVE_POINTS] = {0}, up[SP_WAVE_POINTS] = {0};
    sum_waves(plant, time_s, points, along, up);
    if (plant->surface.felt) {
        raise_surface(plant, time_s);
    }

    const axes body =
        axes_of(unit_quat(turned(quat_of(plant->truth.attitude), scale(0.5 * dt, vec_of(plant->truth.motion + 3)))));
    vec force = {0, 0, 0}, moment = {0, 0, 0};
    for (int j = 0; j < points; j++) {
        const vec water = to_body(&body, (vec){along[j] * towards[0], along[j] * towards[1], -up[j]});
        if (j == 0) {
            vec_put(field->water_mps, water);
        } else if (j <= vehicle->planes) {
            field->plane_water_mps[0][j - 1] = water.x;
            field->plane_water_mps[1][j - 1] = water.y;
            field->plane_water_mps[2][j - 1] = water.z;
        } else {
            const vec mass = vec_of(vehicle->section_mass_kg[j - 1 - vehicle->planes]);
            const vec push = {mass.x * water.x, mass.y * water.y, mass.z * water.z};
            force = add(force, push);
            moment = add(moment, cross(point(vehicle, j), push));
        }
    }
    vec_put(field->load, force);
    vec_put(field->load + 3, moment);
}

/* Off the grid, and where it has no data, there is no floor. */
double sp_floor_at(const sp_floor *floor, double north_m, double east_m) {
    if (!floor->depth_m) {
        return floor->flat_m;
    }
    const double north = (north_m - floor->north_m) / floor->north_step_m,
                 east = (east_m - floor->east_m) / floor->east_step_m;
    if (!(north >= 0 && north < floor->rows - 1 && east >= 0 && east < floor->columns - 1)) {
        return INFINITY;
    }
    const int row = (int)north, column = (int)east;
    const double *south = floor->depth_m + (int64_t)row * floor->columns + column, *next = south + floor->columns;
    const double depth =
        blend(blend(south[0], south[1], east - column), blend(next[0], next[1], east - column), north - row);
    return isnan(depth) ? INFINITY : depth;
}
