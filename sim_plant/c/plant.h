/* The simulated vehicle: six-degree-of-freedom dynamics, actuators, sea and sensors.
 * Units are SI and radians. World axes are north-east-down, and body axes are forward-starboard-down from the centre
 * of gravity. cffi reads this file as it stands, so it holds plain declarations only. */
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
    SP_WAVE_POINTS = 49 /* where the waves are evaluated: the centre of gravity, the planes and the sections */
};

typedef enum {
    SP_HELD,     /* fixed at its starting pose until the propeller is commanded on */
    SP_RUNNING,  /* moving freely */
    SP_GROUNDED, /* its keel has touched the sea floor */
    SP_DIVERGED  /* the state is not finite, or the external simulator has failed */
} sp_condition;

/* The vehicle's constant parameters. Six-element vectors are in the order surge, sway, heave, roll, pitch, yaw. */
typedef struct {
    /* Mass and hydrostatics. */
    double inverse_mass[6][6]; /* of rigid-body plus added mass; stored by columns, and not always symmetric */
    double rigid_mass[6];      /* the mass three times, and then the moments of inertia */
    double buoyancy_n;         /* buoyancy minus weight */
    double righting_nm;        /* the righting moment per unit sine of roll or pitch */
    double trim_nm;            /* the nose-up moment when level */
    double surface_depth_m;    /* the depth of the centre of gravity at which the vehicle's top reaches the surface */
    double keel_m;             /* how far the keel is below the centre of gravity */

    /* Hull hydrodynamics. Each term is a coefficient times two factors, and the terms are sorted by axis. */
    double reference_m[3];                     /* the point that the terms are about */
    int32_t axis_end[6];                       /* one past the index of each axis's last term */
    int32_t factors[SP_MAX_TERMS][2];          /* indices into (u, v, w, p, q, r, |u|, |v|, |w|, |p|, |q|, |r|) */
    int32_t depths;                            /* the number of depths at which the coefficients are tabulated */
    double depth_m[SP_MAX_DEPTHS];             /* those depths, in ascending order */
    double terms[SP_MAX_DEPTHS][SP_MAX_TERMS]; /* the coefficients at each depth */
    double damping[6];                         /* linear damping, which does not depend on the forward speed */

    /* Control planes and their servos. */
    int32_t planes; /* the number of planes */
    double plane_position_m[3][SP_MAX_PLANES], plane_normal[3][SP_MAX_PLANES];
    double flow_gain[SP_MAX_PLANES];      /* the factor on the local inflow angle in a plane's angle of attack */
    double plane_force[SP_MAX_PLANES][6]; /* per speed squared and per radian; in surge, per radian squared */
    double limit_rad[SP_MAX_PLANES];      /* the greatest deflection */
    double rate_radps[SP_MAX_PLANES];     /* the greatest slew rate */
    double servo_lag_s;                   /* the time constant of a first-order lag */
    double half_backlash_rad;             /* the free movement each way between a servo and its plane */
    double offset_rad[SP_MAX_PLANES];     /* the deflection when zero is commanded */

    /* The propeller. n is the shaft speed, and u the forward speed through the water. */
    double thrust[3], torque[3]; /* the coefficients of n^2, n u and u|u| */
    double thrust_line_m[2];     /* the thrust line's offset to starboard, and down */
    double min_rps, max_rps;
    double acceleration_rps2; /* the shaft's greatest acceleration */
    double shaft_lag_s;       /* the time constant of a first-order lag */

    /* The hull sections, on which the waves' acceleration acts. */
    int32_t sections; /* the number of sections */
    double section_position_m[SP_MAX_SECTIONS][3];
    double section_mass_kg[SP_MAX_SECTIONS][3]; /* displaced plus added mass, along each body axis */
} sp_vehicle;

/* One sinusoidal component of the sea. */
typedef struct {
    double amplitude_m;
    double radps;      /* the angular frequency */
    double wavenumber; /* in radians per metre */
    double phase_rad;
} sp_wave;

/* The current, and waves that all travel in one direction. */
typedef struct {
    double current_mps[2]; /* north and east */
    double direction[2];   /* the unit vector, north and east, along which the waves travel */
    double peak_radps;     /* the frequency of the spectrum's peak */
    double ramp_s;         /* the waves grow from nothing over this time */
    double max_crest_m;    /* the height of the highest crest to be expected */
    int32_t count;         /* the number of waves */
    sp_wave waves[SP_MAX_WAVES];
} sp_sea;

/* The sea floor: a regular grid of depths, or else flat. */
typedef struct {
    double flat_m;         /* the depth when there is no grid */
    const double *depth_m; /* the grid, row by row, with NaN for missing data; NULL if there is none */
    int32_t rows, columns;
    double north_m, east_m;           /* the position of the first node */
    double north_step_m, east_step_m; /* the spacing of the rows, and of the columns */
} sp_floor;

