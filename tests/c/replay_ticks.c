/* Runs recorded ticks through the kernel. In: the configuration, the path, then each tick's time and inputs.
 * Out: each tick's outputs. */
#include "planesman.h"

#include <stdio.h>

static pm_kernel kernel;
static pm_path_cell cells[4096];

int main(void) {
    double count, time_s;
    static pm_leg leg;
    if (fread(&kernel.config, sizeof kernel.config, 1, stdin) != 1 || fread(&leg, sizeof leg, 1, stdin) != 1 ||
        fread(&count, sizeof count, 1, stdin) != 1 ||
        count > 4096 || fread(cells, sizeof *cells, (size_t)count, stdin) != (size_t)count) {
        return 1;
    }
    pm_set_path(&kernel, cells, (int)count, &leg, 1);
    pm_reset(&kernel);
    while (fread(&time_s, sizeof time_s, 1, stdin) == 1 && fread(&kernel.in, sizeof kernel.in, 1, stdin) == 1) {
        pm_tick(&kernel, time_s, 0);
        fwrite(&kernel.out, sizeof kernel.out, 1, stdout);
    }
    return 0;
}
