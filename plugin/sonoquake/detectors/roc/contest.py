"""All detectors on the same burials, and the best of them for each station."""

from __future__ import annotations

import itertools
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sonoquake import methods
from sonoquake.detectors.bank import Bank
from sonoquake.detectors.base import Context, RateTooLow
from sonoquake.detectors.roc import burial
from sonoquake.detectors.roc.burial import Burial, Signal
from sonoquake.detectors.roc.curves import Curve, Entrant, measure
from sonoquake.signal.filters import Floats
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.waveforms import Example, Window

SETTLE_S = 300.0
"""The start of a record, or a quarter of a short one, only warms the detectors up."""
LEAST_RATE_HZ = 5.0
_NEED_A_MODEL = ("dhmm", "hmm", "hsmm")
_MOST_SIGNALS = 100


@dataclass(frozen=True)
class Advice:
    station: str
    entrant: Entrant
    threshold: float
    detected: float
    signals: int
    hours: float


def entrants(names: Sequence[str] = (), context: Context | None = None) -> list[Entrant]:
    """The named detectors, or all that can run, each in all its forms and special presets."""
    members = (
        getattr(context.model.classifier, "members", [context.model.classifier]) if context and context.model else []
    )
    trained = {member.name for member in (members.values() if isinstance(members, dict) else members)}
    result = []
    for name in dict.fromkeys(names) or [
        n for n in methods.summaries("detector") if n in trained or n not in _NEED_A_MODEL
    ]:
        kind = methods.detector(name)
        assert issubclass(kind, Bank)
        result.append(Entrant(name, name))
        others = [form for form in kind.FORMS if form != kind.PRESETS["default"].form]
        result += [Entrant(f"{name}-{form}", name, {"form": form}) for form in others]
        presets = [preset for preset in kind.PRESETS if preset not in ("default", "paper")]
        result += [Entrant(f"{name}-{preset}", name, {"preset": preset}) for preset in presets]
    return result


class Contest:
    """`matched` has the buried signals themselves as templates: it shows what knowing them is worth."""

    def __init__(self, field: Iterable[Entrant], signals: Sequence[Signal], context: Context | None = None) -> None:
        self.entrants, self._context = list(field), context or Context()
        self._signals = signals[:: -(-len(signals) // _MOST_SIGNALS)]
        self._wavelets: dict[float, list[Floats]] = {}
        self.curves: dict[str, dict[str, list[Curve]]] = defaultdict(lambda: defaultdict(list))
        """By the entrant's label and the station."""
        self.seconds = self.usable_seconds = 0

    @property
    def signals_used(self) -> int:
        return max(map(len, self._wavelets.values()), default=0)

    def add(self, noise: Window) -> None:
        """Run all entrants on one gapless noise record. One that is too short or too slow is passed over."""
        duration_s = noise.end - noise.start
        if duration_s < 2 * burial.SPACING_S or noise.rate_hz < LEAST_RATE_HZ:
            return
        if noise.rate_hz not in self._wavelets:
            cuts = (burial.wavelet(signal, noise.rate_hz) for signal in self._signals)
            self._wavelets[noise.rate_hz] = [cut for cut in cuts if cut is not None]
        banks = dict(self._banks(noise))
        settle_s = max([min(SETTLE_S, duration_s / 4), *(bank.warmup_s for bank in banks.values())])
        random = np.random.default_rng(zlib.crc32(f"{noise.seed_id} {noise.start:.0f}".encode()))
        made = burial.bury(noise, self._wavelets[noise.rate_hz], burial.usable_seconds(noise, settle_s), random)
        if len(made.onsets):
            self._run(banks, made)

    def _banks(self, noise: Window) -> Iterable[tuple[str, Bank]]:
        templates = [
            Example(str(number), "", burial.as_record(wavelet[: len(noise.channels)], noise), 0.0)
            for number, wavelet in enumerate(self._wavelets[noise.rate_hz])
        ]
        for entrant in self.entrants if templates else ():
            context = replace(self._context, templates=templates) if entrant.detector == "matched" else self._context
            try:
                yield entrant.label, entrant.build(noise.rate_hz, context)
            except RateTooLow:
                continue

    def _run(self, banks: dict[str, Bank], made: Burial) -> None:
        self.seconds += len(made.usable)
        self.usable_seconds += int(made.usable.sum())
        for label, bank in banks.items():
            self.curves[label][station_of(made.noise.seed_id)].append(measure(bank, made))

    def pooled(self) -> dict[str, Curve]:
        """Each entrant's curve with one threshold for all stations."""
        if not self.curves:
            raise InputError(
                "No signal could be buried: it takes noise of some minutes without events at 5 Hz or more, and "
                "signals that stand 10 dB above at least 3 s of their own noise."
            )
        return {label: Curve.pooled([*itertools.chain(*parts.values())]) for label, parts in self.curves.items()}

    def advice(self, per_hour: float) -> list[Advice]:
        """For each station, the entrant without templates that finds most at this false-alarm rate."""
        options = defaultdict(list)
        for entrant in self.entrants:
            for station, parts in self.curves.get(entrant.label, {}).items() if entrant.detector != "matched" else ():
                curve = Curve.pooled(parts)
                options[station].append(Advice(station, entrant, *curve.at(per_hour), len(curve.snr_db), curve.hours))
        return [max(options[station], key=lambda advice: advice.detected) for station in sorted(options)]
