"""The paper's equations, written out in NumPy with its frames and matrices, and sharing nothing with the kernel."""

from math import comb

import numpy as np
from scipy.integrate import quad, quad_vec, solve_ivp
from scipy.linalg import expm, null_space, solve_continuous_lyapunov, sqrtm
from scipy.spatial.transform import Rotation

MIX = np.array([[-1, 1], [-1, -1], [1, -1], [1, 1], [1, 0]])


class Curve:
    """A Bernstein curve over γ in [0, 1], and its parallel-transport frame by integration."""

    def __init__(self, points):
        self.points = np.array(points, dtype=float)
        starboard = np.cross([0, 0, 1], self.tangent(0))
        self._normal = solve_ivp(
            lambda g, t2: -(self.tangent_rate(g) @ t2) * self.tangent(g),
            (0, 1),
            starboard / np.linalg.norm(starboard),
            method="DOP853",
            dense_output=True,
            rtol=1e-12,
            atol=1e-13,
        ).sol

    def at(self, g, order=0):
        points = self.points
        for _ in range(order):
            points = (len(points) - 1) * np.diff(points, axis=0)
        n = len(points) - 1
        return np.array([comb(n, j) * g**j * (1 - g) ** (n - j) for j in range(n + 1)]) @ points

    def tangent(self, g):
        return self.at(g, 1) / np.linalg.norm(self.at(g, 1))

    def tangent_rate(self, g):
        t1 = self.tangent(g)
        return (np.eye(3) - np.outer(t1, t1)) @ self.at(g, 2) / np.linalg.norm(self.at(g, 1))

    def frame(self, g):
        t1, t2 = self.tangent(g), self._normal(g)
        return np.column_stack([t1, t2, np.cross(t1, t2)])

    def distance(self, g):
        return quad(lambda x: np.linalg.norm(self.at(x, 1)), 0, g, epsabs=1e-10, epsrel=1e-12)[0]


def desired_frame(y, z, d):
    n, h = np.sqrt(d * d + y * y + z * z), np.sqrt(d * d + y * y)
    return np.array([[d / n, y / h, d * z / (n * h)], [-y / n, d / h, -y * z / (n * h)], [-z / n, 0, h / n]])


def guidance(curve, g, position, body, velocity, k_gamma=1.0, k_r=0.1, d=250.0):
    """γ̇, and (q_c, r_c) in body axes. `body` is the rotation from body to world."""
    u, v, w = body.T @ velocity
    flow_in_body = Rotation.from_euler("ZY", [np.arctan2(v, u), -np.arctan2(w, np.hypot(u, v))]).as_matrix()
    flow, target, speed = body @ flow_in_body, curve.frame(g), np.linalg.norm(velocity)
    pace = np.linalg.norm(curve.at(g, 1))
    gamma_rate = max((speed * flow[:, 0] + k_gamma * (position - curve.at(g))) @ target[:, 0] / pace, 0)
    k1, k2 = curve.tangent_rate(g) @ target[:, 1:]
    omega_t = np.array([0, -k2, k1]) * gamma_rate
    p_t = target.T @ (position - curve.at(g))
    p_t_rate = -np.cross(omega_t, p_t) + target.T @ flow @ [speed, 0, 0] - [pace * gamma_rate, 0, 0]

    desired = desired_frame(p_t[1], p_t[2], d)
    nudged = p_t + 1e-30j * p_t_rate  # a complex step differentiates without rounding error
    hat = desired.T @ (desired_frame(nudged[1], nudged[2], d).imag / 1e-30)
    omega_dt = np.array([hat[2, 1], hat[0, 2], hat[1, 0]])
    r_tilde = desired.T @ target.T @ flow
    error = 0.5 * np.array([r_tilde[0, 2], -r_tilde[0, 1]])
    command = (r_tilde.T @ (desired.T @ omega_t + omega_dt))[1:] - 2 * k_r * error
    return gamma_rate, (flow_in_body @ [0, *command])[1:]


class InnerLoop:
    """L1 and the PI autopilot, without limits. `o` is a realisation (A_o, B_o, C_o) of O(s)."""

    def __init__(self, a, b, c, o, y0, ts=0.05):
        self.a, self.b, self.c, self.o, self.ts = a, b, c, o, ts
        root = sqrtm(solve_continuous_lyapunov(a.T, -np.eye(len(a)))).real
        lam = np.vstack([c, null_space(c @ np.linalg.inv(root)).T @ root])
        similar = lam @ a @ np.linalg.inv(lam)
        phi = quad_vec(lambda tau: expm(similar * (ts - tau)) @ lam, 0, ts, epsabs=1e-15)[0]
        self.adaptation = -np.linalg.inv(phi) @ expm(similar * ts) @ np.eye(len(a), 2)
        self.k_g = -np.linalg.inv(c @ np.linalg.inv(a) @ b)
        self.e_m, self.e_o, self.back = expm(a * ts), expm(o[0] * ts), expm(-a * ts)
        # A_o⁻¹(exp(A_o Ts) − I) as the integral that it is, so that the realisation need not be minimal.
        self.held_o = quad_vec(lambda tau: expm(o[0] * tau), 0, ts, epsabs=1e-15)[0]
        self.x_hat, self.x_u, self.integral = np.linalg.pinv(c) @ y0, np.zeros(len(o[0])), np.zeros(2)

    def step(self, omega_c, y):
        """u_ad, and the five plane angles in radians."""
        _, b_o, c_o = self.o
        sigma = self.adaptation @ (self.c @ self.x_hat - y)
        u = self.k_g @ omega_c - c_o @ self.x_u
        self.x_u = self.e_o @ self.x_u + self.held_o @ b_o @ self.back @ sigma
        held = np.linalg.solve(self.a, (self.e_m - np.eye(len(self.a))) @ (self.b @ u + sigma))
        self.x_hat = self.e_m @ self.x_hat + held
        efforts_deg = (3000 * (u - y) + 50 * self.integral) * [1, -1]
        self.integral = self.integral + (u - y) * self.ts
        return u, np.radians(MIX @ efforts_deg)


def papers_inner_loop(y0):
    """With M = 0.1/(s + 0.1), O(s) is C(s)/0.1: two chains of three lags."""
    poles = [1, 1, 0.1, 0.01, 0.01, 0.01]
    a_o = np.diag(np.negative(poles)) + np.diag([1, 0.1, 0, 0.01, 0.01], -1)
    b_o, c_o = np.zeros((6, 2)), np.zeros((2, 6))
    b_o[0, 0], b_o[3, 1], c_o[0, 2], c_o[1, 5] = 1, 0.01, 10, 10
    return InnerLoop(-0.1 * np.eye(2), 0.1 * np.eye(2), np.eye(2), (a_o, b_o, c_o), y0)
