/* Takes the vehicle's motion from an external simulator, whose frames need not coincide with the plant's steps. */
#include "plant_internal.h"

void sp_follow_external_physics(sp_plant *plant, double time_s) {
    sp_external_physics *external = &plant->external;
    const sp_frame *before = &external->before, *after = &external->after;
    sp_truth *truth = &plant->truth;
    while (after->time_s < time_s) {
        external->before = *after;
        if (!external->fetch()) {
            plant->condition = SP_DIVERGED;
            return;
        }
    }
    const double fraction = (time_s - before->time_s) / (after->time_s - before->time_s);
    for (int i = 0; i < 3; i++) {
        truth->position_m[i] = blend(before->position_m[i], after->position_m[i], fraction);
    }
    for (int i = 0; i < 6; i++) {
        truth->motion[i] = blend(before->motion[i], after->motion[i], fraction);
    }
    /* q and -q are the same attitude, and the simulator may give either. */
    const double sign = copysign(1, product(conjugate(quat_of(before->attitude)), quat_of(after->attitude)).w);
    for (int i = 0; i < 4; i++) {
        truth->attitude[i] = blend(before->attitude[i], sign * after->attitude[i], fraction);
    }
    quat_put(truth->attitude, unit_quat(quat_of(truth->attitude)));
}
