/* The bare C loops that the benchmarks compare the controller with. They show the best that this computer can do. */
#define _POSIX_C_SOURCE 200809L
#include "closed_loop.h"

#include <poll.h>
#include <time.h>
#include <unistd.h>

void cl_empty_call(void) {}

void cl_echo(int from, int to, const char *reply, int size) {
    char packet[4096];
    struct pollfd input = {.fd = from, .events = POLLIN};
    while (poll(&input, 1, -1) > 0 && read(from, packet, sizeof packet) > 0 && write(to, reply, (size_t)size) > 0) {
    }
}

/* Returns the time on the system's monotonic clock. */
static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

void cl_sleep_loop(int64_t period_ns, int64_t *late_ns, int ticks) {
    int64_t due_ns = now_ns() + period_ns;
    for (int tick = 0; tick < ticks; tick++) {
        const struct timespec due = {.tv_sec = (time_t)(due_ns / 1000000000), .tv_nsec = (long)(due_ns % 1000000000)};
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        late_ns[tick] = now_ns() - due_ns;
        due_ns += (late_ns[tick] > 0 ? late_ns[tick] / period_ns + 1 : 1) * period_ns;
    }
}
