/* The planesman kernel: navigation, failsafes, guidance, L1 adaptation, autopilot and allocation.
 *
 * C11. No allocation, no globals, no clock, no I/O, and every loop is bounded by a constant below.
 * SI units and radians. World axes are north-east-down; body axes are forward-starboard-down.
 * Quaternions are w first, body to world. Pairs of rates are (pitch, yaw).
 *
 * cffi reads this file as it stands, so it holds plain declarations only. */
#ifndef PLANESMAN_H
#define PLANESMAN_H

#include <stdint.h>

enum {
    PM_MAX_PLANES = 16,
    PM_MAX_MODEL_STATES = 8,
    PM_MAX_FILTER_STATES = 24,
    PM_HISTORY = 64, /* past states kept for late DVL pings */
    PM_SPEEDS = 24,  /* rows of the gain schedule */
    PM_AXES = 5      /* sway, heave, roll, pitch, yaw */
};

/* ---- Modes and hazards ---- */

/* From FOLLOW on, each mode is a more severe answer to a hazard than the one before. */
typedef enum {
    PM_MODE_DISARMED,
    PM_MODE_FOLLOW,
    PM_MODE_HOLD,
    PM_MODE_SURFACE,
    PM_MODE_STOP
} pm_mode;

typedef enum {
    PM_HAZARD_IMU_STALE,
    PM_HAZARD_IMU_INVALID,
    PM_HAZARD_IMU_FROZEN,
    PM_HAZARD_DVL_STALE,
    PM_HAZARD_DVL_INVALID,
    PM_HAZARD_DVL_FROZEN,
    PM_HAZARD_DEPTH_STALE,
    PM_HAZARD_DEPTH_INVALID,
    PM_HAZARD_DEPTH_FROZEN,
    PM_HAZARD_NON_FINITE,
    PM_HAZARD_ACTUATOR_LINK,
    PM_HAZARD_LEAK,
    PM_HAZARD_OVERRUNS,
    PM_HAZARD_COASTING,
    PM_HAZARD_UNCERTAINTY,
    PM_HAZARD_TOO_DEEP,
    PM_HAZARD_TOO_SHALLOW,
    PM_HAZARD_ALTITUDE,
    PM_HAZARD_PITCH,
    PM_HAZARD_FENCE,
    PM_HAZARD_CROSS_TRACK,
    PM_HAZARD_TOO_SLOW,
    PM_HAZARD_MISSION_TIME,
    PM_HAZARD_PLANE_JAMMED,
    PM_HAZARDS
} pm_hazard;

/* A mode changes because of a hazard, or for one of these. */
typedef enum {
    PM_REASON_POWER_ON = 32,
    PM_REASON_OPERATOR,
    PM_REASON_CHECKS_PASSED,
    PM_REASON_END_OF_PATH,
    PM_REASON_SURFACED
} pm_reason;

/* ---- The path ---- */

/* One step of arc length. Each quantity is a polynomial in the fraction of the step, constant term first. */
typedef struct {
    double frame[4][9];     /* position, tangent t1 and normal t2 of the parallel-transport frame */
    double curvature[2][2]; /* k1 and k2, per metre */
} pm_path_cell;

typedef struct {
    const pm_path_cell *cells;
    double length_m;
    double cells_per_m;
    int32_t count;
} pm_path;

/* The virtual target and its frame T. */
typedef struct {
    double position_m[3];
    double tangent[3];
    double normal[3];
    double binormal[3];
    double curvature[2];
} pm_target;

/* ---- Configuration: computed before the run, and never written by the kernel ---- */

typedef struct {
    double target_gain;   /* k_gamma, 1/s */
    double attitude_gain; /* k_R, 1/s */
    double approach_m;    /* d */
    double min_speed_mps; /* below this the flow frame leans towards the nose */
    double max_slope;     /* of the climb or dive to a held depth */
    double turn_radius_m; /* the tightest that the kernel asks for by itself */
} pm_guidance_config;

