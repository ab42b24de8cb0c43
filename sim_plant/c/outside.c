/* Takes the vehicle's motion from another program's frames, which need not fall on the plant's own steps. */
#include "parts.h"

void sp_follow_outside(sp_plant *plant, double time_s) {
    sp_outside *outside = &plant->outside;
    const sp_frame *before = &outside->before, *after = &outside->after;
    sp_truth *truth = &plant->truth;
    while (after->time_s < time_s) {
        outside->before = *after;
        if (!outside->fetch()) {
            plant->condition = SP_DIVERGED;
            return;
        }
    }
    const double share = (time_s - before->time_s) / (after->time_s - before->time_s);
    for (int i = 0; i < 3; i++) {
        truth->position_m[i] = blend(before->position_m[i], after->position_m[i], share);
    }
    for (int i = 0; i < 6; i++) {
        truth->motion[i] = blend(before->motion[i], after->motion[i], share);
    }
    /* q and -q are one attitude, and a program may give either. */
    const double side = copysign(1, product(conjugate(quat_of(before->attitude)), quat_of(after->attitude)).w);
    for (int i = 0; i < 4; i++) {
        truth->attitude[i] = blend(before->attitude[i], side * after->attitude[i], share);
    }
    quat_put(truth->attitude, unit_quat(quat_of(truth->attitude)));
}
