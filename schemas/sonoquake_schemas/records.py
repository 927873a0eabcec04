"""The results, from a detection to an event. Times are seconds since 1970 in UTC; no field holds NaN.

These records are stored as JSON. A new field needs a default, and no field is ever renamed or removed.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

UNKNOWN = "unknown"
"""The verdict on an event unlike any class of the model."""
NOISE = "noise"
"""The class of examples that hold no event. It vetoes a trigger."""

Polarity = Literal["positive", "negative", ""]


@dataclass(frozen=True, slots=True)
class Verdict:
    """A model's opinion. `label` is the user's class name or `unknown`; `probabilities` sum to 1 over the classes.

    `weight` is the quality of the signal, for combining stations. `evidence` is small JSON that explains it.
    """

    label: str
    probability: float
    probabilities: dict[str, float]
    model_id: str = ""
    weight: float = 1.0
    novelty: float | None = None
    evidence: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Detection:
    """A detector's trigger on one sensor, named by its vertical. `known_at` is the data time that settled it."""

    seed_id: str
    time: float
    known_at: float
    detector: str
    strength: float
    end: float | None = None
    verdict: Verdict | None = None
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Pick:
    """An onset. `weight` runs from 0 (best) to 4; `confidence` is the picker's belief that the phase is real.

    `amplitude` is the peak just after the onset in the recorder's units, and `snr` its ratio to the noise before.
    `back_azimuth_deg` is measured from the sensor's first horizontal, clockwise.
    """

    id: str
    seed_id: str
    phase: str
    time: float
    uncertainty_s: float | None = None
    polarity: Polarity = ""
    weight: int = 2
    confidence: float = 1.0
    snr: float | None = None
    amplitude: float | None = None
    period_s: float | None = None
    back_azimuth_deg: float | None = None
    method: str = ""
    manual: bool = False
    verdict: Verdict | None = None


@dataclass(frozen=True, slots=True)
class StationEvent:
    """What one sensor saw from a P pick on. It has that pick's ID, and follows once its window is complete."""

    id: str
    seed_id: str
    time: float
    duration_s: float
    peak_amplitude: float
    dominant_hz: float
    snr: float
    clipped: bool = False
    verdict: Verdict | None = None
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Arrival:
    """A pick as an origin uses it. `phase` may differ from the picker's guess."""

    pick_id: str
    phase: str
    residual_s: float
    distance_km: float
    azimuth_deg: float
    weight: float = 1.0
    takeoff_deg: float | None = None


@dataclass(frozen=True, slots=True)
class Origin:
    """A location. Depth is below sea level, and errors are one standard deviation."""

    id: str
    time: float
    latitude: float
    longitude: float
    depth_km: float | None
    arrivals: tuple[Arrival, ...] = ()
    rms_s: float | None = None
    gap_deg: float | None = None
    major_km: float | None = None
    minor_km: float | None = None
    major_azimuth_deg: float | None = None
    depth_error_km: float | None = None
    time_error_s: float | None = None
    depth_fixed: bool = False
    epicentre_fixed: bool = False
    method: str = ""
    manual: bool = False


@dataclass(frozen=True, slots=True)
class StationMagnitude:
    """`amplitude` is zero to peak on a Wood-Anderson record in mm for ML, and the duration in seconds for Md."""

    seed_id: str
    pick_id: str
    value: float
    amplitude: float
    time: float
    period_s: float | None = None


@dataclass(frozen=True, slots=True)
class Magnitude:
    """`flat_response` flags a value from overall sensitivities alone."""

    kind: str
    value: float
    uncertainty: float | None = None
    stations: tuple[StationMagnitude, ...] = ()
    flat_response: bool = False


@dataclass(frozen=True, slots=True)
class Event:
    """`time` is the origin time, or the first pick's without an origin. `event_type` is a QuakeML type, or empty.

    `scope` is `local` for a located event, `regional` or `teleseismic` for a distant one with only a direction,
    `coincidence` for several stations without a location, and `station` for one station alone. `host_id` is set
    when the event is the host's own and only the class is ours. `reasoning` explains the decisions in words.
    """

    id: str
    time: float
    picks: tuple[Pick, ...] = ()
    origin: Origin | None = None
    magnitude: Magnitude | None = None
    verdict: Verdict | None = None
    event_type: str = ""
    scope: Literal["local", "regional", "teleseismic", "coincidence", "station"] = "local"
    duration_s: float | None = None
    peak_amplitude: float | None = None
    dominant_hz: float | None = None
    back_azimuth_deg: float | None = None
    slowness_s_km: float | None = None
    region: str = ""
    reasoning: tuple[str, ...] = ()
    host_id: str = ""
    reviewed: bool = False


@dataclass(frozen=True, slots=True)
class Notice:
    """Anything else that is worth keeping: an alert or its all-clear, a tremor episode, a beam, a noise measurement."""

    id: str
    time: float
    kind: str
    text: str = ""
    subject: str = ""
    level: Literal["data", "info", "warning", "clear"] = "info"
    end: float | None = None
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Review:
    """A person's decision on an event. `label` goes with `confirm` and `relabel`, and `event` with `relocate`."""

    event_id: str
    action: Literal["confirm", "relabel", "reject", "relocate", "undo"]
    author: str
    time: float
    label: str = ""
    event: Event | None = None
    source: str = "review"


Result = Pick | StationEvent | Event | Notice


@dataclass(frozen=True, slots=True)
class Change:
    """What sinks take. `item` is always whole. After `merge`, the item is gone and lives on in the event `into`.

    `at` is the data time at which the change was made.
    """

    action: Literal["add", "revise", "merge", "retract"]
    item: Result
    at: float
    into: str = ""
