/* Looks up the path table. The cost depends on neither the degree nor the number of segments. */
#include "path.h"

/* An uploaded mission is recorded as the bytes of these structs, and later releases must replay it. */
_Static_assert(sizeof(pm_path_cell) == 328 && sizeof(pm_leg) == 56, "the path table is a stored format");
_Static_assert(PM_LEG_RUN == 0 && PM_LEG_LOITER == 1 && PM_LEG_DESCENT == 2 && PM_LEG_FIX == 3 && PM_LEG_PAUSE == 4 &&
                   PM_LEG_END == 5,
               "the kinds of leg are stored by number");

pm_path pm_make_path(const pm_path_cell *cells, int count, const pm_leg *legs, int leg_count) {
    const double length_m = legs[leg_count - 1].end_m;
    return (pm_path){cells, legs, length_m, count / length_m, count, leg_count};
}

void pm_path_at(const pm_path *path, double distance_m, pm_target *target) {
    /* Written so that a NaN lands on the first cell. */
    const double cell_position = smaller(larger(distance_m * path->cells_per_m, 0), path->count);
    const int index = cell_position < path->count ? (int)cell_position : path->count - 1;
    const pm_path_cell *cell = &path->cells[index];
    const double t = cell_position - index, tt = t * t;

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

double pm_path_ceiling_m(const pm_path *path, double distance_m) {
    return path->cells[(int)smaller(larger(distance_m * path->cells_per_m, 0), path->count - 1)].ceiling_m;
}
