"""Conversions between Euler angles (3-2-1 order, radians) and quaternions (w, x, y, z), without NumPy."""

import math

Quaternion = tuple[float, float, float, float]


def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Return the unit quaternion (w, x, y, z) of a roll, pitch and yaw in radians."""
    roll, pitch, yaw = 0.5 * roll, 0.5 * pitch, 0.5 * yaw
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    return (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )


def euler_from_quaternion(quaternion: Quaternion) -> tuple[float, float, float]:
    """Return the roll, pitch and yaw of a unit quaternion, in radians."""
    w, x, y, z = quaternion
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z)))),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def quaternion_product(a: Quaternion, b: Quaternion) -> Quaternion:
    """Return the Hamilton product a ⊗ b, which rotates a vector by `b` and then by `a`."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )
