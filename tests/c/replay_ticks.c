/* Runs recorded ticks through the kernel. In: the configuration, the path, then each tick's time and readings.
 * Out: each tick's outputs. */
#include "planesman.h"

#include <stdio.h>

enum { MAX_CELLS = 4096 };

static int read_one(void *to, size_t size) { return fread(to, size, 1, stdin) == 1; }

int main(void) {
    static pm_kernel kernel;
    static pm_config config;
    static pm_path_cell cells[MAX_CELLS];
    static pm_leg leg;
    double count, time_s;
    if (!read_one(&config, sizeof config) || !read_one(&leg, sizeof leg) || !read_one(&count, sizeof count) ||
        count > MAX_CELLS || !read_one(cells, (size_t)count * sizeof *cells)) {
        return 1;
    }
    pm_init(&kernel, &config, pm_make_path(cells, (int)count, &leg, 1));
    kernel.equipment.actuators_ready = 1;
    while (read_one(&time_s, sizeof time_s) && read_one(&kernel.readings, sizeof kernel.readings)) {
        pm_tick(&kernel, time_s, 0);
        fwrite(&kernel.outputs, sizeof kernel.outputs, 1, stdout);
    }
    return 0;
}
