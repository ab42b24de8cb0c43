/* A ring of recent states, so that a late ping is compared with the state of its own time. */
#include "internal.h"

#include <stddef.h>
#include <string.h>

_Static_assert((PM_HISTORY & (PM_HISTORY - 1)) == 0, "a ring's index wraps at 2^32, so its size must divide that");

pm_snapshot pm_snapshot_now(const pm_navigation *nav, double time_s) {
    pm_snapshot now = {.time_s = time_s, .motion = nav->motion};
    memcpy(now.attitude, nav->attitude.quaternion, sizeof now.attitude);
    memcpy(now.rate_radps, nav->estimate.rate_radps, sizeof now.rate_radps);
    return now;
}

void pm_history_record(pm_navigation *nav, const pm_navigation_inputs *in) {
    const double now_s = in->clock->time_s;
    if (now_s - nav->history[nav->newest % PM_HISTORY].time_s >= in->config->history_step_s) {
        nav->newest++;
        nav->history[nav->newest % PM_HISTORY] = pm_snapshot_now(nav, now_s);
    }
}

const pm_snapshot *pm_history_at(const pm_navigation *nav, const pm_snapshot *now, double time_s) {
    const pm_snapshot *later = now;
    for (uint32_t back = 0; back < PM_HISTORY; back++) {
        const pm_snapshot *earlier = &nav->history[(nav->newest - back) % PM_HISTORY];
        if (time_s >= 0.5 * (earlier->time_s + later->time_s)) {
            return later;
        }
        later = earlier;
    }
    return NULL;
}