typedef struct {
    int32_t model_states;                                            /* n_m */
    int32_t filter_states;                                           /* n_o */
    double feedforward[2][2];                                        /* K_g */
    double model_a[PM_MAX_MODEL_STATES][PM_MAX_MODEL_STATES];        /* exp(A_m Ts) */
    double model_b[PM_MAX_MODEL_STATES][2];                          /* from the input, held over Ts */
    double model_c[2][PM_MAX_MODEL_STATES];                          /* C_m */
    double model_start[PM_MAX_MODEL_STATES][2];                      /* the pseudo-inverse of C_m */
    double model_correction[PM_MAX_MODEL_STATES][2];                 /* from the predictor error, via sigma */
    double filter_a[PM_MAX_FILTER_STATES][PM_MAX_FILTER_STATES];     /* exp(A_o Ts) */
    double filter_correction[PM_MAX_FILTER_STATES][2];               /* from the predictor error, via sigma */
    double filter_c[2][PM_MAX_FILTER_STATES];                        /* C_o */
} pm_l1_config;

typedef struct {
    double proportional[2]; /* K_P: plane angle per rate error */
    double integral[2];     /* K_I */
    double mix[PM_MAX_PLANES][2];
    double unmix[2][PM_MAX_PLANES]; /* the pseudo-inverse of the mix */
    int32_t external;               /* another autopilot closes the rate loop, so our limits say nothing */
} pm_autopilot_config;

typedef struct {
    int32_t count;
    double limit_rad[PM_MAX_PLANES];
    double step_rad[PM_MAX_PLANES]; /* the most that a plane moves in one period */
    double fade_s;                  /* how long a change of mode or gain is blended in */
    double propeller_rev_per_m;
    double propeller_max_rps;
} pm_plane_config;

/* What the extended law feeds back and forward. Velocities and rates are divided by the speed through
 * the water, and accelerations by its square, so that the gains vary slowly with speed. */
enum {
    PM_OFFSET_Y, PM_OFFSET_Z, /* from the path */
    PM_DRIFT_Y, PM_DRIFT_Z,   /* their rates */
    PM_ROLL,
    PM_MOTION,                /* v, w, p, q, r */
    PM_DISTURBANCE = 10,      /* the filtered L1 estimate on those five axes */
    PM_PATH_SLOPE = 15,
    PM_PATH_PITCH_RATE, PM_PATH_YAW_RATE,
    PM_SIGNALS
};

typedef struct {
    double gain[PM_MAX_PLANES][PM_SIGNALS];
    double approach_m[2];    /* d, sideways and vertically */
    double max_approach[2];  /* the steepest approach to the path */
    double max_steering[2];  /* the largest direction error acted on */
    double bandwidth_radps;  /* of C(s) */
} pm_gain_set;

typedef struct {
    double speed_mps[PM_SPEEDS];
    pm_gain_set calm[PM_SPEEDS];
    pm_gain_set seaway[PM_SPEEDS];
    double smoothing; /* share of each new demand: keeps sensor noise off the planes */
    /* The nominal model: accelerations = u damping motion + u^2 planes angles + restoring (roll, pitch). */
    double damping[PM_AXES][PM_AXES];
    double planes[PM_AXES][PM_MAX_PLANES];
    double restoring[PM_AXES][2];
    /* Waves */
    int32_t wave_filter;
    double wave_band_radps[2];
    double wave_onset_mps2;
    double wave_memory_s;
    double notch_lag_s;
    /* A jammed plane */
    int32_t jam_detection;
    double jam_angle_rad;
    double jam_confirm_s;
    double jam_min_speed_mps;
    double jam_release_radps;
    double inertia[PM_AXES][PM_AXES];               /* from accelerations to forces and moments */
    double plane_forces[PM_AXES][PM_MAX_PLANES];    /* per u^2 */
    double hull_forces[PM_AXES][PM_AXES];           /* the size of the hull's, per u */
    double force_doubt[PM_AXES];                    /* what the model leaves out, per u^2 */
    double stand_in[PM_MAX_PLANES][PM_MAX_PLANES];  /* [lost][other]: how the others do a lost plane's work */
} pm_extended_config;

typedef struct {
    double rotation[4]; /* sensor axes to body axes */
    double lever_m[3];  /* from the centre of gravity */
} pm_mount;

/* The noise that drives a pm_axis: variance gained per second. */
typedef struct {
    double value, fast, slow;
    double fast_decay; /* 1/s */
} pm_axis_noise;

typedef struct {
    int32_t filter; /* 0 takes each measurement as it comes */
    double history_step_s;
    pm_mount imu, dvl, depth;
    double start_m[2];
    pm_axis_noise attitude_noise, motion_noise;
    double attitude_variance, gyro_bias_variance, dvl_variance, depth_variance;
    double attitude_gate_rad, dvl_gate_mps, depth_gate_m, fix_gate_m; /* nothing closer is an outlier */
    double rate_smoothing; /* share of each new gyro reading */
    double drift_per_m;
    double frozen_s;
    /* The model that it coasts on, as accelerations. */
    double thrust[3]; /* n^2, n u, u|u| with the drag */
    double surge_turn;
    double buoyancy_mps2; /* net, over the mass in surge */
    double sway[2];   /* u v, u r */
    double heave[2];  /* u w, u q */
    double sway_planes[PM_MAX_PLANES], heave_planes[PM_MAX_PLANES];
} pm_navigation_config;

