/* Linear deep-water waves, and the sea floor.
 *
 * The wave field is evaluated at the mean pose: the position and attitude with the wave-frequency motion filtered out.
 * At the true pose, which moves with the waves, these first-order terms would rectify into a large mean force that is
 * not real. */
#include "plant_internal.h"

static const double PHASOR_REFRESH_S = 0.5; /* the mean attitude changes little in this time */
static const double MIN_NOTCH_RADPS = 0.2;

/* Sets the mean pose to the true position and attitude, unfiltered. */
static void copy_true_pose(sp_plant *plant) {
    vec_put(plant->wave_field.mean_pose, vec_of(plant->truth.position_m));
    quat_put(plant->wave_field.mean_pose + 3, quat_of(plant->truth.attitude));
}

void sp_start_waves(sp_plant *plant) {
    sp_wave_field *field = &plant->wave_field;
    copy_true_pose(plant);
    for (int i = 0; i < 7; i++) {
        field->notch_state[0][i][1] = field->notch_state[1][i][1] = field->mean_pose[i];
    }
    field->refreshed_s = -INFINITY;
}

/* Filters the wave-frequency motion out of the true pose, to give the mean pose.
 * The filter is two critically damped notches at the encounter frequency of the spectrum's peak. */
static void update_mean_pose(sp_plant *plant, double dt) {
    sp_wave_field *field = &plant->wave_field;
    const sp_sea *sea = &plant->sea;
    const vec forward = axes_of(quat_of(field->mean_pose + 3)).x;
    const double speed_along_waves =
        plant->truth.motion[0] * (forward.x * sea->direction[0] + forward.y * sea->direction[1]);
    const double encounter = fabs(sea->peak_radps * (1 - sea->peak_radps * speed_along_waves / GRAVITY));
    /* The wave-frequency part of the speed would modulate the notch, so its tuning is smoothed. */
    field->encounter_radps = field->encounter_radps > 0 ? blend(field->encounter_radps, encounter, dt / 60) : encounter;
    const double step = larger(field->encounter_radps, MIN_NOTCH_RADPS) * dt;
    copy_true_pose(plant);
    for (int i = 0; i < 7; i++) {
        double value = field->mean_pose[i];
        for (int stage = 0; stage < 2; stage++) {
            double *band = &field->notch_state[stage][i][0], *low = &field->notch_state[stage][i][1];
            const double input = value;
            value -= 2 * *band;
            *band += step * (input - *low - 2 * *band);
            *low += step * *band;
        }
        field->mean_pose[i] = value;
    }
}

/* Returns the position, in body axes, of a point at which the waves are evaluated.
 * Index 0 is the centre of gravity. The planes follow, and then the hull sections. */
static vec wave_point(const sp_vehicle *vehicle, int index) {
    const double (*plane)[SP_MAX_PLANES] = vehicle->plane_position_m;
    if (index > vehicle->planes) {
        return vec_of(vehicle->section_position_m[index - 1 - vehicle->planes]);
    }
    return index == 0 ? (vec){0, 0, 0} : (vec){plane[0][index - 1], plane[1][index - 1], plane[2][index - 1]};
}

/* Computes the amplitude and phase of each wave at each point, relative to the same wave at the centre of gravity. */
static void update_relative_phasors(sp_plant *plant, int points) {
    const sp_sea *sea = &plant->sea;
    const axes mean = axes_of(unit_quat(quat_of(plant->wave_field.mean_pose + 3)));
    for (int j = 0; j < points; j++) {
        const vec offset = to_world(&mean, wave_point(&plant->vehicle, j));
        const double ahead = offset.x * sea->direction[0] + offset.y * sea->direction[1];
        for (int i = 0; i < sea->count; i++) {
            const double k = sea->waves[i].wavenumber, amplitude_ratio = exp(-k * offset.z);
            plant->wave_field.relative_phasor[i][0][j] = amplitude_ratio * cos(k * ahead);
            plant->wave_field.relative_phasor[i][1][j] = amplitude_ratio * sin(k * ahead);
        }
    }
}

/* Returns the mean position along the waves' direction of travel, relative to the current, which carries the waves. */
static double distance_along_waves_m(const sp_plant *plant, double time_s) {
    const sp_sea *sea = &plant->sea;
    const double *mean = plant->wave_field.mean_pose;
    return (mean[0] - sea->current_mps[0] * time_s) * sea->direction[0] +
           (mean[1] - sea->current_mps[1] * time_s) * sea->direction[1];
}

/* Returns the factor on the waves' amplitude, which rises from 0 to 1 over the first `ramp_s` seconds. */
static double ramp_factor(const sp_sea *sea, double time_s) { return time_s < sea->ramp_s ? time_s / sea->ramp_s : 1; }

/* Sums over all waves the water's velocity at the centre of gravity and the planes, and its acceleration at the
 * sections. For each point it adds the component in the direction of travel to `along`, and the upward one to `up`. */
