/* Scalars, three-vectors and quaternions, all passed by value. */
#ifndef PLANESMAN_MATHS_VECTOR_H
#define PLANESMAN_MATHS_VECTOR_H

#include <math.h>

typedef struct {
    double x, y, z;
} vec;

typedef struct {
    double w, x, y, z;
} quat;

/* A rotation matrix, as the body's three axes seen from the world. */
typedef struct {
    vec x, y, z;
} axes;

/* Returns `value`, kept between `low` and `high`. A NaN stays a NaN. */
static inline double clamp(double value, double low, double high) {
    const double raised = value < low ? low : value;
    return raised > high ? high : raised;
}

/* Returns `value`, kept between -size and size. */
static inline double limit(double value, double size) { return clamp(value, -size, size); }

/* Returns the larger number, or `b` if either is a NaN. */
static inline double larger(double a, double b) { return a > b ? a : b; }

/* Returns the smaller number, or `b` if either is a NaN. */
static inline double smaller(double a, double b) { return a < b ? a : b; }

/* Interpolates linearly: returns `from` when `share` is 0, and `to` when it is 1. */
static inline double blend(double from, double to, double share) { return from + share * (to - from); }

/* Returns the vector that an array holds. */
static inline vec vec_of(const double v[3]) { return (vec){v[0], v[1], v[2]}; }

/* Stores a vector in an array. */
static inline void vec_put(double to[3], vec v) {
    to[0] = v.x;
    to[1] = v.y;
    to[2] = v.z;
}

/* Returns the horizontal vector that the first two elements of an array hold. */
static inline vec horizontal_of(const double pair[2]) { return (vec){pair[0], pair[1], 0}; }

/* Stores the horizontal part of a vector in an array. */
static inline void horizontal_put(double pair[2], vec v) {
    pair[0] = v.x;
    pair[1] = v.y;
}

/* Returns a + b. */
static inline vec add(vec a, vec b) { return (vec){a.x + b.x, a.y + b.y, a.z + b.z}; }

/* Returns a - b. */
static inline vec sub(vec a, vec b) { return (vec){a.x - b.x, a.y - b.y, a.z - b.z}; }

/* Returns k a. */
static inline vec scale(double k, vec a) { return (vec){k * a.x, k * a.y, k * a.z}; }

/* Returns the dot product. */
static inline double dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

/* Returns the length of a vector. */
static inline double norm(vec a) { return sqrt(dot(a, a)); }

/* Returns the sum of a vector's three components. */
static inline double component_sum(vec a) { return a.x + a.y + a.z; }

/* Returns the cross product. */
static inline vec cross(vec a, vec b) {
    return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/* Returns the unit vector along the horizontal part of `v`, or north if `v` is vertical. */
static inline vec horizontal_direction(vec v) {
    const double length = sqrt(v.x * v.x + v.y * v.y);
    return length > 0 ? (vec){v.x / length, v.y / length, 0} : (vec){1, 0, 0};
}

/* Returns the horizontal part of `v`, turned 90 degrees to starboard. */
static inline vec to_starboard(vec v) { return (vec){-v.y, v.x, 0}; }

/* Returns `v` with its horizontal part multiplied by `by`, as complex numbers: turned by the bearing of `by`, and
 * scaled by its length. */
static inline vec complex_product(vec by, vec v) {
    return (vec){by.x * v.x - by.y * v.y, by.y * v.x + by.x * v.y, v.z};
}

/* Returns the quaternion that an array holds, w first. */
static inline quat quat_of(const double q[4]) { return (quat){q[0], q[1], q[2], q[3]}; }

/* Stores a quaternion in an array, w first. */
static inline void quat_put(double to[4], quat q) {
    to[0] = q.w;
    to[1] = q.x;
    to[2] = q.y;
    to[3] = q.z;
}

/* Returns the conjugate, which for a unit quaternion is the opposite rotation. */
static inline quat conjugate(quat q) { return (quat){q.w, -q.x, -q.y, -q.z}; }

/* Returns the square of a quaternion's length. */
static inline double quat_square(quat q) { return q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z; }

/* Returns `q` scaled to unit length. */
static inline quat unit_quat(quat q) {
    const double k = 1 / sqrt(quat_square(q));
    return (quat){k * q.w, k * q.x, k * q.y, k * q.z};
}

/* Returns the Hamilton product: the rotation `b`, followed by the rotation `a`. */
static inline quat product(quat a, quat b) {
    return (quat){a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z, a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
                  a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x, a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w};
}

/* Returns `q` turned by a small rotation vector in its own axes. The result is not quite of unit length. */
static inline quat turned(quat q, vec angle) {
    return product(q, (quat){1, 0.5 * angle.x, 0.5 * angle.y, 0.5 * angle.z});
}

/* Returns the rotation matrix of a unit quaternion. */
static inline axes axes_of(quat q) {
    const double x2 = 2 * q.x, y2 = 2 * q.y, z2 = 2 * q.z;
    const double xx = q.x * x2, yy = q.y * y2, zz = q.z * z2;
    const double xy = q.x * y2, xz = q.x * z2, yz = q.y * z2;
    const double wx = q.w * x2, wy = q.w * y2, wz = q.w * z2;
    return (axes){{1 - yy - zz, xy + wz, xz - wy}, {xy - wz, 1 - xx - zz, yz + wx}, {xz + wy, yz - wx, 1 - xx - yy}};
}

/* Converts a vector from body axes to world axes. */
static inline vec to_world(const axes *body, vec v) {
    return add(add(scale(v.x, body->x), scale(v.y, body->y)), scale(v.z, body->z));
}

/* Converts a vector from world axes to body axes. */
static inline vec to_body(const axes *body, vec v) { return (vec){dot(body->x, v), dot(body->y, v), dot(body->z, v)}; }

/* Returns `v` rotated by a unit quaternion. */
static inline vec rotate(quat q, vec v) {
    const axes body = axes_of(q);
    return to_world(&body, v);
}

#endif
