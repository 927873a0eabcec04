"""How far the matched filter falls short of the known-signal bound in white noise."""

from statistics import NormalDist

import numpy as np

from sonoquake.detectors.templates import Correlator, Geometry, Parameters
from sonoquake.signal.filters import bandpass
from sonoquake_schemas.waveforms import Example, Window


def loss_db(trials, d=4.0, false_alarm_probability=1e-3):
    """The threshold is found on noise alone; the share then detected at the signal's own time gives the effective d."""
    random, geometry, normal = np.random.default_rng(3), Geometry(Parameters(), 100.0), NormalDist()
    signal = np.zeros(2000)
    signal[1000:1350] = bandpass(random.normal(size=350), 3, 15, 100.0) * np.linspace(1, 0, 350)
    signal *= d / np.linalg.norm(signal)
    cut = geometry.cut(Example("e", "", Window(("XX.A..HHZ",), 0.0, 100.0, signal[None].astype(np.float32)), 10.0))
    in_noise, with_signal = [], []
    for trial in range(trials):
        if trial % 50 == 0:
            whitening = geometry.whitening(np.diff(random.normal(size=(1, geometry.noise))))
            correlator = Correlator(geometry, cut[None], whitening)
        noise = np.diff(random.normal(size=(1, geometry.size + 1)))
        in_noise.append(correlator(noise)[0][0])
        with_signal.append(correlator(noise + cut[:1])[0][0, 0])
    detected = np.mean(with_signal > np.quantile(in_noise, 1 - false_alarm_probability))
    return 20 * np.log10(d / (normal.inv_cdf(detected) + normal.inv_cdf(1 - false_alarm_probability)))
