/* Steps the plant, the kernel and the score together, tick by tick. */
#include "closed_loop.h"

int cl_run(cl_loop *loop, pm_kernel *kernel, sp_plant *plant, cl_score *score, int ticks) {
    const int32_t condition = plant->condition, had_surfaced = plant->surface.has_surfaced;
    int done = 0;
    loop->status_changed = 0;
    while (done < ticks && !loop->status_changed && plant->condition == condition &&
           plant->surface.has_surfaced == had_surfaced) {
        sp_advance(plant, loop->next_tick_ns);
        cl_feed_readings(loop, kernel, plant);
        loop->status_changed = pm_tick(kernel, 1e-9 * (double)loop->next_tick_ns, 0);
        sp_command(plant, kernel->outputs.command.plane_rad, kernel->outputs.command.propeller_rps,
                   kernel->outputs.command.abort > 0);
        loop->next_tick_ns += loop->period_ns;
        cl_score_ticks(score, &plant->truth, &kernel->outputs, 1);
        if (loop->truth_log) {
            loop->truth_log[done] = plant->truth;
            loop->output_log[done] = kernel->outputs;
        }
        done++;
    }
    return done;
}
