#include "closed_loop.h"

/* As on the wire, the IMU and the DVL say when they measured, and the others are taken as they arrive. */
static void deliver(const cl_loop *loop, pm_kernel *kernel, sp_plant *plant) {
    const sp_reading *r;
    while ((r = sp_take(plant, SP_IMU))) {
        const double *v = r->value;
        pm_feed_imu(kernel, 1e-9 * (double)r->taken_ns, r->valid, v[0], v[1], v[2], v[3], v[4], v[5], v[6]);
    }
    while ((r = sp_take(plant, SP_DVL))) {
        pm_feed_dvl(kernel, 1e-9 * (double)r->taken_ns, r->valid, PM_FRAME_BODY, r->value[0], r->value[1], r->value[2]);
        if (r->valid) {
            pm_feed_altitude(kernel, 1e-9 * (double)r->taken_ns, r->value[3]);
        }
    }
    while ((r = sp_take(plant, SP_DEPTH))) {
        pm_feed_depth(kernel, 1e-9 * (double)r->due_ns, r->valid, r->value[0]);
    }
    while ((r = sp_take(plant, SP_FIX))) {
        pm_feed_fix(kernel, 1e-9 * (double)r->due_ns, r->value[0], r->value[1], r->valid ? loop->fix_error_m : 0);
    }
}

int cl_run(cl_loop *loop, pm_kernel *kernel, sp_plant *plant, cl_score *score, int ticks) {
    const int32_t condition = plant->condition;
    int done = 0;
    loop->changed = 0;
    while (done < ticks && !loop->changed && plant->condition == condition) {
        sp_advance(plant, loop->next_tick_ns);
        deliver(loop, kernel, plant);
        loop->changed = pm_tick(kernel, 1e-9 * (double)loop->next_tick_ns, 0);
        sp_command(plant, kernel->out.command.plane_rad, kernel->out.command.propeller_rps);
        loop->next_tick_ns += loop->period_ns;
        cl_score_ticks(score, &plant->truth, &kernel->out, 1);
        if (loop->truth_log) {
            loop->truth_log[done] = plant->truth;
            loop->output_log[done] = kernel->out;
        }
        done++;
    }
    return done;
}
