/* What navigation's files offer each other and the tick. */
#ifndef PLANESMAN_NAVIGATOR_H
#define PLANESMAN_NAVIGATOR_H

#include "planesman.h"
#include "vector.h"

/* navigation.c */
void pm_navigation_reset(pm_kernel *kernel);
void pm_navigate(pm_kernel *kernel);

/* attitude.c */
void pm_track_attitude(pm_kernel *kernel);

#endif
