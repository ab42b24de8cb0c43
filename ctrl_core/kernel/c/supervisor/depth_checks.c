/* The evidence that the vehicle is at the surface, has sunk from it, or is about to hit the floor. */
#include "internal.h"

/* A healthy sensor may be wrong by as much as its gate lets through. */
static const double UNDETECTED_ERROR_M = 0.6;
/* The vehicle has sunk when it is this much deeper than awash. Waves wash over a small hull. */
static const double SUNK_M = 1;
/* How fast a depth that is integrated from the DVL may drift, on a vehicle that lies still. */
static const double IDLE_DRIFT_MPS = 0.01;

double pm_depth_error_bound_m(const pm_navigation *nav) {
    return nav->depth_status.trusted ? 0 : UNDETECTED_ERROR_M + nav->depth_status.uncertainty_m;
}

int pm_impact_ahead(const pm_supervisor_inputs *in) {
    const pm_supervisor_config *config = in->config;
    const pm_depth_status *depth = &in->navigation->depth_status;
    const double sinking_m = depth->trend_mps * config->impact_s;
    return sinking_m > in->vehicle->awash_m && (in->navigation->estimate.altitude_m - config->keel_m < sinking_m ||
                                                depth->best_m + sinking_m > config->rated_depth_m);
}

int pm_has_sunk_from(const pm_supervisor_inputs *in, double depth_m, double since_s) {
    const pm_depth_status *depth = &in->navigation->depth_status;
    const double surface_m = in->vehicle->surface_depth_m;
    const double from_m = depth->trusted ? larger(smaller(depth_m, surface_m + UNDETECTED_ERROR_M), surface_m)
                                         : depth_m + IDLE_DRIFT_MPS * since_s;
    return depth->measured && smaller(depth->mean_m, depth->best_m) > from_m + in->vehicle->awash_m + SUNK_M;
}

int pm_may_be_afloat(const pm_supervisor_inputs *in, const pm_level_progress *progress) {
    const pm_depth_status *depth = &in->navigation->depth_status;
    const double deepest_m = in->vehicle->surface_depth_m + UNDETECTED_ERROR_M + depth->uncertainty_m;
    const double top_m = progress->shallowest_m + depth->heave_m;
    return depth->measured && depth->mean_m < deepest_m && !pm_has_sunk_from(in, top_m, 0);
}
