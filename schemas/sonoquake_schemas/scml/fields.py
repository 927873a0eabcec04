"""The fields of our picks and origins, as we write them and read them back."""

from __future__ import annotations

import math
from collections.abc import Mapping

from sonoquake_schemas.records import Arrival, Event, Origin
from sonoquake_schemas.scml.objects import EVENT_PARAMETERS, Node
from sonoquake_schemas.times import format_time

Made = Mapping[str, object]
"""Who made an object, and when."""

PROGRAM = "sonoquake"
FIXED = "-ofixed"
"""How the ID of an origin ends that only stands in for a missing location."""
KM_PER_DEGREE = 111.195

_STATE = (
    "evaluationMode evaluationStatus creationInfo.agencyID creationInfo.author creationInfo.creationTime "
    "creationInfo.version"
)
PICK_FIELDS = (
    "time.value time.uncertainty waveformID.@networkCode waveformID.@stationCode waveformID.@locationCode "
    f"waveformID.@channelCode methodID phaseHint polarity {_STATE}"
).split()
"""Every field that a pick of ours can have, and below, an origin."""
ORIGIN_FIELDS = (
    "time.value time.uncertainty latitude.value latitude.uncertainty longitude.value longitude.uncertainty "
    "depth.value depth.uncertainty depthType epicenterFixed methodID quality.associatedPhaseCount "
    "quality.usedPhaseCount quality.associatedStationCount quality.usedStationCount quality.standardError "
    "quality.azimuthalGap quality.maximumDistance quality.minimumDistance uncertainty.minHorizontalUncertainty "
    f"uncertainty.maxHorizontalUncertainty uncertainty.azimuthMaxHorizontalUncertainty {_STATE}"
).split()


def origin_node(origin: Origin, event: Event, made: Made) -> Node:
    stations = {pick.id: pick.seed_id.rsplit(".", 2)[0] for pick in event.picks}
    used = [arrival for arrival in origin.arrivals if arrival.weight > 0]
    degrees = [arrival.distance_km / KM_PER_DEGREE for arrival in used]
    north_km, east_km = _axis_errors_km(origin)
    fields = {
        "@publicID": origin.id,
        "time.value": format_time(origin.time),
        "time.uncertainty": origin.time_error_s,
        "latitude.value": origin.latitude,
        "latitude.uncertainty": north_km,
        "longitude.value": origin.longitude,
        "longitude.uncertainty": east_km,
        "depth.value": origin.depth_km,
        "depth.uncertainty": None if origin.depth_km is None else origin.depth_error_km,
        "depthType": "operator assigned" if origin.depth_fixed else "from location",
        "epicenterFixed": origin.epicentre_fixed,
        "methodID": method_id(origin.method),
        "quality.associatedPhaseCount": len(origin.arrivals),
        "quality.usedPhaseCount": len(used),
        "quality.associatedStationCount": len({stations.get(arrival.pick_id) for arrival in origin.arrivals}),
        "quality.usedStationCount": len({stations.get(arrival.pick_id) for arrival in used}),
        "quality.standardError": origin.rms_s,
        "quality.azimuthalGap": origin.gap_deg,
        "quality.maximumDistance": max(degrees, default=None),
        "quality.minimumDistance": min(degrees, default=None),
        "uncertainty.minHorizontalUncertainty": origin.minor_km,
        "uncertainty.maxHorizontalUncertainty": origin.major_km,
        "uncertainty.azimuthMaxHorizontalUncertainty": origin.major_azimuth_deg,
        "evaluationMode": evaluation_mode(origin.manual),
        **made,
    }
    return Node.of("Origin", EVENT_PARAMETERS, fields)


def arrival_node(origin: Origin, arrival: Arrival, made: Made) -> Node:
    geometry = {
        "azimuth": arrival.azimuth_deg,
        "distance": arrival.distance_km / KM_PER_DEGREE,
        "takeOffAngle": arrival.takeoff_deg,
        "timeResidual": arrival.residual_s,
    }
    fields = {
        "pickID": arrival.pick_id,
        "phase": arrival.phase,
        **({} if origin.id.endswith(FIXED) else geometry),
        "timeUsed": arrival.weight > 0,
        "weight": arrival.weight,
        **made,
    }
    return Node.of("Arrival", origin.id, fields)


def stream_fields(seed_id: str) -> dict[str, str | None]:
    network, station, location, channel = seed_id.split(".")
    codes = {"networkCode": network, "stationCode": station, "locationCode": location or None, "channelCode": channel}
    return {f"waveformID.@{name}": code for name, code in codes.items()}


def method_id(name: str) -> str:
    return f"{PROGRAM}/{name}".rstrip("/").replace(" ", "_")


def evaluation_mode(manual: bool) -> str:
    return "manual" if manual else "automatic"


def _axis_errors_km(origin: Origin) -> tuple[float | None, float | None]:
    """The error ellipse's reach to the north and to the east; the host gives both in kilometres."""
    if origin.major_km is None or origin.minor_km is None:
        return None, None
    angle = math.radians(origin.major_azimuth_deg or 0.0)
    cosine, sine = math.cos(angle), math.sin(angle)
    return math.hypot(origin.major_km * cosine, origin.minor_km * sine), math.hypot(
        origin.major_km * sine, origin.minor_km * cosine
    )
