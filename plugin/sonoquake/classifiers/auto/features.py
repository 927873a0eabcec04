"""What `auto` measures: the spectrum, the envelope, and how the one changes along the other.

No feature depends on the recorder's scale. The noise is taken off first, so that a weak event looks like a strong
one of its kind and a record's length does not show. Stored models depend on every number here: a change needs a
new version beside this one.
"""

from __future__ import annotations

import numpy as np

from sonoquake.classifiers.auto.bands import AFTER, BANDS, Bands, Energies, Table, smooth
from sonoquake_schemas.waveforms import Place

# name: (count, a typical spread between events, which stands in while there are too few examples to measure it)
VERTICAL = {
    "spectrum": (12, 1.0),
    "band_shares": (12, 0.1),
    "frequencies": (7, 0.4),
    "line_structure": (4, 0.4),
    "energy_times": (6, 0.5),
    "durations": (6, 0.5),
    "shape": (4, 0.5),
    "envelope": (15, 1.0),
    "band_envelopes": (45, 1.0),
    "band_times": (9, 0.5),
    "band_delays": (3, 0.4),
    "centroids": (6, 0.5),
    "glide": (6, 0.3),
    "early_spectra": (30, 0.8),
    "stage_centroids": (4, 0.5),
    "stage_spectra": (24, 0.8),
    "head_and_coda": (4, 0.4),
    "phases": (5, 0.5),
    "prominence": (15, 0.8),
    "outline": (26, 0.15),
    "rises": (24, 0.6),
}
HORIZONTAL = {"h_over_v": (30, 0.6), "h_envelope": (15, 1.0), "h_spectrum": (12, 1.0)}
PLACE = {"depth": (1, 0.7), "distance": (1, 0.5), "p_over_s": (3, 1.0)}
GROUPS = VERTICAL | HORIZONTAL | PLACE
WIDTH = sum(count for count, _ in GROUPS.values())

_OCTAVES = np.arange(BANDS) / 2
_TIMES = np.arange(1, AFTER + 1) / 4  # in seconds for a window of one minute
_FLOOR = 3e-3
_S_DELAY_S_KM = 0.125


def _means(edges: list[int] | Table) -> Table:
    """The matrix that averages steps between `edges`."""
    steps, bounds = np.arange(AFTER)[:, None], np.asarray(edges)
    return ((steps >= bounds[:-1]) & (steps < bounds[1:])) / np.diff(bounds)