static void sum_waves(const sp_plant *plant, double time_s, int points, double along[], double up[]) {
    const sp_sea *sea = &plant->sea;
    const double *mean = plant->wave_field.mean_pose;
    const double distance_m = distance_along_waves_m(plant, time_s);
    for (int i = 0; i < sea->count; i++) {
        const sp_wave *wave = &sea->waves[i];
        const double *real = plant->wave_field.relative_phasor[i][0],
                     *imaginary = plant->wave_field.relative_phasor[i][1];
        const double phase = wave->wavenumber * distance_m - wave->radps * time_s + wave->phase_rad;
        const double speed =
            ramp_factor(sea, time_s) * wave->amplitude_m * wave->radps * exp(-wave->wavenumber * larger(mean[2], 0));
        const double c = speed * cos(phase), s = speed * sin(phase);
        for (int j = 0; j <= plant->vehicle.planes; j++) {
            along[j] += c * real[j] - s * imaginary[j];
            up[j] += s * real[j] + c * imaginary[j];
        }
        for (int j = plant->vehicle.planes + 1; j < points; j++) {
            /* NOLINTNEXTLINE(clang-analyzer-security.ArrayBound): the number of planes is never negative */
            along[j] += wave->radps * (s * real[j] + c * imaginary[j]);
            up[j] -= wave->radps * (c * real[j] - s * imaginary[j]);
        }
    }
}

/* Computes the sea's elevation over each slice of the hull, and the waves' pressure head at the hull's depth. */
static void update_surface_elevation(sp_plant *plant, double time_s) {
    const sp_sea *sea = &plant->sea;
    sp_surface *surface = &plant->surface;
    const vec forward = axes_of(unit_quat(quat_of(plant->wave_field.mean_pose + 3))).x;
    const double along = forward.x * sea->direction[0] + forward.y * sea->direction[1],
                 distance_m = distance_along_waves_m(plant, time_s);
    const double first_m = distance_m + along * sp_slice_forward_m(&plant->shape, 0);
    const double step_m = along * plant->shape.length_m / SP_SLICES;
    const int near = sp_near_surface(plant);
    *surface = (sp_surface){.has_surfaced = 1, .pressure_fade = surface->pressure_fade};
    for (int i = 0; i < sea->count; i++) {
        const sp_wave *wave = &sea->waves[i];
        const double k = wave->wavenumber, phase = wave->phase_rad - wave->radps * time_s;
        const double height_m = ramp_factor(sea, time_s) * wave->amplitude_m;
        surface->head_m += height_m * exp(-k * larger(plant->wave_field.mean_pose[2], 0)) * cos(k * distance_m + phase);
        if (!near) {
            continue;
        }
        /* The slices are evenly spaced, so each cosine follows from the two before it by a recurrence. */
        const double twice_cosine = 2 * cos(k * step_m);
        double previous = cos(k * (first_m - step_m) + phase), present = cos(k * first_m + phase);
        for (int slice = 0; slice < SP_SLICES; slice++) {
            const double next = twice_cosine * present - previous;
            surface->elevation_m[slice] += height_m * present;
            previous = present;
            present = next;
        }
    }
}

void sp_update_waves(sp_plant *plant, double dt) {
    const sp_vehicle *vehicle = &plant->vehicle;
    sp_wave_field *field = &plant->wave_field;
    const int points = 1 + vehicle->planes + vehicle->sections;
    const double time_s = plant->truth.time_s + 0.5 * dt, *direction = plant->sea.direction;
    update_mean_pose(plant, dt);
    if (time_s - field->refreshed_s >= PHASOR_REFRESH_S) {
        update_relative_phasors(plant, points);
        field->refreshed_s = time_s;
    }
    double along[SP_WAVE_POINTS] = {0}, up[SP_WAVE_POINTS] = {0};
    sum_waves(plant, time_s, points, along, up);
    if (plant->surface.has_surfaced) {
        update_surface_elevation(plant, time_s);
    }

    const axes body =
        axes_of(unit_quat(turned(quat_of(plant->truth.attitude), scale(0.5 * dt, vec_of(plant->truth.motion + 3)))));
    vec force = {0, 0, 0}, moment = {0, 0, 0};
    for (int j = 0; j < points; j++) {
        const vec water = to_body(&body, (vec){along[j] * direction[0], along[j] * direction[1], -up[j]});
        if (j == 0) {
            vec_put(field->water_mps, water);
        } else if (j <= vehicle->planes) {
            field->plane_water_mps[0][j - 1] = water.x;
            field->plane_water_mps[1][j - 1] = water.y;
            field->plane_water_mps[2][j - 1] = water.z;
        } else {
            const vec mass = vec_of(vehicle->section_mass_kg[j - 1 - vehicle->planes]);
            const vec section_force = {mass.x * water.x, mass.y * water.y, mass.z * water.z};
            force = add(force, section_force);
            moment = add(moment, cross(wave_point(vehicle, j), section_force));
        }
    }
    vec_put(field->load, force);
    vec_put(field->load + 3, moment);
}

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
    const double *this_row = floor->depth_m + (int64_t)row * floor->columns + column,
                 *next_row = this_row + floor->columns;
    const double depth = blend(blend(this_row[0], this_row[1], east - column),
                               blend(next_row[0], next_row[1], east - column), north - row);
    return isnan(depth) ? INFINITY : depth;
}
