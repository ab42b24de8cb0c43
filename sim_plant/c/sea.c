/* Linear deep-water waves, and the sea floor.
 *
 * The wave field is evaluated on the mean track. At the vehicle's own position and attitude, which move
 * with the waves, these first-order terms would rectify into a large mean force that is not real. */
#include "parts.h"

#include <string.h>

static const double GRAVITY = 9.81;
static const double REFRESH_S = 0.25;       /* the mean attitude changes little in this time */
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

/* The water's velocity at a point, in body axes, for a unit wave whose phase is zero at the centre of gravity:
 * the part that goes with the cosine of the phase, and the part that goes with its sine. */
static void orbit(const sp_sea *sea, const sp_wave *wave, const axes *body, vec point, vec parts[2]) {
    const vec offset = to_world(body, point);
    const double lead = wave->wavenumber * (offset.x * sea->towards[0] + offset.y * sea->towards[1]);
    const double size = wave->radps * exp(-wave->wavenumber * offset.z), c = size * cos(lead), s = size * sin(lead);
    parts[0] = to_body(body, (vec){c * sea->towards[0], c * sea->towards[1], -s});
    parts[1] = to_body(body, (vec){-s * sea->towards[0], -s * sea->towards[1], -c});
}

static void respond(const sp_plant *plant, const sp_wave *wave, const axes *body, double response[2][SP_WAVE_CHANNELS]) {
    const sp_vehicle *vehicle = &plant->vehicle;
    vec parts[2];
    memset(response, 0, 2 * sizeof *response);
    for (int i = 0; i < vehicle->sections; i++) {
        const vec place = vec_of(vehicle->section_position_m[i]), mass = vec_of(vehicle->section_mass_kg[i]);
        orbit(&plant->sea, wave, body, place, parts);
        for (int part = 0; part < 2; part++) {
            /* The phase falls with time, at the wave's own frequency. */
            const vec a = scale(part ? wave->radps : -wave->radps, parts[1 - part]);
            const vec force = {mass.x * a.x, mass.y * a.y, mass.z * a.z};
            vec_put(response[part], add(vec_of(response[part]), force));
            vec_put(response[part] + 3, add(vec_of(response[part] + 3), cross(place, force)));
        }
    }
    orbit(&plant->sea, wave, body, (vec){0, 0, 0}, parts);
    vec_put(response[0] + 6, parts[0]);
    vec_put(response[1] + 6, parts[1]);
    for (int i = 0; i < vehicle->planes; i++) {
        const double (*place)[SP_MAX_PLANES] = vehicle->plane_position_m;
        orbit(&plant->sea, wave, body, (vec){place[0][i], place[1][i], place[2][i]}, parts);
        for (int part = 0; part < 2; part++) {
            response[part][9 + i] = parts[part].x;
            response[part][9 + SP_MAX_PLANES + i] = parts[part].y;
            response[part][9 + 2 * SP_MAX_PLANES + i] = parts[part].z;
        }
    }
}

/* Sets `field.now` for the middle of the coming step. */
void sp_update_waves(sp_plant *plant, double dt) {
    sp_wave_field *field = &plant->field;
    const sp_sea *sea = &plant->sea;
    const double time_s = plant->truth.time_s + 0.5 * dt;
    follow_mean_track(plant, dt);
    if (time_s - field->refreshed_s >= REFRESH_S) {
        const axes body = axes_of(unit_quat(quat_of(field->mean + 3)));
        for (int i = 0; i < sea->count; i++) {
            respond(plant, &sea->waves[i], &body, field->response[i]);
        }
        field->refreshed_s = time_s;
    }
    /* The waves ride on the current. */
    const double along = (field->mean[0] - sea->current_mps[0] * time_s) * sea->towards[0] +
                         (field->mean[1] - sea->current_mps[1] * time_s) * sea->towards[1];
    const double ramp = time_s < sea->ramp_s ? time_s / sea->ramp_s : 1;
    memset(field->now, 0, sizeof field->now);
    for (int i = 0; i < sea->count; i++) {
        const sp_wave *wave = &sea->waves[i];
        const double phase = wave->wavenumber * along - wave->radps * time_s + wave->phase_rad;
        const double size = ramp * wave->amplitude_m * exp(-wave->wavenumber * larger(field->mean[2], 0));
        const double c = size * cos(phase), s = size * sin(phase);
        for (int channel = 0; channel < SP_WAVE_CHANNELS; channel++) {
            field->now[channel] += c * field->response[i][0][channel] + s * field->response[i][1][channel];
        }
    }
}

/* Off the grid, and where it has no data, there is no floor. */
double sp_floor_at(const sp_floor *floor, double north_m, double east_m) {
    if (!floor->depth_m) {
        return floor->flat_m;
    }
    const double north = (north_m - floor->north_m) / floor->north_step_m, east = (east_m - floor->east_m) / floor->east_step_m;
    if (!(north >= 0 && north < floor->rows - 1 && east >= 0 && east < floor->columns - 1)) {
        return INFINITY;
    }
    const int row = (int)north, column = (int)east;
    const double *south = floor->depth_m + (int64_t)row * floor->columns + column, *next = south + floor->columns;
    const double depth = blend(blend(south[0], south[1], east - column), blend(next[0], next[1], east - column), north - row);
    return isnan(depth) ? INFINITY : depth;
}
