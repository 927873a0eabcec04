"""The results of `evaluate detectors`: the ROC table, a page of plots, and settings for each station."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from matplotlib import colormaps
from matplotlib.figure import Figure

from sonoquake.detectors.roc.burial import BAND_HZ, HIT_S, SNR_DB
from sonoquake.detectors.roc.contest import Advice, Contest
from sonoquake.detectors.roc.curves import Curve, bound_at
from sonoquake.review.reports import image, page, table, tag
from sonoquake.signal.filters import Floats
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.tables import write_table

PAGE, SETTINGS = "detectors.html", "settings.yaml"
_HEADS = ("Detector", "Found at 1/h", "Found at 10/h", "Threshold at 1/h", "Late by (s)", "Scatter (s)", "ns a sample")
_BOUND = {"color": "black", "linestyle": ":", "label": "known-signal bound"}
_FEW_SIGNALS, _FEW_FALSE_ALARMS = 50, 3


def write_report(folder: Path, contest: Contest, per_hour: float) -> str:
    """Write the files, and return the summary and the settings as text."""
    curves = dict(sorted(contest.pooled().items(), key=lambda item: -item[1].at(per_hour)[1]))
    rows = (
        (label, *(float(f"{value:.5g}") for value in point))
        for label, curve in curves.items()
        for point in zip(curve.thresholds, curve.per_hour, curve.detected, strict=True)
    )
    write_table(folder / "roc.csv", ["detector", "threshold", "false_alarms_per_hour", "detected"], rows)
    settings = _settings(contest.advice(per_hour), per_hour)
    write_atomic(folder / SETTINGS, settings)
    summary = [_summary(label, curve, per_hour) for label, curve in curves.items()]
    write_atomic(folder / PAGE, page("Detectors compared", _parts(contest, curves, summary, settings, per_hour)))
    lines = [f"{row[0]:<20}" + "".join(f"{cell:>18}" for cell in row[1:4]) for row in (_HEADS, *summary)]
    return "\n".join([*lines, "", settings])


def _parts(
    contest: Contest, curves: Mapping[str, Curve], summary: Sequence[Sequence[str]], settings: str, per_hour: float
) -> Iterator[str]:
    yield tag(
        "p",
        f"{contest.signals_used} real signals were buried {max(len(c.snr_db) for c in curves.values())} times in "
        f"{contest.seconds / 3600:.1f} hours of noise, at {SNR_DB[0]:g} to {SNR_DB[1]:+g} dB between "
        f"{BAND_HZ[0]:g} and {BAND_HZ[1]:g} Hz. A hit is a trigger within {HIT_S:g} s of P. "
        "False alarms were counted in the "
        f"{contest.usable_seconds / 3600:.1f} hours that remain without the warm-up and the real events. "
        "Each curve has one threshold for all stations. The detector matched knows the buried signals, "
        "so it is never recommended.",
    )
    yield table(_HEADS, summary)
    yield tag("h2", "Detection against false alarms")
    yield image(roc_figure(curves), "ROC curves")
    yield tag("h2", f"Detection against signal-to-noise ratio, at a false-alarm rate of {per_hour:.3g} an hour")
    yield image(_snr_figure(curves, per_hour), "The share detected at each strength")
    yield tag("h2", "Timing error and cost")
    yield tag("p", "The times are those of the triggers, before a picker refines them.")
    yield image(_timing_figure(curves, per_hour), "Timing error and cost of each detector")
    yield tag("h2", "Recommended settings")
    yield tag("pre", settings)


def _summary(label: str, curve: Curve, per_hour: float) -> list[str]:
    errors_s = _hits(curve, per_hour)
    low, middle, high = np.percentile(errors_s, [16, 50, 84]) if len(errors_s) else (np.nan,) * 3
    timing = [f"{middle:+.2f}", f"{(high - low) / 2:.2f}"] if len(errors_s) else ["-", "-"]
    (threshold, strict), (_, lax) = curve.at(1), curve.at(10)
    return [
        label,
        f"{strict:.0%}",
        f"{lax:.0%}",
        f"{threshold:.3g}",
        *timing,
        f"{curve.cpu_s / curve.samples * 1e9:.0f}",
    ]


def _hits(curve: Curve, per_hour: float) -> Floats:
    errors_s = curve.errors_at(per_hour)
    return errors_s[np.isfinite(errors_s)]


def _settings(advice: Sequence[Advice], per_hour: float) -> str:
    lines = [f"# For each station, the detector that found most at {24 * per_hour:g} false alarms a day.", "stations:"]
    for each in advice:
        parameters = {**each.entrant.parameters, "threshold": float(f"{each.threshold:.3g}")}
        binding = {each.station: {"detector": each.entrant.detector, "detector_parameters": parameters}}
        doubt = "; too little data to be sure" * (
            each.signals < _FEW_SIGNALS or each.hours * per_hour < _FEW_FALSE_ALARMS
        )
        lines.append(f"  # {each.detected:.0%} of {each.signals} signals in {each.hours:.1f} h{doubt}")
        lines += [f"  {line}" for line in yaml.safe_dump(binding, default_flow_style=None).splitlines()]
    return "\n".join(lines) + "\n" if advice else "# Only detectors without templates are recommended.\n"


def _styled(curves: Mapping[str, Curve]) -> Iterator[tuple[Curve, dict[str, Any]]]:
    for number, (label, curve) in enumerate(curves.items()):
        line = ("-", "--", "-.")[number // 10 % 3]
        yield curve, {"label": label, "color": colormaps["tab10"](number % 10), "linestyle": line, "linewidth": 1.4}


def _with_legend() -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    axes = figure.subplots()
    axes.set(ylim=(0, 1.02), ylabel="share of the signals detected")
    axes.grid(alpha=0.3)
    return figure, axes


def _most_signals(curves: Mapping[str, Curve]) -> Curve:
    return max(curves.values(), key=lambda curve: len(curve.snr_db))


def roc_figure(curves: Mapping[str, Curve]) -> Figure:
    figure, axes = _with_legend()
    fullest = _most_signals(curves)
    rates = np.geomspace(min(max(0.1, 1 / fullest.hours), 1), 100, 40)
    axes.semilogx(rates, [bound_at(fullest.deflection, rate).mean() for rate in rates], **_BOUND)
    for curve, style in _styled(curves):
        axes.semilogx(rates, [curve.at(rate)[1] for rate in rates], **style)
    axes.set(xlabel="false alarms an hour", xlim=rates[[0, -1]])
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _snr_figure(curves: Mapping[str, Curve], per_hour: float) -> Figure:
    figure, axes = _with_legend()
    edges = np.linspace(*SNR_DB, 7)

    def draw(snr_db: Floats, found: Floats, **style: Any) -> None:
        counts, sums = (np.histogram(snr_db, edges, weights=weights)[0] for weights in (None, found))
        axes.plot(((edges[:-1] + edges[1:]) / 2)[counts > 0], sums[counts > 0] / counts[counts > 0], **style)

    fullest = _most_signals(curves)
    draw(fullest.snr_db, bound_at(fullest.deflection, per_hour), **_BOUND)
    for curve, style in _styled(curves):
        draw(curve.snr_db, np.isfinite(curve.errors_at(per_hour)).astype(float), **style)
    axes.set(xlabel=f"signal-to-noise ratio, {BAND_HZ[0]:g} to {BAND_HZ[1]:g} Hz (dB)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _timing_figure(curves: Mapping[str, Curve], per_hour: float) -> Figure:
    figure = Figure(figsize=(10, 1.2 + 0.28 * len(curves)), layout="constrained")
    timing, cost = figure.subplots(1, 2, sharey=True)
    for number, (curve, style) in enumerate(_styled(curves)):
        if len(errors_s := _hits(curve, per_hour)):
            marks = np.percentile(errors_s, [5, 25, 50, 75, 95])
            timing.hlines([number] * 2, marks[:2], marks[:2:-1], color=style["color"], linewidth=[1, 6])
            timing.plot(marks[2], number, "k|")
        cost.barh(number, max(curve.cpu_s / curve.samples * 1e9, 1), color=style["color"], log=True)
    timing.axvline(0, color="grey", linewidth=0.6)
    timing.set_yticks(range(len(curves)), list(curves), parse_math=False)
    timing.set(xlabel="trigger less P (s): 5, 25, 50, 75 and 95%", xlim=(-HIT_S, HIT_S), ylim=(len(curves), -1))
    cost.set(xlabel="CPU nanoseconds a sample", xlim=(1, None))
    return figure
