"""A small made-up network with earthquakes of known time and place."""

import math

import numpy as np

from sonoquake.signal.filters import bandpass
from sonoquake_schemas.stations import Channel, Layer, Stations
from sonoquake_schemas.waveforms import Packet

T0 = 1_600_000_200.0
VP, VS = 6.0, 3.5
LAYERS = (Layer(0.0, VP, VS),)
CENTRE = (46.0, 8.0)
OFFSETS_KM = [(0, 2), (12, 5), (-10, 9), (-8, -11), (9, -12), (18, -2)]


def position(east_km, north_km):
    return CENTRE[0] + north_km / 111.195, CENTRE[1] + east_km / 111.195 / math.cos(math.radians(CENTRE[0]))


def stations(count=5):
    return Stations(
        Channel(f"XX.S{n}..HH{letter}", *position(*OFFSETS_KM[n])) for n in range(count) for letter in "ZNE"
    )


def noise(seconds, seed=0, rate_hz=100.0, offset=5000.0):
    """Counts with an offset and a microseism."""
    random = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate_hz)) / rate_hz
    return np.round(offset + 20 * random.normal(size=len(time)) + 300 * np.sin(2 * np.pi * 0.17 * time + seed))


def add_arrival(samples, at_s, amplitude, seed=0, rate_hz=100.0, band_hz=(3.0, 14.0), decay_s=1.2):
    first = round(at_s * rate_hz)
    count = min(round(8 * decay_s * rate_hz), len(samples) - first)
    if count > 0:
        wave = bandpass(np.random.default_rng(seed).normal(size=count + 200), *band_hz, rate_hz)[200:]
        time = np.arange(count) / rate_hz
        shape = np.minimum(time / 0.03, 1) * np.exp(-time / decay_s)
        samples[first : first + count] += np.round(amplitude * shape * wave / wave.std())
    return samples


def recording(seconds, quakes, count=5, start=T0, letters="ZNE", seed=0):
    """One packet for each channel. A quake is (seconds from the start, east km, north km, depth km)."""
    packets = []
    for n, (east, north) in enumerate(OFFSETS_KM[:count]):
        for k, letter in enumerate(letters):
            samples = noise(seconds, seed=seed + 10 * n + k)
            for q, (origin_s, x, y, depth) in enumerate(quakes):
                distance = math.hypot(east - x, north - y, depth)
                p, s = (1.0, 0.8) if letter == "Z" else (0.35, 2.2)
                add_arrival(samples, origin_s + distance / VP, p * 9000 / distance, seed=1000 + 100 * q + 10 * n + k)
                add_arrival(
                    samples, origin_s + distance / VS, s * 9000 / distance, 9000 + 100 * q + 10 * n + k, band_hz=(2, 8)
                )
            packets.append(Packet(f"XX.S{n}..HH{letter}", start, 100.0, samples.astype(np.int32)))
    return packets


def chopped(packets, seconds=1.0):
    """Short packets in the order in which a live feed would bring them."""
    pieces = []
    for packet in packets:
        step = round(seconds * packet.rate_hz)
        for first in range(0, len(packet.samples), step):
            part = packet.samples[first : first + step]
            pieces.append(Packet(packet.seed_id, packet.start + first / packet.rate_hz, packet.rate_hz, part))
    return sorted(pieces, key=lambda piece: piece.end)


def write_files(folder, packets, count=5):
    """Writes `waveforms/`, `stations.xml` and `velocity.csv`, and returns the arguments that name them."""
    from obspy.core import inventory

    from sonoquake_adapters.mseed import encode

    (folder / "waveforms").mkdir(parents=True)
    for number, packet in enumerate(packets):
        (folder / "waveforms" / f"{packet.seed_id}.{number}.mseed").write_bytes(b"".join(encode([packet])))
    sites = [inventory.Station(f"S{n}", *position(*OFFSETS_KM[n]), 0.0) for n in range(count)]
    inventory.Inventory([inventory.Network("XX", sites)]).write(str(folder / "stations.xml"), "STATIONXML")
    (folder / "velocity.csv").write_text(f"depth_km,vp,vs\n0,{VP},{VS}\n")
    return [folder / "waveforms", "--inventory", folder / "stations.xml", "--velocity", folder / "velocity.csv"]
