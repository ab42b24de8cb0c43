/* The six-degree-of-freedom equations of motion, and one fourth-order Runge-Kutta step of them. */
#include "plant_internal.h"

#include <string.h>

/* Where each part of the state vector starts, and the vector's length. */
enum { POSITION = 0, ATTITUDE = 3, MOTION = 7, STATES = 13 };

/* Interpolates the hull's coefficients to the present depth. Beyond the tabulated depths they are held constant. */
static void interpolate_terms(sp_plant *plant) {
    const sp_vehicle *vehicle = &plant->vehicle;
    const int last = vehicle->depths - 1;
    const double depth = clamp(plant->truth.position_m[2], vehicle->depth_m[0], vehicle->depth_m[last]);
    if (depth == plant->terms_depth_m) {
        return;
    }
    int below = last;
    while (below > 1 && depth < vehicle->depth_m[below - 1]) {
        below--;
    }
    const int above = below > 0 ? below - 1 : 0;
    const double fraction =
        below > 0 ? (depth - vehicle->depth_m[above]) / (vehicle->depth_m[below] - vehicle->depth_m[above]) : 0;
    for (int i = 0; i < vehicle->axis_end[5]; i++) {
        plant->terms[i] = blend(vehicle->terms[above][i], vehicle->terms[below][i], fraction);
    }
    plant->terms_depth_m = depth;
}

/* Sets `load` to the hull's hydrodynamic force and moment about the centre of gravity, in body axes.
 * `flow` is the velocity through the water, and `rate` the angular rate. */
static inline void compute_hull_loads(const sp_plant *plant, vec flow, vec rate, double load[6]) {
    const sp_vehicle *vehicle = &plant->vehicle;
    const vec reference = vec_of(vehicle->reference_m);
    double factor[12];
    vec_put(factor, add(flow, cross(rate, reference)));
    vec_put(factor + 3, rate);
    for (int i = 0; i < 6; i++) {
        factor[6 + i] = fabs(factor[i]);
    }
    int term = 0;
    for (int axis = 0; axis < 6; axis++) {
        double sum = vehicle->damping[axis] * factor[axis];
        for (; term < vehicle->axis_end[axis]; term++) {
            sum += plant->terms[term] * factor[vehicle->factors[term][0]] * factor[vehicle->factors[term][1]];
        }
        load[axis] = sum;
    }
    vec_put(load + 3, add(vec_of(load + 3), cross(reference, vec_of(load))));
}

static const double SMALL_SINE = 0.09;

/* Returns asin(x) by its Taylor series, which is accurate to about the last bit for |x| below SMALL_SINE.
 * Unlike the library's asin, the compiler can vectorise it. */
static inline double small_asin(double x) {
    const double s = x * x, s2 = s * s;
    const double low = 1.0 / 6 + s * (3.0 / 40), middle = 15.0 / 336 + s * (105.0 / 3456);
    const double high = 945.0 / 42240 + s * (10395.0 / 599040);
    return x + x * s * (low + s2 * (middle + s2 * high));
}

/* Adds the lift and induced drag of every control plane to `load`.
 * `attached` is the attached-flow fraction, which scales them. `effects` is NULL away from the surface. */
