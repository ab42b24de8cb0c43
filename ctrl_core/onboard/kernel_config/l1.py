"""The paper's sampled-data L1 controller, for any M(s) and C(s) that meet its requirements."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.settings.controller import L1, System

MAX_MODEL_STATES = 8
MAX_FILTER_STATES = 24


class StateSpace(NamedTuple):
    """A continuous linear system: dx/dt = a x + b u, y = c x + d u."""

    a: Array
    b: Array
    c: Array
    d: Array


class Adaptation(NamedTuple):
    """The matrices of the paper's piecewise-constant adaptation law."""

    lyapunov: Array  # P
    transform: Array  # Λ
    inverse_phi: Array  # Φ⁻¹(Ts)
    gain: Array  # σ̂ = gain (ŷ − y)


@dataclass(frozen=True)
class L1Design:
    """The discrete-time matrices of one tick. Each correction multiplies the predictor error ŷ − y."""

    feedforward: Array
    model_a: Array
    model_b: Array
    model_c: Array
    model_start: Array
    model_correction: Array
    filter_a: Array
    filter_correction: Array
    filter_c: Array


def design_l1(settings: L1, period_s: float) -> L1Design:
    """Check M(s) and C(s) against the paper's requirements, and return the controller sampled at `period_s`."""
    model = realise(settings.model, "controller.l1.model")
    low_pass = realise(settings.filter, "controller.l1.filter")
    _check_model(model)
    _check_filter(low_pass, len(model.a))
    gain = design_adaptation(model.a, model.c, _lyapunov_weight(settings, len(model.a)), period_s).gain
    output = _output_filter(model, low_pass)
    model_a, model_hold = discretise(model.a, period_s)
    filter_a, filter_hold = discretise(output.a, period_s)
    return L1Design(
        feedforward=-np.linalg.inv(model.c @ np.linalg.solve(model.a, model.b)),
        model_a=model_a,
        model_b=model_hold @ model.b,
        model_c=model.c,
        model_start=np.asarray(np.linalg.pinv(model.c), dtype=float),
        model_correction=model_hold @ gain,
        filter_a=filter_a,
        filter_correction=filter_hold @ output.b @ linalg.expm(-model.a * period_s) @ gain,
        filter_c=output.c,
    )


def discretise(a: Array, period_s: float) -> tuple[Array, Array]:
    """Return exp(A Ts), and its integral over the period, which multiplies an input that is held."""
    n = len(a)
    both = linalg.expm(np.block([[a, np.eye(n)], [np.zeros((n, 2 * n))]]) * period_s)
    return both[:n, :n], both[:n, n:]


def design_adaptation(a: Array, c: Array, weight: Array, period_s: float) -> Adaptation:
    """Return the adaptation law for the model with matrices `a` and `c`. `weight` is the Lyapunov equation's Q."""
    lyapunov = linalg.solve_continuous_lyapunov(a.T, -weight)
    root = linalg.cholesky(lyapunov)
    null_basis = linalg.null_space(c @ np.linalg.inv(root)).T  # D
    transform = np.vstack([c, null_basis @ root])
    transition, hold = discretise(transform @ a @ np.linalg.inv(transform), period_s)
    inverse_phi = np.asarray(np.linalg.inv(hold @ transform), dtype=float)
    return Adaptation(lyapunov, transform, inverse_phi, -inverse_phi @ transition[:, : len(c)])


def realise(system: System, field: str) -> StateSpace:
    """Return a system from the settings in state-space form. `field` is its key, for error messages."""
    if system.numerators is not None and system.denominators is not None:
        if not len(system.numerators) == len(system.denominators) == 2:
            raise InputError(f"{field}: give two numerators and two denominators, for pitch and for yaw")
        channels = [_companion_form(*pair, field) for pair in zip(system.numerators, system.denominators, strict=True)]
        return StateSpace(*(linalg.block_diag(*parts) for parts in zip(*channels, strict=True)))
    n = len(system.a or [])
    matrices = [system.a or [], system.b or [], system.c or [], system.d or [[0, 0], [0, 0]]]
    for name, rows, (height, width) in zip("abcd", matrices, [(n, n), (n, 2), (2, n), (2, 2)], strict=True):
        if n == 0 or len(rows) != height or any(len(row) != width for row in rows):
            raise InputError(f"{field}.{name}: give a {height or 'n'} × {width or 'n'} matrix, as a list of rows")
    return StateSpace(*(np.array(rows, dtype=float) for rows in matrices))


