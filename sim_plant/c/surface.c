/* Surface effects: the buoyancy, plane lift and propeller thrust that the vehicle loses as it leaves the water. */
#include "plant_internal.h"

static const double PI = 3.141592653589793;
/* The fraction of critical damping that a floating slice gets from the waves that it radiates. The value is assumed. */
static const double RADIATION_DAMPING_RATIO = 0.1;
/* A plane goes from wholly wet to wholly dry over this many hull radii. */
static const double PLANE_WETTING_RADII = 0.5;
/* The waves' pressure is faded in over this time, so that the measured depth does not jump at the first surfacing. */
static const double PRESSURE_FADE_S = 10;

/* Returns the fraction of a circle's area that is above the water, when its centre is `depth_radii` radii deep. */
static double dry_fraction(double depth_radii) {
    const double s = limit(depth_radii, 1);
    return (acos(s) - s * sqrt(1 - s * s)) / PI;
}

double sp_slice_forward_m(const sp_shape *shape, int slice) {
    return shape->length_m * ((slice + 0.5) / SP_SLICES - 0.5);
}

/* Returns how far a point, given in body axes, is below the sea surface with its waves.
 * `depth_m` is the depth of the centre of gravity, and `down` is the downward unit vector in body axes. */
static double point_immersion(const sp_plant *plant, double depth_m, vec down, vec point) {
    const double slice_position = clamp((point.x / plant->shape.length_m + 0.5) * SP_SLICES - 0.5, 0, SP_SLICES - 1);
    const int slice = slice_position < SP_SLICES - 1 ? (int)slice_position : SP_SLICES - 2;
    const double *elevation = plant->surface.elevation_m;
    return depth_m + dot(down, point) + blend(elevation[slice], elevation[slice + 1], slice_position - slice);
}

static vec down_in_body_axes(const sp_plant *plant) {
    return rotate(conjugate(quat_of(plant->truth.attitude)), (vec){0, 0, 1});
}

double sp_immersion(const sp_plant *plant, const double lever_m[3]) {
    return point_immersion(plant, plant->truth.position_m[2], down_in_body_axes(plant), vec_of(lever_m));
}

double sp_pressure_depth(const sp_plant *plant, const double lever_m[3]) {
    const double calm_depth_m = plant->truth.position_m[2] + rotate(quat_of(plant->truth.attitude), vec_of(lever_m)).z;
    return plant->surface.has_surfaced ? larger(calm_depth_m + plant->surface.pressure_fade * plant->surface.head_m, 0)
                                       : calm_depth_m;
}

int sp_near_surface(const sp_plant *plant) {
    const double reach_m = plant->vehicle.surface_depth_m + 0.5 * plant->shape.length_m;
    return plant->surface.has_surfaced && plant->truth.position_m[2] < reach_m + plant->sea.max_crest_m;
}

/* Adds to `effects` a vertical force that acts at `point`, and its moment. */
static void add_downward_force(sp_surface_effects *effects, vec down, vec point, double force_n) {
    effects->force = add(effects->force, scale(force_n, down));
    effects->moment = add(effects->moment, scale(force_n, cross(point, down)));
}

/* Adds to `effects` the buoyancy that the slices and the tower lose above the water, and the radiation damping.
 * It also reduces the hull's wet fraction. */
static void add_hull_emergence(const sp_plant *plant, double depth_m, vec down, vec flow, vec rate,
                               sp_surface_effects *effects) {
    const sp_shape *shape = &plant->shape;
    /* Half the vertical extent of a slice: its radius when the hull is level, and half its length when vertical. */
    const double half_m =
        shape->radius_m * sqrt(larger(1 - down.x * down.x, 0)) + 0.5 * fabs(down.x) * shape->length_m / SP_SLICES;
    for (int i = 0; i < SP_SLICES; i++) {
        const vec point = {sp_slice_forward_m(shape, i), 0, shape->axis_m};
        const double depth_radii = limit(point_immersion(plant, depth_m, down, point) / half_m, 1),
                     dry = dry_fraction(depth_radii);
        const double stiffness = shape->slice_n * 2 * sqrt(1 - depth_radii * depth_radii) / (PI * half_m);
        const double sinking_mps = dot(down, add(flow, cross(rate, point)));
        add_downward_force(effects, down, point,
                           shape->slice_n * dry -
                               2 * RADIATION_DAMPING_RATIO * sqrt(stiffness * shape->slice_kg) * sinking_mps);
        effects->hull -= dry / SP_SLICES;
    }
    if (shape->tower_n > 0) {
        const vec top = {shape->tower_forward_m, 0, -plant->vehicle.surface_depth_m};
        const double dry_m = clamp(-point_immersion(plant, depth_m, down, top), 0, shape->tower_m);
        add_downward_force(effects, down, add(top, (vec){0, 0, 0.5 * dry_m}), shape->tower_n * dry_m / shape->tower_m);
    }
}

void sp_compute_surface_effects(const sp_plant *plant, double depth_m, vec down, vec flow, vec rate,
                                sp_surface_effects *effects) {
    const sp_shape *shape = &plant->shape;
    const double (*position)[SP_MAX_PLANES] = plant->vehicle.plane_position_m;
    *effects = (sp_surface_effects){.hull = 1};
    add_hull_emergence(plant, depth_m, down, flow, rate, effects);
    effects->propeller =
        1 - dry_fraction(point_immersion(plant, depth_m, down, vec_of(shape->propeller_m)) / shape->propeller_radius_m);
    for (int i = 0; i < plant->vehicle.planes; i++) {
        const double immersion_m =
            point_immersion(plant, depth_m, down, (vec){position[0][i], position[1][i], position[2][i]});
        effects->plane[i] = clamp(0.5 + immersion_m / (PLANE_WETTING_RADII * shape->radius_m), 0, 1);
    }
}

/* Returns the depth of the centre of gravity at which the level hull floats, found by bisection.
 * A hull with no reserve buoyancy is placed with its top at the surface. */
static double floating_depth_m(const sp_plant *plant) {
    const vec still = {0, 0, 0};
    double shallow_m = -plant->vehicle.keel_m, deep_m = plant->vehicle.surface_depth_m;
    for (int halvings = 0; halvings < 50; halvings++) {
        const double middle_m = 0.5 * (shallow_m + deep_m);
        sp_surface_effects effects;
        sp_compute_surface_effects(plant, middle_m, (vec){0, 0, 1}, still, still, &effects);
        *(effects.force.z >= plant->vehicle.buoyancy_n ? &shallow_m : &deep_m) = middle_m;
    }
    return deep_m;
}

void sp_start_surface(sp_plant *plant) {
    plant->surface.pressure_fade = plant->surface.has_surfaced;
    if (plant->surface.floating) {
        plant->truth.position_m[2] = floating_depth_m(plant);
    }
}

void sp_update_surface(sp_plant *plant, double dt) {
    static const double centre[3] = {0, 0, 0};
    sp_surface *surface = &plant->surface;
    surface->has_surfaced |= plant->truth.position_m[2] < plant->vehicle.surface_depth_m;
    plant->truth.immersion_m = plant->truth.position_m[2];
    if (surface->has_surfaced) {
        surface->pressure_fade = smaller(surface->pressure_fade + dt / PRESSURE_FADE_S, 1);
        plant->truth.immersion_m = sp_immersion(plant, centre);
    }
}
