"""The sea's waves, as a sum of linear deep-water waves."""

import math

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document
from ctrl_core.vehicles.hydrodynamics import GRAVITY
from sim_plant.world.sea import Sea

# Wavelength and amplitude in metres, as in the University of Iowa's BB2 model. States 0 and 1 are calm.
SEA_STATES = {
    2: (87.8, 0.15),
    3: (87.8, 0.44),
    4: (120.9, 0.94),
    5: (140.9, 1.625),
    6: (240.1, 2.5),
    7: (351.3, 3.75),
}
WAVE_COUNT = 96  # the number of sinusoids that represent a spectrum
FREQUENCY_RANGE = (0.6, 3.0)  # their lowest and highest frequency, as multiples of the peak frequency
RAMP_S = 100.0  # the waves grow from nothing over this time
MAX_CREST_SIGMAS = 5.0  # the highest crest to be expected, in standard deviations of the surface's height


def jonswap(hs_m: float, tp_s: float, gamma: float, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the angular frequencies and the amplitudes of sinusoids that represent a JONSWAP spectrum.

    `hs_m` is the significant wave height, `tp_s` the peak period and `gamma` the peak enhancement factor. Each
    frequency is drawn at random within its band, so that the sea never repeats.
    """
    edges = np.geomspace(*FREQUENCY_RANGE, WAVE_COUNT + 1)
    frequency_ratio = random.uniform(edges[:-1], edges[1:])
    peak_width = np.where(frequency_ratio <= 1, 0.07, 0.09)
    peak_enhancement = gamma ** np.exp(-0.5 * ((frequency_ratio - 1) / peak_width) ** 2)
    energy = frequency_ratio**-5 * np.exp(-1.25 * frequency_ratio**-4) * peak_enhancement * np.diff(edges)
    return frequency_ratio * 2 * math.pi / tp_s, np.sqrt(2 * (hs_m / 4) ** 2 * energy / energy.sum())


def sea_fields(sea: Sea, seed: int, ramp_s: float = RAMP_S) -> Document:
    """Return the members of the C struct `sp_sea`: the current, and a JONSWAP spectrum, one regular wave or no waves.

    `seed` is used if the sea has no seed of its own.
    """
    radps = amplitude = phase = np.zeros(0)
    if sea.hs_m and sea.tp_s:
        random = np.random.default_rng(seed if sea.seed is None else sea.seed)
        radps, amplitude = jonswap(sea.hs_m, sea.tp_s, sea.gamma, random)
        phase = random.uniform(0, 2 * math.pi, len(radps))
    elif sea.state in SEA_STATES:
        wavelength_m, amplitude_m = SEA_STATES[sea.state]
        radps, amplitude = np.sqrt([2 * math.pi * GRAVITY / wavelength_m]), np.array([amplitude_m])
        phase = np.zeros(1)
    heading = math.radians(sea.heading_deg)
    return {
        "current_mps": sea.current_mps,
        "direction": [-math.cos(heading), -math.sin(heading)],
        "peak_radps": 2 * math.pi / sea.tp_s if sea.tp_s else radps.sum(),
        "ramp_s": ramp_s,
        "max_crest_m": min(amplitude.sum(), MAX_CREST_SIGMAS * np.sqrt(amplitude @ amplitude / 2)),
        "count": len(radps),
        "waves": [
            {"amplitude_m": a, "radps": w, "wavenumber": w * w / GRAVITY, "phase_rad": p}
            for a, w, p in zip(amplitude, radps, phase, strict=True)
        ],
    }