def _companion_form(numerator: list[float], denominator: list[float], field: str) -> StateSpace:
    """Return one transfer function in controllable companion form."""
    top, bottom = (np.trim_zeros(np.array(terms, dtype=float), "f") for terms in (numerator, denominator))
    if len(top) > len(bottom) or len(bottom) < 2:
        raise InputError(
            f"{field}: not strictly proper, which makes C·M⁻¹ improper or CmBm singular; "
            "give each denominator a higher degree than its numerator"
        )
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    n = len(bottom) - 1
    return StateSpace(linalg.companion(bottom), np.eye(n, 1), (top - top[0] * bottom)[None, 1:], top[None, :1])


def _lyapunov_weight(settings: L1, states: int) -> Array:
    """Return Q from the settings, checked; or the identity if they give none."""
    if settings.q is None:
        return np.eye(states)
    if len(settings.q) == states and all(len(row) == states for row in settings.q):
        weight = np.array(settings.q)
        if np.allclose(weight, weight.T) and np.linalg.eigvalsh(weight).min() > 0:
            return weight
    raise InputError(f"controller.l1.q: give a symmetric, positive-definite {states} × {states} matrix")


def _largest_real_part(a: Array) -> float:
    """Return the largest real part of a matrix's eigenvalues."""
    return float(np.linalg.eigvals(a).real.max(initial=-np.inf))


def _inverse_parts(model: StateSpace) -> tuple[Array, Array, Array]:
    """Return the parts of M⁻¹(s): (CmBm)⁻¹Cm, a basis of the null space of Cm, and the projection onto that."""
    recover = np.asarray(np.linalg.solve(model.c @ model.b, model.c), dtype=float)
    null_basis = linalg.null_space(model.c)
    return recover, null_basis, null_basis.T @ (np.eye(len(model.a)) - model.b @ recover)


def _check_model(model: StateSpace) -> None:
    """Raise InputError unless M(s) is small enough, strictly proper, stable, of relative degree 1 and minimum phase."""
    field = "controller.l1.model"
    if len(model.a) > MAX_MODEL_STATES:
        raise InputError(f"{field}: {len(model.a)} states; use at most {MAX_MODEL_STATES}")
    if model.d.any():
        raise InputError(f"{field}: M(s) must be strictly proper; remove its direct term")
    if (pole := _largest_real_part(model.a)) >= 0:
        raise InputError(f"{field}: Am is not Hurwitz (a pole has real part {pole:.3g}); move it to the left")
    size = np.linalg.norm(model.c, 2) * np.linalg.norm(model.b, 2)
    if linalg.svdvals(model.c @ model.b).min() <= 1e-10 * size:
        raise InputError(f"{field}: CmBm is singular; give both outputs relative degree one")
    _, null_basis, project = _inverse_parts(model)
    if (zero := _largest_real_part(project @ model.a @ null_basis)) > -1e-12:
        raise InputError(f"{field}: M(s) is non-minimum phase (a zero has real part {zero:.3g}); move it to the left")


def _check_filter(low_pass: StateSpace, model_states: int) -> None:
    """Raise InputError unless C(s) is small enough, strictly proper, stable and of unit gain."""
    field = "controller.l1.filter"
    if len(low_pass.a) > (room := MAX_FILTER_STATES - model_states + 2):
        raise InputError(f"{field}: {len(low_pass.a)} states; with this model use at most {room}")
    if low_pass.d.any():
        raise InputError(f"{field}: C·M⁻¹ is improper; make C(s) strictly proper")
    if (pole := _largest_real_part(low_pass.a)) >= 0:
        raise InputError(f"{field}: C(s) is not Hurwitz (a pole has real part {pole:.3g}); move it to the left")
    steady = -low_pass.c @ np.linalg.solve(low_pass.a, low_pass.b)
    if not np.allclose(steady, np.eye(2), rtol=0, atol=1e-6):
        raise InputError(f"{field}: C(0) ≠ I, it is {steady.round(6).tolist()}; scale it to unit gain")


def _output_filter(model: StateSpace, low_pass: StateSpace) -> StateSpace:
    """Return O(s) = C(s) M⁻¹(s) Cm (sI − Am)⁻¹. After C(s), its only dynamics are the zeros of M(s)."""
    recover, null_basis, project = _inverse_parts(model)
    hidden, states = null_basis.shape[1], len(low_pass.a)
    a = np.block(
        [
            [low_pass.a, low_pass.b @ recover @ model.a @ null_basis],
            [np.zeros((hidden, states)), project @ model.a @ null_basis],
        ]
    )
    b = np.vstack([low_pass.b @ recover, project])
    return StateSpace(a, b, np.hstack([low_pass.c, np.zeros((2, hidden))]), np.zeros((2, len(model.a))))
