/* Looks up the path table. The cost depends on neither the degree nor the number of segments. */
#include "internal.h"

void pm_path_at(const pm_path *path, double distance_m, pm_target *target) {
    /* Written so that a NaN lands on the first cell. */
    const double place = smaller(larger(distance_m * path->cells_per_m, 0), path->count);
    const int index = place < path->count ? (int)place : path->count - 1;
    const pm_path_cell *cell = &path->cells[index];
    const double t = place - index, tt = t * t;

    double value[9];
    for (int i = 0; i < 9; i++) {
        value[i] = (cell->frame[0][i] + t * cell->frame[1][i]) + tt * (cell->frame[2][i] + t * cell->frame[3][i]);
    }
    vec_put(target->position_m, vec_of(value));
    vec_put(target->tangent, vec_of(value + 3));
    vec_put(target->normal, vec_of(value + 6));
    vec_put(target->binormal, cross(vec_of(value + 3), vec_of(value + 6)));
    for (int i = 0; i < 2; i++) {
        target->curvature[i] = cell->curvature[0][i] + t * cell->curvature[1][i];
    }
}

void pm_set_path(pm_kernel *kernel, const pm_path_cell *cells, int count, const pm_leg *legs, int leg_count) {
    const double length_m = legs[leg_count - 1].end_m;
    kernel->path = (pm_path){cells, legs, length_m, count / length_m, count, leg_count};
    kernel->out.status.leg = 0;
    kernel->out.command.progress_m = kernel->out.command.lowered_m = 0;
    kernel->contour = (pm_contour){0};
    kernel->supervisor.headway.to_go_m = INFINITY;
    pm_begin_leg(kernel, 0);
    pm_take_up(kernel);
    pm_soften(kernel);
}
