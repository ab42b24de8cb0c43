/* The indices of a ring buffer, which holds the readings or the commands in transit on one link. */
#ifndef PLANESMAN_QUEUE_H
#define PLANESMAN_QUEUE_H

#include <stdint.h>

enum { SP_QUEUE_SIZE = 1024 };

/* The entries themselves are in an array of SP_QUEUE_SIZE beside this struct. */
typedef struct {
    int32_t first; /* the slot of the oldest entry */
    int32_t count;
} sp_queue;

#endif