/* A limit that is not wanted is infinite. */
typedef struct {
    int32_t action[PM_HAZARDS]; /* the mode that each calls for; FOLLOW only reports it */
    double confirm_s[PM_HAZARDS];
    uint32_t arming_checks; /* the hazards that forbid arming */
    int32_t start_when_ready;
    int32_t at_end;
    double imu_timeout_s, dvl_timeout_s, depth_timeout_s;
    double max_coast_s, max_uncertainty_m;
    double lookahead_s;
    double max_depth_m, min_depth_m, min_altitude_m, max_pitch_sine;
    double fence_centre_m[2], fence_radius_m;
    double max_cross_track_m, min_speed_mps, max_mission_s;
    double max_overrun_s;
    double surface_depth_m;
} pm_failsafe_config;

typedef struct {
    double period_s; /* Ts */
    double speed_mps;
    int32_t extended;
    int32_t adaptation;
    pm_guidance_config guidance;
    pm_plane_config planes;
    pm_autopilot_config autopilot;
    pm_l1_config l1;
    pm_navigation_config navigation;
    pm_failsafe_config failsafes;
    pm_extended_config schedule;
} pm_config;

/* ---- Inputs: the newest reading of each sensor, in the sensor's own axes ---- */

typedef enum {
    PM_FRAME_BODY,
    PM_FRAME_LEVELLED, /* pitch and roll already removed */
    PM_FRAME_NED
} pm_frame;

typedef struct {
    double time_s; /* when it was measured */
    int32_t fresh;
    int32_t valid;
} pm_stamp;

typedef struct {
    pm_stamp imu;
    double attitude[4], rate_radps[3];
    pm_stamp dvl;
    double velocity_mps[3];
    int32_t velocity_frame;
    pm_stamp range;
    double altitude_m;
    pm_stamp depth;
    double depth_m;
    pm_stamp fix;
    double fix_m[2], fix_error_m;
    int32_t leak;
    int32_t actuators_ready;
} pm_inputs;

/* ---- Outputs. Recordings take their field names from these. ---- */

typedef struct {
    double position_m[3];
    double velocity_mps[3]; /* over ground, in world axes */
    double attitude[4];
    double rate_radps[3];
    double current_mps[2];
    double gyro_bias_radps[3];
    double uncertainty_m;
    double altitude_m; /* NaN when unknown */
} pm_estimate;

typedef struct {
    double progress_m;               /* gamma, as distance along the path */
    double cross_track_m[2];         /* y_T and z_T */
    double rate_command_radps[2];    /* q_c and r_c, in body axes */
    double rate_desired_radps[2];    /* y_m */
    double rate_reference_radps[2];  /* u_ad */
    double l1_estimate[2];           /* after C(s): rad/s, or for the extended law rad/s^2 */
    double seaway;                   /* 0 in calm water, 1 with the wave filter fully in */
    double encounter_radps;
    double propeller_rps;
    double plane_rad[PM_MAX_PLANES];
} pm_command;

typedef struct {
    double time_s;
    double mission_s; /* since the vehicle first got under way */
    int32_t mode;
    int32_t reason;
    uint32_t hazards;     /* one bit for each pm_hazard */
    int32_t jammed_plane; /* from 1; 0 for none */
} pm_status;

typedef struct {
    pm_status status;
    pm_estimate estimate;
    pm_command command;
} pm_outputs;

/* ---- State ---- */

/* One axis of the Kalman filter: a value, and the fast and slow errors in the rate that it is told. */
typedef struct {
    double value, fast, slow;
    double vv, vf, vs, ff, fs, ss; /* covariance */
} pm_axis;

typedef struct {
    double heard_s, accepted_s, changed_s;
    double signature;   /* of the last reading, to see it repeat */
    double liveliness;  /* how often it differed from the one before */
    double moved;       /* what it should have seen since it last changed, in units of "enough" */
    double scatter;     /* mean square of recent innovations */
    int32_t repeated, frozen;
} pm_sensor_health;

