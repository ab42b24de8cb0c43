/* The evidence that the vehicle is at the surface, or has left it. */
#include "internal.h"

/* A sound sensor may be out by as much as its gate lets through. */
static const double UNSEEN_ERROR_M = 0.6;
/* It has sunk when it is this much deeper, beyond being awash. Waves wash over a small hull. */
static const double SUNK_M = 1;
/* How fast a DVL's depth may drift on a vehicle that lies still. */
static const double IDLE_DRIFT_MPS = 0.01;

int pm_reads_surface(const pm_kernel *kernel) {
    return kernel->vertical.trusted && kernel->vertical.run > 0 && kernel->vertical.best_m <= kernel->config.failsafes.surface_depth_m;
}

/* Near enough for part of it to be in the air. */
int pm_near_surface(const pm_kernel *kernel) {
    const double reach_m = kernel->config.failsafes.surface_depth_m + 3 * kernel->config.failsafes.awash_m;
    return kernel->vertical.best_m < reach_m + kernel->vertical.doubt_m;
}

double pm_depth_doubt_m(const pm_kernel *kernel) {
    return kernel->vertical.trusted ? 0 : UNSEEN_ERROR_M + kernel->vertical.doubt_m;
}

/* For a vehicle that has stopped rising, and has not sunk since. A sensor must be there to say so. */
int pm_may_be_afloat(const pm_kernel *kernel, const pm_attempt *attempt) {
    const pm_vertical_state *vertical = &kernel->vertical;
    const double deepest_m = kernel->config.failsafes.surface_depth_m + UNSEEN_ERROR_M + vertical->doubt_m;
    const double top_m = attempt->best_m + vertical->heave_m;
    return vertical->sensed && vertical->mean_m < deepest_m && !pm_has_sunk_from(kernel, top_m, 0);
}

int pm_has_sunk_from(const pm_kernel *kernel, double depth_m, double since_s) {
    const pm_failsafe_config *limits = &kernel->config.failsafes;
    const pm_vertical_state *vertical = &kernel->vertical;
    const double from_m = vertical->trusted ? larger(smaller(depth_m, limits->surface_depth_m + UNSEEN_ERROR_M), limits->surface_depth_m)
                                            : depth_m + IDLE_DRIFT_MPS * since_s;
    return vertical->sensed && smaller(vertical->mean_m, vertical->best_m) > from_m + limits->awash_m + SUNK_M;
}
