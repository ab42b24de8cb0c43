/* The configuration and the state of the paper's law. Pairs are (pitch, yaw). */
#ifndef PLANESMAN_CONTROL_PAPER_H
#define PLANESMAN_CONTROL_PAPER_H

#include "common.h"

enum { PM_MAX_MODEL_STATES = 8, PM_MAX_FILTER_STATES = 24 };

typedef struct {
    int32_t model_states;                                        /* n_m */
    int32_t filter_states;                                       /* n_o */
    double feedforward[2][2];                                    /* K_g */
    double model_a[PM_MAX_MODEL_STATES][PM_MAX_MODEL_STATES];    /* exp(A_m Ts) */
    double model_b[PM_MAX_MODEL_STATES][2];                      /* from the input, held over Ts */
    double model_c[2][PM_MAX_MODEL_STATES];                      /* C_m */
    double model_start[PM_MAX_MODEL_STATES][2];                  /* the pseudo-inverse of C_m */
    double model_correction[PM_MAX_MODEL_STATES][2];             /* from the predictor error, via sigma */
    double filter_a[PM_MAX_FILTER_STATES][PM_MAX_FILTER_STATES]; /* exp(A_o Ts) */
    double filter_correction[PM_MAX_FILTER_STATES][2];           /* from the predictor error, via sigma */
    double filter_c[2][PM_MAX_FILTER_STATES];                    /* C_o */
} pm_l1_config;

typedef struct {
    double proportional[2];         /* K_P: plane angle per rate error */
    double integral[2];             /* K_I */
    double mix[PM_MAX_PLANES][2];   /* from pitch and yaw effort to plane angles */
    double unmix[2][PM_MAX_PLANES]; /* the pseudo-inverse of the mix */
    int32_t external;               /* another autopilot closes the rate loop, so our plane limits do not apply */
} pm_autopilot_config;

typedef struct {
    pm_l1_config l1;
    pm_autopilot_config autopilot;
} pm_paper_config;

typedef struct {
    double predictor[PM_MAX_MODEL_STATES]; /* x_hat */
    double desired[PM_MAX_MODEL_STATES];   /* the state behind y_m */
    double filter[PM_MAX_FILTER_STATES];   /* x_u */
    double ideal_radps[2];                 /* K_g times this tick's rate command */
    double integral_rad[2];                /* the autopilot's */
} pm_paper_state;

#endif