typedef struct {
    double time_s;
    double attitude[4], rate_radps[3], model_velocity_mps[3];
} pm_past;

typedef struct {
    pm_axis angle[3], place[3];
    pm_sensor_health imu, dvl, depth, fix;
    double gyro_radps[3];
    double last_plane_rad[PM_MAX_PLANES]; /* while the IMU repeats itself */
    double model_mps[3];          /* through the water, in body axes */
    double model_velocity_mps[3]; /* the same in world axes */
    double unaided_m;             /* distance run since the last fix */
    double ping_sink_mps;         /* what the DVL alone says of the depth rate */
    double range_s, altitude_rate_mps;
    pm_past history[PM_HISTORY];
    uint32_t newest;
} pm_navigation_state;

typedef struct {
    double predictor[PM_MAX_MODEL_STATES]; /* x_hat */
    double desired[PM_MAX_MODEL_STATES];   /* the state behind y_m */
    double filter[PM_MAX_FILTER_STATES];   /* x_u */
    double integral_rad[2];
} pm_paper_state;

typedef struct {
    double band, low;
} pm_resonator;

typedef struct {
    pm_resonator band[2][2]; /* [sway, heave][stage] */
    double power, slope_power;
    pm_resonator notch[2][PM_SIGNALS];
    int32_t rough;
} pm_wave_state;

typedef struct {
    double water_mps, ground_mps;
    double smooth_demand_rad[PM_MAX_PLANES];
    double last_motion[PM_AXES], last_acceleration[PM_AXES];
    double disturbance[2][PM_AXES]; /* the two stages of C(s) */
    double jam_angle_rad, suspicion_s;
    double smooth_plane_rad[2][PM_MAX_PLANES]; /* the commands through C(s), to compare with its output */
    int32_t suspect;
    pm_wave_state waves;
} pm_extended_state;

typedef struct {
    double depth_m;
    double course[2], wanted_course[2]; /* unit vectors */
} pm_hold;

typedef struct {
    double doubt_s[PM_HAZARDS]; /* how long each condition has disagreed with its flag */
    uint32_t in_doubt;
    double overrun_s;
    int32_t launched;  /* it has been under way */
    int32_t commanded; /* an operator has taken charge */
    int32_t submerged;
} pm_supervisor_state;

typedef struct {
    pm_inputs in;
    pm_outputs out;
    pm_path path;
    double step_s; /* since the last tick */
    int32_t started;
    int32_t law_running;
    int32_t law_failed;
    double demand_rad[PM_MAX_PLANES]; /* before any limit */
    double fade, fade_from_rad[PM_MAX_PLANES];
    pm_hold hold;
    pm_paper_state paper;
    pm_extended_state extended;
    pm_supervisor_state supervisor;
    pm_navigation_state navigation;
    pm_config config;
} pm_kernel;

/* ---- Calls ---- */

/* Clears everything but `config` and `path`, which the caller has filled. */
void pm_reset(pm_kernel *kernel);

void pm_feed_imu(pm_kernel *kernel, double time_s, int valid, double w, double x, double y, double z,
                 double p, double q, double r);
void pm_feed_dvl(pm_kernel *kernel, double time_s, int valid, int frame, double x, double y, double z);
void pm_feed_altitude(pm_kernel *kernel, double time_s, double altitude_m);
void pm_feed_depth(pm_kernel *kernel, double time_s, int valid, double depth_m);
void pm_feed_fix(pm_kernel *kernel, double time_s, double north_m, double east_m, double error_m);

/* One whole tick: navigate, supervise, then the law. `missed` counts deadlines missed since the last.
 * Returns nonzero when the mode or the hazards changed. */
int pm_tick(pm_kernel *kernel, double time_s, int missed);

/* The law alone, from `out.estimate` to `out.command`. Returns 0, and keeps the old state and
 * command, if anything was not finite. */
int pm_law(pm_kernel *kernel);

/* An operator's request. Returns the hazards that forbid it, or 0 if it was granted.
 * STOP arms a disarmed vehicle; any other mode needs it armed, and is refused with every bit set. */
uint32_t pm_request(pm_kernel *kernel, int mode);

/* Blends from the present plane angles. Call it after changing `config` between ticks. */
void pm_soften(pm_kernel *kernel);

/* Follows another path from its start. The cells must outlive their use. */
void pm_set_path(pm_kernel *kernel, const pm_path_cell *cells, int count, double length_m);

void pm_path_at(const pm_path *path, double distance_m, pm_target *target);

#endif