_FINE = _means(np.round(np.geomspace(8, AFTER + 8, 27) - 8))
_MEDIUM = _means([0, 4, 8, 12, 18, 24, 32, 42, 54, 68, 84, 104, 128, 156, 192, AFTER])
_COARSE = _means([0, 6, 16, 32, 60, 120, AFTER])
_PAIRS = np.repeat(np.eye(BANDS // 2), 2, axis=1)
_THIRDS = np.repeat(np.eye(3), [5, 3, 4], axis=1)


def columns(*names: str) -> Table:
    """1 for each feature of the named groups, else 0."""
    return np.concatenate([np.full(count, float(name in names)) for name, (count, _) in GROUPS.items()])


def band_snr(energies: Energies) -> Table:
    """The greatest lasting ratio of energy to noise in each band."""
    return smooth(energies.signal, 12).max(axis=1) / energies.noise[:, 0]


def measure(bands: Bands, vertical: Energies, horizontal: Energies | None, place: Place | None) -> Table:
    """All features, in the order of `GROUPS`. Those that the record or the place cannot give are NaN."""
    clean, trust = _cleaned(vertical)
    envelope = clean.sum(axis=0)
    lasting = smooth(envelope, 9)
    during = np.minimum(10 * lasting / lasting.max(), 1)
    found = _spectral(clean, envelope) | _temporal(clean, envelope) | _phases(vertical, envelope, during)
    found["head_and_coda"] = _head_and_coda(clean, envelope)
    found |= {"spectrum": _spectrum(vertical, during), "line_structure": _line_structure(bands, vertical)}
    if horizontal:
        excess = (np.maximum(horizontal.signal - horizontal.noise, 0) * trust + 1e-4 * horizontal.noise).sum(axis=0)
        ratios = (_PAIRS @ horizontal.signal @ _COARSE) / (_PAIRS @ vertical.signal @ _COARSE)
        found["h_over_v"] = np.log(ratios[:, :5]).ravel()
        found["h_envelope"] = np.log(excess @ _MEDIUM / smooth(excess, 5).max() + _FLOOR)
        found["h_spectrum"] = _spectrum(horizontal, during)
    if place:
        found |= _located(bands, vertical, place)
    return np.concatenate([found[name] if name in found else [np.nan] * n for name, (n, _) in GROUPS.items()])


def sketch(vertical: Energies) -> Table:
    """How the amplitude is spread over the bands, and over time: two unit vectors, end to end."""
    clean = _cleaned(vertical)[0]
    spectrum, envelope = clean.sum(axis=1), clean.sum(axis=0) @ (_COARSE > 0)
    return np.sqrt(np.concatenate([spectrum, envelope]) / spectrum.sum())


def _cleaned(energies: Energies) -> tuple[Table, Table]:
    """The energy without the noise, and how far each band is trusted to hold signal."""
    trust = 1 / (1 + (4 / band_snr(energies)[:, None]) ** 3)
    above_noise = np.maximum(1 - 1.3 * energies.noise / smooth(energies.signal, 9), 0)
    return energies.signal * above_noise * trust + 1e-4 * energies.noise, trust


def _spectrum(energies: Energies, during: Table) -> Table:
    power = np.maximum((energies.signal - energies.noise) @ during, 0.2 * energies.noise[:, 0] * during.sum())
    logs = np.log(power / power.sum() + 1e-4)
    return logs - logs.mean()


def _spectral(clean: Table, envelope: Table) -> dict[str, Table]:
    """The spectrum as a whole, at fixed times after the onset, and in four stages of the event's own length."""
    shares = clean.sum(axis=1) / envelope.sum()
    centre = shares @ _OCTAVES
    quantiles = np.interp([0.1, 0.25, 0.5, 0.75, 0.9], shares.cumsum(), _OCTAVES)
    early = clean @ _COARSE + shares[:, None] * (_FLOOR * envelope.max())
    early /= early.sum(axis=0)
    progress = np.sqrt(envelope).cumsum()
    edges = np.searchsorted(progress / progress[-1], [0, 0.1, 0.3, 0.55, 0.8])
    stages = np.add.reduceat(clean, edges, axis=1)[:, :4]
    stages /= stages.sum(axis=0)
    return {
        "band_shares": np.sqrt(shares),
        "frequencies": np.array([centre, np.sqrt(shares @ (_OCTAVES - centre) ** 2), *quantiles]),
        "centroids": _OCTAVES @ early,
        "glide": _OCTAVES @ early - centre,
        "early_spectra": np.log(_PAIRS @ early[:, :5] + _FLOOR).ravel(),
        "stage_centroids": _OCTAVES @ stages,
        "stage_spectra": np.log(_PAIRS @ stages + _FLOOR).ravel(),
    }


def _head_and_coda(clean: Table, envelope: Table) -> Table:
    """The centroid of the first half of the rise and that of the weak coda, which the peak's energy hides."""
    peak, amplitude = smooth(envelope, 5).argmax(), np.sqrt(envelope / envelope.max())
    centroids, weights = _OCTAVES @ clean / envelope, np.minimum(10 * amplitude, 1)
    rise, coda = slice(0, max(peak // 2, 3)), slice(peak, None)
    in_coda = weights[coda] * (amplitude[coda] < 0.35) + 1e-9
    head, tail = centroids[rise] @ weights[rise] / weights[rise].sum(), centroids[coda] @ in_coda / in_coda.sum()
    return np.array([head, tail, head - tail, tail - centroids @ envelope / envelope.sum()])


def _line_structure(bands: Bands, vertical: Energies) -> Table:
    """The highest peak of the fine spectrum, its share, the entropy, and how far peaks stand out."""
    count = len(bands.frequencies_hz)
    inside = slice(int(0.03 * count), int(0.7 * count))
    frequencies = bands.frequencies_hz[inside] / bands.highest_hz
    power = np.abs(vertical.spectrum[inside]) ** 2 * frequencies + 1e-30
    narrow, wide = smooth(power, 12), smooth(power, 120)
    shares = narrow / narrow.sum()
    peak = shares.argmax()
    entropy, contrast = -shares @ np.log(shares), shares @ np.log(narrow / wide)
    return np.array([np.log2(frequencies[peak]), np.log(shares[peak]), entropy, contrast])


def _temporal(clean: Table, envelope: Table) -> dict[str, Table]:
    """When the energy arrives, over all bands and in the low, middle and high ones."""
    steady = smooth(envelope, 5)
    peak, peak_time = steady.max(), _TIMES[steady.argmax()]
    shares = envelope / envelope.sum()
    times = np.interp([0.02, 0.1, 0.25, 0.5, 0.75, 0.9], shares.cumsum(), _TIMES)
    spans = [times[5] - times[1] + 0.3, times[4] - times[2] + 0.3, envelope.sum() / peak]
    spans += [np.exp(-shares @ np.log(shares)), np.sum(steady > 0.25 * peak), np.sum(steady > 0.05 * peak)]
    skew = (times[3] - times[0] + 0.3) / (times[5] - times[3] + 0.3)
    crest = envelope.max() / smooth(envelope, 13).max()
    thirds = _THIRDS @ clean
    sums = thirds.cumsum(axis=1)
    band_times = np.log(np.array([np.interp([0.1, 0.5, 0.85], row / row[-1], _TIMES) for row in sums]) + 0.5)
    return {
        "energy_times": np.log(times + 0.5),
        "durations": np.log(spans),
        "shape": np.log([peak_time + 0.5, skew, crest, max(peak_time - times[0], 0) + 0.5]),
        "envelope": np.log(envelope @ _MEDIUM / peak + _FLOOR),
        "band_envelopes": np.log(thirds @ _MEDIUM / smooth(thirds, 5).max(axis=1)[:, None] + 3 * _FLOOR).ravel(),
        "band_times": band_times.ravel(),
        "band_delays": band_times[2] - band_times[0],
    }


def _phases(vertical: Energies, envelope: Table, during: Table) -> dict[str, Table]:
    """The outline of the whitened record, on which a weak P and the S after it stand out."""
    height = np.log(smooth(vertical.signal[4:] / vertical.noise[4:], 3) + 1).mean(axis=0)
    sums = np.concatenate([[0], height.cumsum()])
    steps = np.arange(5, AFTER - 12)
    jumps = (sums[steps + 6] - sums[steps]) / 6 - (sums[steps] - sums[steps - 5]) / 5
    second = steps[np.argmax(jumps + (sums[steps + 10] - sums[steps]) / 20)]
    floor, noise = _FLOOR * envelope.max(), vertical.noise.sum()
    sharpness = np.log((envelope[:6].max() + noise + floor / 10) / (noise + floor / 10))
    roughness = np.log((envelope + floor) / (smooth(envelope, 13) + floor))[during > 0.5].std()
    amplitude = np.sqrt(np.maximum(np.exp(height) - 2, 1e-3)) @ _FINE
    fine = height @ _FINE
    return {
        "phases": np.array([np.log(second), jumps.max(), sharpness, height[:4].mean() / height.max(), roughness]),
        "prominence": height @ _MEDIUM - smooth(height, 5).max(),
        "outline": amplitude / amplitude.max(),
        "rises": fine[2:] - fine[:-2],
    }


def _located(bands: Bands, vertical: Energies, place: Place) -> dict[str, Table]:
    found = {}
    if place.depth_km is not None:
        found["depth"] = np.arcsinh([place.depth_km / 2])
    if place.distance_km is not None:
        found["distance"] = np.log([max(place.distance_km, 0) + 2])
        s_step = round(_S_DELAY_S_KM * float(np.hypot(place.distance_km, place.depth_km or 0)) / bands.step_s)
        if 2 <= s_step < 0.8 * AFTER:
            thirds = _THIRDS @ vertical.signal
            found["p_over_s"] = np.log(thirds[:, :s_step].mean(axis=1) / thirds[:, s_step : 2 * s_step].mean(axis=1))
    return found
