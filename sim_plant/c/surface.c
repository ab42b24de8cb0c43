/* What the hull loses as it leaves the water: buoyancy, and the grip of its planes and propeller. */
#include "parts.h"

static const double PI = 3.141592653589793;
/* The share of critical damping that a floating slice gets from the waves that it makes. Assumed. */
static const double RADIATION = 0.1;
/* A plane goes from wholly wet to wholly dry over this many hull radii. */
static const double PLANE_BAND = 0.5;
/* The waves' pressure comes in over this long, so that first reaching the surface makes no step in it. */
static const double PRESSURE_FADE_S = 10;

/* The share of a circle that is above the water, when its centre is `sunk` radii below. */
static double dry_share(double sunk) {
    const double s = limit(sunk, 1);
    return (acos(s) - s * sqrt(1 - s * s)) / PI;
}

double sp_slice_forward_m(const sp_shape *shape, int slice) {
    return shape->length_m * ((slice + 0.5) / SP_SLICES - 0.5);
}

/* `down` is the vertical in body axes, and `depth_m` the centre of gravity's. */
static double immersion(const sp_plant *plant, double depth_m, vec down, vec point) {
    const double place = clamp((point.x / plant->shape.length_m + 0.5) * SP_SLICES - 0.5, 0, SP_SLICES - 1);
    const int slice = place < SP_SLICES - 1 ? (int)place : SP_SLICES - 2;
    const double *elevation = plant->surface.elevation_m;
    return depth_m + dot(down, point) + blend(elevation[slice], elevation[slice + 1], place - slice);
}

static vec true_down(const sp_plant *plant) { return rotate(conjugate(quat_of(plant->truth.attitude)), (vec){0, 0, 1}); }

double sp_immersion(const sp_plant *plant, const double lever_m[3]) {
    return immersion(plant, plant->truth.position_m[2], true_down(plant), vec_of(lever_m));
}

double sp_pressure_depth(const sp_plant *plant, const double lever_m[3]) {
    const double still_m = plant->truth.position_m[2] + rotate(quat_of(plant->truth.attitude), vec_of(lever_m)).z;
    return plant->surface.felt ? larger(still_m + plant->surface.pressure_share * plant->surface.head_m, 0) : still_m;
}

int sp_near_surface(const sp_plant *plant) {
    const double reach_m = plant->vehicle.surface_depth_m + 0.5 * plant->shape.length_m;
    return plant->surface.felt && plant->truth.position_m[2] < reach_m + plant->sea.highest_m;
}

static void push_down(sp_wetness *wetness, vec down, vec point, double force_n) {
    wetness->force = add(wetness->force, scale(force_n, down));
    wetness->moment = add(wetness->moment, scale(force_n, cross(point, down)));
}

static void float_hull(const sp_plant *plant, double depth_m, vec down, vec flow, vec rate, sp_wetness *wetness) {
    const sp_shape *shape = &plant->shape;
    /* Half the height of a slice. Stood on end, it is its length that crosses the surface. */
    const double half_m = shape->radius_m * sqrt(larger(1 - down.x * down.x, 0)) +
                          0.5 * fabs(down.x) * shape->length_m / SP_SLICES;
    for (int i = 0; i < SP_SLICES; i++) {
        const vec point = {sp_slice_forward_m(shape, i), 0, shape->axis_m};
        const double sunk = limit(immersion(plant, depth_m, down, point) / half_m, 1), dry = dry_share(sunk);
        const double stiffness = shape->slice_n * 2 * sqrt(1 - sunk * sunk) / (PI * half_m);
        const double sinking_mps = dot(down, add(flow, cross(rate, point)));
        push_down(wetness, down, point,
                  shape->slice_n * dry - 2 * RADIATION * sqrt(stiffness * shape->slice_kg) * sinking_mps);
        wetness->hull -= dry / SP_SLICES;
    }
    if (shape->tower_n > 0) {
        const vec top = {shape->tower_forward_m, 0, -plant->vehicle.surface_depth_m};
        const double dry_m = clamp(-immersion(plant, depth_m, down, top), 0, shape->tower_m);
        push_down(wetness, down, add(top, (vec){0, 0, 0.5 * dry_m}), shape->tower_n * dry_m / shape->tower_m);
    }
}

void sp_wet(const sp_plant *plant, double depth_m, vec down, vec flow, vec rate, sp_wetness *wetness) {
    const sp_shape *shape = &plant->shape;
    const double (*place)[SP_MAX_PLANES] = plant->vehicle.plane_position_m;
    *wetness = (sp_wetness){.hull = 1};
    float_hull(plant, depth_m, down, flow, rate, wetness);
    wetness->propeller =
        1 - dry_share(immersion(plant, depth_m, down, vec_of(shape->propeller_m)) / shape->propeller_radius_m);
    for (int i = 0; i < plant->vehicle.planes; i++) {
        const double under_m = immersion(plant, depth_m, down, (vec){place[0][i], place[1][i], place[2][i]});
        wetness->plane[i] = clamp(0.5 + under_m / (PLANE_BAND * shape->radius_m), 0, 1);
    }
}

/* By bisection. A hull with no buoyancy to spare is left with its top awash. */
static double draught_m(const sp_plant *plant) {
    const vec still = {0, 0, 0};
    double high_m = -plant->vehicle.keel_m, low_m = plant->vehicle.surface_depth_m;
    for (int halvings = 0; halvings < 50; halvings++) {
        const double middle_m = 0.5 * (high_m + low_m);
        sp_wetness wetness;
        sp_wet(plant, middle_m, (vec){0, 0, 1}, still, still, &wetness);
        *(wetness.force.z >= plant->vehicle.buoyancy_n ? &high_m : &low_m) = middle_m;
    }
    return low_m;
}

void sp_start_surface(sp_plant *plant) {
    plant->surface.pressure_share = plant->surface.felt;
    if (plant->surface.floating) {
        plant->truth.position_m[2] = draught_m(plant);
    }
}

void sp_update_surface(sp_plant *plant, double dt) {
    static const double centre[3] = {0, 0, 0};
    sp_surface *surface = &plant->surface;
    surface->felt |= plant->truth.position_m[2] < plant->vehicle.surface_depth_m;
    plant->truth.immersion_m = plant->truth.position_m[2];
    if (surface->felt) {
        surface->pressure_share = smaller(surface->pressure_share + dt / PRESSURE_FADE_S, 1);
        plant->truth.immersion_m = sp_immersion(plant, centre);
    }
}
