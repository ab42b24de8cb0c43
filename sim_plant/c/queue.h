/* Readings or commands in transit on one link. */
#ifndef PLANESMAN_QUEUE_H
#define PLANESMAN_QUEUE_H

#include <stdint.h>

enum { SP_QUEUE = 1024 };

typedef struct {
    int32_t first, count;
} sp_queue;

#endif