/* The vehicle's true state. Recordings and exported columns take their names from these members. */
typedef struct {
    double time_s;          /* since launch */
    double position_m[3];   /* north, east and down */
    double attitude[4];     /* the quaternion (w, x, y, z) from body axes to world axes */
    double motion[6];       /* u, v, w, p, q, r in body axes, relative to the current */
    double velocity_mps[3]; /* over the ground, in world axes */
    double altitude_m;      /* above the sea floor */
    double travel_rad;      /* the total movement of all the planes so far */
    double propeller_rps;
    double plane_rad[SP_MAX_PLANES];
    double immersion_m; /* the depth below the sea surface with its waves */
    double flood_kg;    /* the water that has leaked in */
    int32_t aborted;    /* the abort device has fired */
    int32_t afloat;     /* the vehicle has been awash within the last wave period */
} sp_truth;

/* One command to all the actuators. */
typedef struct {
    int64_t due_ns; /* when it takes effect */
    double propeller_rps, plane_rad[SP_MAX_PLANES];
    int32_t abort; /* fire the abort device */
} sp_actuator_command;

/* The actuators' injected faults, their state, and the commands on their way to them. */
typedef struct {
    int64_t delay_ns; /* from sending a command to its taking effect */
    int32_t jammed[SP_MAX_PLANES];
    double jam_rad[SP_MAX_PLANES];             /* the angle to which a jammed plane moves */
    int32_t reversed[SP_MAX_PLANES];           /* the plane moves opposite to its command */
    double servo_lead_rad[SP_MAX_PLANES];      /* each servo's angle minus its plane's, within the backlash */
    int32_t fouled;                            /* the propeller is fouled, and stops */
    sp_actuator_command command;               /* the one in effect */
    sp_queue queue;                            /* the indices of `queued` */
    sp_actuator_command queued[SP_QUEUE_SIZE]; /* sent, and not yet in effect */
} sp_actuators;

/* The waves as they act on the vehicle. */
typedef struct {
    double notch_state[2][7][2]; /* of the filter that gives `mean_pose`: by stage, element, and band- or low-pass */
    double mean_pose[7];         /* the position and the attitude quaternion, without their wave-frequency motion */
    double encounter_radps;      /* the smoothed encounter frequency of the spectrum's peak */
    double refreshed_s;          /* when `relative_phasor` was last computed */
    double load[6];              /* the waves' force and moment, in body axes */
    double water_mps[3];         /* the orbital velocity at the centre of gravity, in body axes */
    double plane_water_mps[3][SP_MAX_PLANES]; /* the same at each plane */
    /* The real and imaginary parts of each wave at each point, relative to that wave at the centre of gravity. */
    double relative_phasor[SP_MAX_WAVES][2][SP_WAVE_POINTS];
} sp_wave_field;

/* The vehicle's motion at one time, from an external simulator. The members are as in sp_truth. */
typedef struct {
    double time_s, position_m[3], attitude[4], motion[6];
} sp_frame;

/* The link to an external simulator that computes the motion. The plant still models the actuators and the sensors. */
typedef struct {
    /* Writes the next frame to `after`, and returns 0 if it cannot. NULL if there is no external simulator. */
    int (*fetch)(void);
    sp_frame before, after; /* the frames on each side of the present time */
} sp_external_physics;

/* All the parameters and state of one simulated vehicle and its surroundings. */
typedef struct {
    int64_t now_ns;      /* the plant's clock, which also runs while the vehicle is held */
    int64_t launch_ns;   /* when the vehicle was released */
    int64_t max_step_ns; /* the longest integration step */
    int32_t condition;   /* an sp_condition */
    sp_truth truth;
    double terms[SP_MAX_TERMS]; /* the hull's coefficients, interpolated to `terms_depth_m` */
    double terms_depth_m;
    sp_vehicle vehicle;
    sp_shape shape;
    sp_surface surface;
    sp_ballast ballast;
    sp_rest rest;
    sp_floor floor;
    sp_sea sea;
    sp_wave_field wave_field;
    sp_external_physics external;
    sp_actuators actuators;
    sp_sensor sensors[SP_SENSORS];
} sp_plant;

/* Initialises the plant's state. Call it once, after filling in the parameters and the starting pose.
 * The vehicle is then held, with its sensors running, until its propeller is commanded on. */
void sp_start(sp_plant *plant);

/* Sends a command to the actuators, which takes effect after their delay. It is dropped if their queue is full.
 * The first command with a positive shaft speed releases a held vehicle. */
void sp_command(sp_plant *plant, const double *plane_rad, double propeller_rps, int abort);

/* Runs the vehicle and its sensors up to `until_ns`. */
void sp_advance(sp_plant *plant, int64_t until_ns);

/* Removes and returns a sensor's oldest reading that is due, or returns NULL if none is.
 * The pointer is valid until the next sp_advance. */
const sp_reading *sp_take_reading(sp_plant *plant, int id);

/* Returns the next time at which any sensor takes a reading, or at which a queued reading becomes due. */
int64_t sp_next_reading_ns(const sp_plant *plant);

/* Returns how far the point at `lever_m`, in body axes, is below the sea surface with its waves. */
double sp_immersion(const sp_plant *plant, const double lever_m[3]);

/* Returns the depth that the pressure at `lever_m`, in body axes, indicates.
 * It includes the waves' pressure only once the vehicle has been to the surface. */
double sp_pressure_depth(const sp_plant *plant, const double lever_m[3]);

/* Sets `rates` to the time derivatives of (u, v, w, p, q, r) in the present state. */
void sp_accelerations(sp_plant *plant, double rates[6]);

#endif