static inline void add_plane_loads(const sp_plant *plant, vec velocity, vec rate, double attached,
                                   const sp_surface_effects *effects, double load[6]) {
    const sp_vehicle *vehicle = &plant->vehicle;
    const double (*water)[SP_MAX_PLANES] = plant->wave_field.plane_water_mps;
    const int pairs = (vehicle->planes + 1) / 2;
    double speed2[SP_MAX_PLANES], sine[SP_MAX_PLANES], inflow[SP_MAX_PLANES];
    for (int i = 0; i < 2 * pairs; i++) {
        const vec position = {vehicle->plane_position_m[0][i], vehicle->plane_position_m[1][i],
                              vehicle->plane_position_m[2][i]};
        const vec normal = {vehicle->plane_normal[0][i], vehicle->plane_normal[1][i], vehicle->plane_normal[2][i]};
        const vec wave = {water[0][i], water[1][i], water[2][i]};
        const vec flow = add(sub(velocity, wave), cross(rate, position));
        speed2[i] = dot(flow, flow);
        sine[i] = dot(flow, normal) / sqrt(speed2[i] + 1e-300);
        inflow[i] = small_asin(sine[i]);
    }
    for (int i = 0; i < vehicle->planes; i++) {
        /* NOLINTNEXTLINE(clang-analyzer-core.CallAndMessage): the pairs above cover every plane */
        const double inflow_rad = fabs(sine[i]) < SMALL_SINE ? inflow[i] : asin(limit(sine[i], 1));
        const double angle = plant->truth.plane_rad[i] + vehicle->flow_gain[i] * inflow_rad;
        const double lift = speed2[i] * angle * (effects ? attached * effects->plane[i] : attached);
        load[0] += vehicle->plane_force[i][0] * (lift * angle);
        for (int axis = 1; axis < 6; axis++) {
            load[axis] += vehicle->plane_force[i][axis] * lift;
        }
    }
}

/* The hull's coefficients hold for flow from ahead. Between these two angles of attack, the loads that they give are
 * blended into pure drag, which is what makes a stopped hull drift, rise and sink correctly. */
static const double STALL_START_TANGENT = 0.7; /* of 35 degrees */
static const double STALL_END_TANGENT = 2.7;   /* of 70 degrees */

/* Returns 1 at small angles of attack, falling to 0 when the hull is fully stalled or is not moving forward.
 * The cross-flow includes the mean square, along the hull, of the speed due to the pitch and yaw rates. */
static inline double attached_flow_fraction(const sp_shape *shape, vec flow, vec rate) {
    const double rotation_speed2 = (rate.y * rate.y + rate.z * rate.z) * shape->length_m * shape->length_m / 12;
    const double cross_flow2 = flow.y * flow.y + flow.z * flow.z + rotation_speed2;
    if (flow.x <= 0 || cross_flow2 <= STALL_START_TANGENT * STALL_START_TANGENT * flow.x * flow.x) {
        return flow.x > 0;
    }
    return larger((STALL_END_TANGENT - sqrt(cross_flow2) / flow.x) / (STALL_END_TANGENT - STALL_START_TANGENT), 0);
}

/* Keeps the fraction `attached` of `load`, and replaces the rest with quadratic drag on each axis. */
static void blend_in_stalled_drag(const sp_shape *shape, vec flow, vec rate, double attached, double load[6]) {
    const double motion[6] = {flow.x, flow.y, flow.z, rate.x, rate.y, rate.z};
    for (int axis = 0; axis < 6; axis++) {
        load[axis] = blend(-shape->stalled_drag[axis] * motion[axis] * fabs(motion[axis]), load[axis], attached);
    }
}

