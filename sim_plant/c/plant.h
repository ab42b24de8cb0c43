/* The stand-in vehicle: six-degree-of-freedom dynamics, actuators, sea and sensors.
 * SI units and radians; north-east-down and forward-starboard-down. cffi reads this file as it stands. */
#ifndef PLANESMAN_PLANT_H
#define PLANESMAN_PLANT_H

#include "sensors.h"
#include "surface.h"

enum {
    SP_MAX_PLANES = 16,
    SP_MAX_TERMS = 96,
    SP_MAX_DEPTHS = 8,
    SP_MAX_SECTIONS = 32,
    SP_MAX_WAVES = 96,
    SP_WAVE_POINTS = 49 /* the centre of gravity, the planes and the sections */
};

typedef enum { SP_HELD, SP_RUNNING, SP_GROUNDED, SP_DIVERGED } sp_condition;

typedef struct {
    double inverse_mass[6][6]; /* symmetric or not, stored by columns */
    double rigid_mass[6];
    double buoyancy_n, righting_nm, trim_nm;
    double surface_depth_m, keel_m;

    double reference_m[3]; /* the point that the hull terms are about */
    int32_t axis_end[6];   /* terms are sorted by axis */
    int32_t factors[SP_MAX_TERMS][2];
    int32_t depths;
    double depth_m[SP_MAX_DEPTHS];
    double terms[SP_MAX_DEPTHS][SP_MAX_TERMS];
    double damping[6]; /* whatever the speed */

    int32_t planes;
    double plane_position_m[3][SP_MAX_PLANES], plane_normal[3][SP_MAX_PLANES];
    double flow_gain[SP_MAX_PLANES], plane_force[SP_MAX_PLANES][6];
    double limit_rad[SP_MAX_PLANES], rate_radps[SP_MAX_PLANES];
    double servo_lag_s, play_rad, offset_rad[SP_MAX_PLANES]; /* the play is each way */

    double thrust[3], torque[3]; /* n^2, n u, u|u| */
    double thrust_line_m[2];     /* to starboard, and down */
    double min_rps, max_rps, acceleration_rps2, shaft_lag_s;

    int32_t sections;
    double section_position_m[SP_MAX_SECTIONS][3];
    double section_mass_kg[SP_MAX_SECTIONS][3]; /* displaced plus added */
} sp_vehicle;

typedef struct {
    double amplitude_m, radps, wavenumber, phase_rad;
} sp_wave;

typedef struct {
    double current_mps[2];
    double towards[2]; /* where the waves run to */
    double peak_radps;
    double ramp_s;
    double highest_m; /* of any crest */
    int32_t count;
    sp_wave waves[SP_MAX_WAVES];
} sp_sea;

/* Flat at `flat_m` when there is no grid. */
typedef struct {
    double flat_m;
    const double *depth_m;
    int32_t rows, columns;
    double north_m, east_m, north_step_m, east_step_m;
} sp_floor;

/* Recordings take their field names from this. */
typedef struct {
    double time_s; /* since launch */
    double position_m[3];
    double attitude[4];
    double motion[6];       /* u, v, w, p, q, r */
    double velocity_mps[3]; /* over ground, in world axes */
    double altitude_m;
    double travel_rad; /* summed over the planes */
    double propeller_rps;
    double plane_rad[SP_MAX_PLANES];
    double immersion_m; /* below the sea's own surface, waves and all */
    double flood_kg;
    int32_t aborted, afloat;
} sp_truth;

typedef struct {
    int64_t due_ns;
    double propeller_rps, plane_rad[SP_MAX_PLANES];
    int32_t abort;
} sp_order;

typedef struct {
    int64_t delay_ns;
    int32_t jammed[SP_MAX_PLANES];
    double jam_rad[SP_MAX_PLANES];
    int32_t reversed[SP_MAX_PLANES];
    double slack_rad[SP_MAX_PLANES]; /* each servo's angle, less its plane's */
    int32_t fouled; /* the propeller has stopped */
    sp_order order; /* in force */
    sp_queue queue;
    sp_order orders[SP_QUEUE];
} sp_actuators;

typedef struct {
    double notch[2][7][2]; /* takes the wave-frequency motion out of position and attitude */
    double mean[7];
    double encounter_radps, refreshed_s;
    double load[6], water_mps[3], plane_water_mps[3][SP_MAX_PLANES]; /* now, in body axes */
    double relative[SP_MAX_WAVES][2][SP_WAVE_POINTS];
} sp_wave_field;

typedef struct {
    double time_s, position_m[3], attitude[4], motion[6];
} sp_frame;

/* Motion that another program works out. The actuators and the sensors are still the plant's own. */
typedef struct {
    int (*fetch)(void); /* NULL if there is no such program. Writes the next frame to `after`; 0 if it cannot */
    sp_frame before, after;
} sp_outside;

typedef struct {
    int64_t now_ns, launch_ns, max_step_ns;
    int32_t condition;
    sp_truth truth;
    double terms[SP_MAX_TERMS]; /* at the present depth */
    double terms_depth_m;
    sp_vehicle vehicle;
    sp_shape shape;
    sp_surface surface;
    sp_ballast ballast;
    sp_rest rest;
    sp_floor floor;
    sp_sea sea;
    sp_wave_field field;
    sp_outside outside;
    sp_actuators actuators;
    sp_sensor sensors[SP_SENSORS];
} sp_plant;

/* Call once the fields are filled. The vehicle is then held, sensors running, until its propeller is ordered on. */
void sp_start(sp_plant *plant);

void sp_command(sp_plant *plant, const double *plane_rad, double propeller_rps, int abort);

/* Runs the vehicle and its sensors up to `until_ns`. */
void sp_advance(sp_plant *plant, int64_t until_ns);

/* The oldest reading that is due, or NULL. It is good until the next sp_advance. */
const sp_reading *sp_take(sp_plant *plant, int sensor);

/* When a reading is next taken or falls due. */
int64_t sp_next_reading_ns(const sp_plant *plant);

/* How far a point on the hull is below the sea's surface, and the depth that the pressure there stands for. */
double sp_immersion(const sp_plant *plant, const double lever_m[3]);
double sp_pressure_depth(const sp_plant *plant, const double lever_m[3]);

/* The rates of (u, v, w, p, q, r) in the present state. */
void sp_accelerations(sp_plant *plant, double rates[6]);

#endif
