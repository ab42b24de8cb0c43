/* The abort device, flooding, and detection of when the vehicle has come to rest. */
#include "plant_internal.h"

/* Waves wash over a floating hull, so it counts as afloat if it was awash within this time: a long wave's period. */
static const double AFLOAT_WINDOW_S = 15;

void sp_update_ballast(sp_plant *plant, double dt) {
    sp_ballast *ballast = &plant->ballast;
    sp_truth *truth = &plant->truth;
    truth->aborted |= plant->actuators.command.abort && ballast->lift_kg > 0;
    if (truth->aborted) {
        ballast->lifted_kg =
            smaller(ballast->lifted_kg + ballast->lift_kg * dt / larger(ballast->lift_s, dt), ballast->lift_kg);
    }
    truth->flood_kg = smaller(truth->flood_kg + ballast->leak_kgps * dt, ballast->floodable_kg);
}

void sp_update_rest(sp_plant *plant) {
    sp_rest *rest = &plant->rest;
    sp_truth *truth = &plant->truth;
    if (truth->immersion_m < plant->vehicle.surface_depth_m + rest->awash_m) {
        rest->last_awash_s = truth->time_s;
    }
    const int afloat = truth->time_s - rest->last_awash_s < AFLOAT_WINDOW_S;
    const int flooding = plant->ballast.leak_kgps > 0 && truth->flood_kg < plant->ballast.floodable_kg;
    const int moving = !afloat && fabs(truth->position_m[2] - rest->still_depth_m) > rest->awash_m;
    if (plant->actuators.command.propeller_rps > 0 || flooding || moving || afloat != truth->afloat) {
        rest->still_since_s = truth->time_s;
        rest->still_depth_m = truth->position_m[2];
    }
    truth->afloat = afloat;
    /* The wait is twice as long under water, because the controller may still try to recover. */
    rest->at_rest = truth->time_s - rest->still_since_s >= (afloat ? 1 : 2) * rest->settling_time_s;
}
