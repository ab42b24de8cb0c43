/* Shared maths: scalars, vectors, quaternions and the path table. It has no configuration and no state. */
#ifndef PLANESMAN_MATHS_H
#define PLANESMAN_MATHS_H

#include "path.h"
#include "vector.h"

#endif
