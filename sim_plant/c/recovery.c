/* The abort device, flooding, and whether the vehicle has come to rest. */
#include "parts.h"

/* In a sea the top of a floating hull goes under now and then. It is afloat if it was awash within a long wave. */
static const double WAVE_S = 15;

void sp_update_ballast(sp_plant *plant, double dt) {
    sp_ballast *ballast = &plant->ballast;
    sp_truth *truth = &plant->truth;
    truth->aborted |= plant->actuators.order.abort && ballast->lift_kg > 0;
    if (truth->aborted) {
        ballast->lifted_kg = smaller(ballast->lifted_kg + ballast->lift_kg * dt / larger(ballast->lift_s, dt), ballast->lift_kg);
    }
    truth->flood_kg = smaller(truth->flood_kg + ballast->leak_kgps * dt, ballast->floodable_kg);
}

void sp_watch_rest(sp_plant *plant) {
    sp_rest *rest = &plant->rest;
    sp_truth *truth = &plant->truth;
    if (truth->immersion_m < plant->vehicle.surface_depth_m + rest->awash_m) {
        rest->awash_s = truth->time_s;
    }
    const int afloat = truth->time_s - rest->awash_s < WAVE_S;
    const int flooding = plant->ballast.leak_kgps > 0 && truth->flood_kg < plant->ballast.floodable_kg;
    const int moving = !afloat && fabs(truth->position_m[2] - rest->depth_m) > rest->awash_m;
    if (plant->actuators.order.propeller_rps > 0 || flooding || moving || afloat != truth->afloat) {
        rest->since_s = truth->time_s;
        rest->depth_m = truth->position_m[2];
    }
    truth->afloat = afloat;
    /* Under water it waits longer, for the controller may have more to try. */
    rest->at_rest = truth->time_s - rest->since_s >= (afloat ? 1 : 2) * rest->stay_s;
}