/* Sets `rates` to the time derivative of `state`: position, attitude quaternion and body velocities. */
static void state_derivative(const sp_plant *plant, const double *restrict state, double *restrict rates) {
    const sp_vehicle *vehicle = &plant->vehicle;
    const quat attitude = quat_of(state + ATTITUDE);
    const axes body = axes_of(attitude);
    const vec velocity = vec_of(state + MOTION), rate = vec_of(state + MOTION + 3);
    const vec flow = sub(velocity, vec_of(plant->wave_field.water_mps));
    const vec down = {body.x.z, body.y.z, body.z.z};
    const double *mass = vehicle->rigid_mass, n = plant->truth.propeller_rps;

    double load[6];
    compute_hull_loads(plant, flow, rate, load);
    const double attached = attached_flow_fraction(&plant->shape, flow, rate);
    if (attached < 1) {
        blend_in_stalled_drag(&plant->shape, flow, rate, attached, load);
    }
    sp_surface_effects effects;
    const int near = sp_near_surface(plant);
    if (near) {
        sp_compute_surface_effects(plant, state[POSITION + 2], down, flow, rate, &effects);
        vec_put(load, add(scale(effects.hull, vec_of(load)), effects.force));
        vec_put(load + 3, add(scale(effects.hull, vec_of(load + 3)), effects.moment));
    }
    const sp_ballast *ballast = &plant->ballast;
    const double buoyancy_n = vehicle->buoyancy_n + GRAVITY * (ballast->lifted_kg - plant->truth.flood_kg);
    const double trim_nm = vehicle->trim_nm + GRAVITY * ballast->lifted_kg * ballast->lift_forward_m;
    const vec propeller_factors = scale(near ? effects.propeller : 1, (vec){n * n, n * flow.x, flow.x * fabs(flow.x)});
    const vec angular_momentum = {mass[3] * rate.x, mass[4] * rate.y, mass[5] * rate.z};
    const vec force = add(scale(buoyancy_n, down), scale(mass[0], cross(rate, velocity)));
    const vec moment = {dot(vec_of(vehicle->torque), propeller_factors) - vehicle->righting_nm * down.y,
                        vehicle->righting_nm * down.x + trim_nm * down.z, -trim_nm * down.y};
    vec_put(load, add(sub(vec_of(load), force), vec_of(plant->wave_field.load)));
    vec_put(load + 3,
            add(add(vec_of(load + 3), sub(moment, cross(rate, angular_momentum))), vec_of(plant->wave_field.load + 3)));
    const double thrust = dot(vec_of(vehicle->thrust), propeller_factors);
    load[0] += thrust;
    load[4] += thrust * vehicle->thrust_line_m[1];
    load[5] -= thrust * vehicle->thrust_line_m[0];
    add_plane_loads(plant, velocity, rate, attached, near ? &effects : NULL, load);

    const double (*inverse)[6] = vehicle->inverse_mass;
    for (int i = 0; i < 6; i++) {
        rates[MOTION + i] = (inverse[0][i] * load[0] + inverse[1][i] * load[1]) +
                            (inverse[2][i] * load[2] + inverse[3][i] * load[3]) +
                            (inverse[4][i] * load[4] + inverse[5][i] * load[5]);
    }
    vec_put(rates + POSITION,
            add(to_world(&body, velocity), (vec){plant->sea.current_mps[0], plant->sea.current_mps[1], 0}));
    quat_put(rates + ATTITUDE, product(attitude, (quat){0, 0.5 * rate.x, 0.5 * rate.y, 0.5 * rate.z}));
}

/* Copies the true position, attitude and body velocities into one state vector. */
static void pack_state(const sp_truth *truth, double state[STATES]) {
    memcpy(state + POSITION, truth->position_m, sizeof truth->position_m);
    memcpy(state + ATTITUDE, truth->attitude, sizeof truth->attitude);
    memcpy(state + MOTION, truth->motion, sizeof truth->motion);
}

void sp_accelerations(sp_plant *plant, double rates[6]) {
    double state[STATES], all[STATES];
    interpolate_terms(plant);
    pack_state(&plant->truth, state);
    state_derivative(plant, state, all);
    memcpy(rates, all + MOTION, 6 * sizeof *rates);
}

void sp_integrate(sp_plant *plant, double dt) {
    static const double stage_fraction[3] = {0.5, 0.5, 1};
    double state[STATES], trial[STATES], slope[4][STATES];
    interpolate_terms(plant);
    pack_state(&plant->truth, state);
    state_derivative(plant, state, slope[0]);
    for (int stage = 0; stage < 3; stage++) {
        for (int i = 0; i < STATES; i++) {
            trial[i] = state[i] + stage_fraction[stage] * dt * slope[stage][i];
        }
        state_derivative(plant, trial, slope[stage + 1]);
    }
    for (int i = 0; i < STATES; i++) {
        state[i] += dt / 6 * (slope[0][i] + 2 * (slope[1][i] + slope[2][i]) + slope[3][i]);
    }
    memcpy(plant->truth.position_m, state + POSITION, sizeof plant->truth.position_m);
    quat_put(plant->truth.attitude, unit_quat(quat_of(state + ATTITUDE)));
    memcpy(plant->truth.motion, state + MOTION, sizeof plant->truth.motion);
}
