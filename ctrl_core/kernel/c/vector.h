/* Three-vectors and quaternions, by value. */
#ifndef PLANESMAN_VECTOR_H
#define PLANESMAN_VECTOR_H

#include <math.h>

typedef struct {
    double x, y, z;
} vec;
typedef struct {
    double w, x, y, z;
} quat;
typedef struct {
    vec x, y, z;
} axes; /* a rotation, as the body's axes seen from the world */

static inline double clamp(double value, double low, double high) {
    const double raised = value < low ? low : value;
    return raised > high ? high : raised;
}
static inline double limit(double value, double size) { return clamp(value, -size, size); }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double blend(double from, double to, double share) { return from + share * (to - from); }

static inline vec vec_of(const double v[3]) { return (vec){v[0], v[1], v[2]}; }
static inline void vec_put(double to[3], vec v) {
    to[0] = v.x;
    to[1] = v.y;
    to[2] = v.z;
}
static inline vec add(vec a, vec b) { return (vec){a.x + b.x, a.y + b.y, a.z + b.z}; }
static inline vec sub(vec a, vec b) { return (vec){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline vec scale(double k, vec a) { return (vec){k * a.x, k * a.y, k * a.z}; }
static inline double dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double norm(vec a) { return sqrt(dot(a, a)); }
static inline double total(vec a) { return a.x + a.y + a.z; }
static inline vec cross(vec a, vec b) {
    return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static inline quat quat_of(const double q[4]) { return (quat){q[0], q[1], q[2], q[3]}; }
static inline void quat_put(double to[4], quat q) {
    to[0] = q.w;
    to[1] = q.x;
    to[2] = q.y;
    to[3] = q.z;
}
static inline quat conjugate(quat q) { return (quat){q.w, -q.x, -q.y, -q.z}; }
static inline double quat_square(quat q) { return q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z; }
static inline quat unit_quat(quat q) {
    const double k = 1 / sqrt(quat_square(q));
    return (quat){k * q.w, k * q.x, k * q.y, k * q.z};
}
static inline quat product(quat a, quat b) {
    return (quat){a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z, a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
                  a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x, a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w};
}
/* `q` turned by a small rotation vector in its own axes. The result is not quite of unit length. */
static inline quat turned(quat q, vec angle) {
    return product(q, (quat){1, 0.5 * angle.x, 0.5 * angle.y, 0.5 * angle.z});
}

static inline axes axes_of(quat q) {
    const double x2 = 2 * q.x, y2 = 2 * q.y, z2 = 2 * q.z;
    const double xx = q.x * x2, yy = q.y * y2, zz = q.z * z2;
    const double xy = q.x * y2, xz = q.x * z2, yz = q.y * z2;
    const double wx = q.w * x2, wy = q.w * y2, wz = q.w * z2;
    return (axes){{1 - yy - zz, xy + wz, xz - wy}, {xy - wz, 1 - xx - zz, yz + wx}, {xz + wy, yz - wx, 1 - xx - yy}};
}
static inline vec to_world(const axes *body, vec v) {
    return add(add(scale(v.x, body->x), scale(v.y, body->y)), scale(v.z, body->z));
}
static inline vec to_body(const axes *body, vec v) { return (vec){dot(body->x, v), dot(body->y, v), dot(body->z, v)}; }
static inline vec rotate(quat q, vec v) {
    const axes body = axes_of(q);
    return to_world(&body, v);
}

#endif
