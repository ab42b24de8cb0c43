/* The extended law's speed loop: the propeller's nominal speed, and a correction from the speed through the water. */
#include "internal.h"

/* Below this share of the wanted speed the propeller turns faster at once, by up to MAX_BOOST of its usual speed.
 * A buoyant vehicle that noses down to hold its depth can lose the very speed that it needs to do so. */
static const double BOOST_BELOW = 0.8, MAX_BOOST = 0.5;
static const double BOOST_GAIN = 2; /* m/s asked for, for each m/s short */
/* The integral's reach, as shares of the nominal shaft speed; and its time constant, in lengths run. */
static const double LEAST_TRIM = -0.5, MOST_TRIM = 0.5;
static const double TRIM_LENGTHS = 16;
/* A little too fast is left alone: the planes bite better, and the loop does not hunt. */
static const double SPARE = 0.03;
/* It learns no faster than from this error, so that gathering way does not wind it up. */
static const double LARGEST_ERROR = 0.1;

void pm_drive(pm_kernel *kernel) {
    const pm_plane_config *config = &kernel->config.planes;
    const double wanted = pm_speed_mps(kernel), speed = kernel->extended.water_mps;
    double *rps = &kernel->out.command.propeller_rps, *trim = &kernel->speed_trim;
    const double boost = clamp(BOOST_GAIN * (BOOST_BELOW - speed / wanted), 0, MAX_BOOST);
    /* A jammed plane drags, and more thrust would only drive the vehicle harder the wrong way. */
    const int jammed = kernel->out.status.jammed_plane || kernel->extended.suspect ||
                       pm_defied_s(kernel) > 0;
    const double most_rps = jammed ? smaller(*rps, config->propeller_max_rps) : config->propeller_max_rps;
    const double asked_rps = wanted * config->propeller_rev_per_m * (1 + *trim + boost);
    const double error = limit(clamp(speed / wanted, 1, 1 + SPARE) - speed / wanted, LARGEST_ERROR);
    /* At the surface it is slow for a reason that will pass. */
    if (error < 0 || (asked_rps < most_rps && !jammed && !pm_near_surface(kernel))) {
        const double share = kernel->step_s * wanted / (TRIM_LENGTHS * kernel->config.guidance.length_m);
        *trim = clamp(*trim + smaller(share, 1) * error, LEAST_TRIM, MOST_TRIM);
    }
    *rps = smaller(asked_rps, most_rps > 0 ? most_rps : config->propeller_max_rps);
}
