"""Events as QuakeML 1.2, written as text one event at a time, which is many times cheaper than building a tree.

What QuakeML has no element for is given twice: as comments, which every reader keeps, and as elements of our own
namespace, which ObsPy offers as `event.extra`.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from sonoquake_schemas.atomic import atomic_write
from sonoquake_schemas.classtypes import quakeml_type
from sonoquake_schemas.ids import digest, station_of
from sonoquake_schemas.records import Arrival, Event, Magnitude, Origin, Pick, Verdict
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.times import format_time
from sonoquake_schemas.xmltext import escape

NAMESPACE = "urn:sonoquake:quakeml:1"

_KM_PER_DEGREE = 111.195
_ONE_SIGMA_ELLIPSE_PERCENT = 39.35
_ODD = re.compile(r"[^A-Za-z0-9._-]")
_VALID_ID = re.compile(r"(smi|quakeml):[A-Za-z0-9][\w.-]{2,}/[\w.-][\w./=?-]*", re.ASCII)


def write_quakeml(path: str | Path, events: Iterable[Event], settings: Settings) -> None:
    with atomic_write(path, text=True) as file:
        file.writelines(_document(events, settings))


def quakeml_bytes(events: Iterable[Event], settings: Settings) -> bytes:
    return "".join(_document(events, settings)).encode()


def public_id(name: str) -> str:
    """The resource identifier of one of our IDs, or of a host's, which may hold any character."""
    if not _ODD.search(name):
        return f"smi:local/{name or '_'}"
    return name if _VALID_ID.fullmatch(name) else f"smi:local/{_ODD.sub('_', name)}-{digest(ascii(name))}"


def _document(events: Iterable[Event], settings: Settings) -> Iterator[str]:
    maker = _text("agencyID", settings.agency[:64]) + _text("author", settings.author[:128])
    creation = f"<creationInfo>{maker}</creationInfo>" if maker else ""
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"'
        f' xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:sonoquake="{NAMESPACE}">\n'
        f'<eventParameters publicID="{public_id(settings.instance)}/catalog">\n'
    )
    for event in events:
        yield "".join(_event(event, creation))
    yield "</eventParameters>\n</q:quakeml>\n"


def _text(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>" if text else ""


def _number(tag: str, value: float | None, scale: float = 1.0) -> str:
    return "" if value is None or not math.isfinite(value) else f"<{tag}>{value * scale:.9g}</{tag}>"


def _quantity(tag: str, value: float | None, error: float | None = None, scale: float = 1.0) -> str:
    number = _number("value", value, scale)
    return f"<{tag}>{number}{_number('uncertainty', error, scale)}</{tag}>" if number else ""


def _time(time: float, error_s: float | None) -> str:
    return f"<time><value>{format_time(time)}</value>{_number('uncertainty', error_s)}</time>"


def _comment(owner: str, name: str, text: str) -> str:
    return f'<comment id="{owner}/{name}"><text>{name}: {escape(text)}</text></comment>'


@lru_cache(maxsize=65536)
def _waveform(seed_id: str) -> str:
    network, station, location, channel = (escape(code[:8]) for code in [*seed_id.split("."), "", "", ""][:4])
    return (
        f'<waveformID networkCode="{network}" stationCode="{station}"'
        f' locationCode="{location}" channelCode="{channel}"/>'
    )


@lru_cache(maxsize=256)
def _method(name: str, manual: bool) -> str:
    method = f"<methodID>{public_id('method.' + name)}</methodID>" if name else ""
    return f"{method}<evaluationMode>{'manual' if manual else 'automatic'}</evaluationMode>"


def _verdict_facts(verdict: Verdict) -> dict[str, str]:
    probabilities = {name: round(float(value), 6) for name, value in verdict.probabilities.items() if value is not None}
    return {
        "class": verdict.label,
        "probability": f"{verdict.probability:.6g}",
        "probabilities": json.dumps(probabilities, ensure_ascii=False),
        "model_id": verdict.model_id,
    }


def _facts(event: Event) -> dict[str, str]:
    facts = _verdict_facts(event.verdict) if event.verdict else {}
    for name in ("duration_s", "peak_amplitude", "dominant_hz", "back_azimuth_deg", "slowness_s_km"):
        if (value := getattr(event, name)) is not None:
            facts[name] = f"{value:.7g}"
    facts |= {"scope": event.scope, "time": "" if event.origin else format_time(event.time)}
    facts |= {"status": "reviewed" if event.reviewed else "automatic", "host_id": event.host_id}
    return {name: text for name, text in facts.items() if text}


def _event(event: Event, creation: str) -> Iterator[str]:
    own, facts = public_id(event.id), _facts(event)
    yield f'<event publicID="{own}">\n'
    if kind := quakeml_type(event.event_type):
        yield f" <type>{kind}</type><typeCertainty>{'known' if event.reviewed else 'suspected'}</typeCertainty>\n"
    if event.region:
        yield f" <description>{_text('text', event.region)}<type>region name</type></description>\n"
    for name, text in facts.items():
        yield f" {_comment(own, name, text)}\n"
    if event.reasoning:
        yield f" {_comment(own, 'reasoning', ' '.join(event.reasoning))}\n"
    for pick in event.picks:
        yield _pick(pick, creation)
    if event.origin:
        yield from _origin(event, event.origin, creation)
    if event.magnitude and _number("value", event.magnitude.value):
        yield from _magnitude(event, event.magnitude, creation)
    extra = "".join(_text(f"sonoquake:{name}", text) for name, text in facts.items())
    yield f" {creation}{extra}\n</event>\n"


def _pick(pick: Pick, creation: str) -> str:
    own, verdict = public_id(pick.id), ""
    if pick.verdict:
        verdict = _comment(own, "class", pick.verdict.label)
        verdict += _comment(own, "probability", f"{pick.verdict.probability:.6g}")
    return (
        f' <pick publicID="{own}">{_time(pick.time, pick.uncertainty_s)}{_waveform(pick.seed_id)}'
        f"{_text('phaseHint', pick.phase)}{_text('polarity', pick.polarity)}{_method(pick.method, pick.manual)}"
        f"{verdict}{creation}</pick>\n"
    )


def _origin(event: Event, origin: Origin, creation: str) -> Iterator[str]:
    own = public_id(origin.id)
    yield (
        f' <preferredOriginID>{own}</preferredOriginID>\n <origin publicID="{own}">'
        f"{_time(origin.time, origin.time_error_s)}{_quantity('latitude', origin.latitude)}"
        f"{_quantity('longitude', origin.longitude)}{_quantity('depth', origin.depth_km, origin.depth_error_km, 1000)}"
    )
    if origin.depth_km is not None:
        yield f"<depthType>{'operator assigned' if origin.depth_fixed else 'from location'}</depthType>"
    yield (
        f"<epicenterFixed>{'true' if origin.epicentre_fixed else 'false'}</epicenterFixed>"
        f"{_method(origin.method, origin.manual)}"
        f"<evaluationStatus>{'reviewed' if event.reviewed else 'preliminary'}</evaluationStatus>{creation}\n"
        f"  <quality>{_quality(event, origin)}</quality>\n"
    )
    if origin.major_km is not None:
        yield (
            f"  <originUncertainty>{_number('horizontalUncertainty', origin.major_km, 1000)}"
            f"{_number('minHorizontalUncertainty', origin.minor_km, 1000)}"
            f"{_number('maxHorizontalUncertainty', origin.major_km, 1000)}"
            f"{_number('azimuthMaxHorizontalUncertainty', origin.major_azimuth_deg)}"
            "<preferredDescription>uncertainty ellipse</preferredDescription>"
            f"<confidenceLevel>{_ONE_SIGMA_ELLIPSE_PERCENT}</confidenceLevel></originUncertainty>\n"
        )
    for number, arrival in enumerate(origin.arrivals):
        yield _arrival(arrival, f"{own}/arrival/{number}")
    yield " </origin>\n"


def _quality(event: Event, origin: Origin) -> str:
    station = {pick.id: station_of(pick.seed_id) for pick in event.picks}
    used = [arrival for arrival in origin.arrivals if arrival.weight]
    distances_km = [arrival.distance_km for arrival in used if arrival.distance_km is not None]
    return (
        _number("associatedPhaseCount", len(origin.arrivals))
        + _number("usedPhaseCount", len(used))
        + _number("associatedStationCount", len({station.get(arrival.pick_id) for arrival in origin.arrivals}))
        + _number("usedStationCount", len({station.get(arrival.pick_id) for arrival in used}))
        + _number("standardError", origin.rms_s)
        + _number("azimuthalGap", origin.gap_deg)
        + _number("minimumDistance", min(distances_km, default=None), 1 / _KM_PER_DEGREE)
        + _number("maximumDistance", max(distances_km, default=None), 1 / _KM_PER_DEGREE)
    )


def _arrival(arrival: Arrival, own: str) -> str:
    return (
        f'  <arrival publicID="{own}"><pickID>{public_id(arrival.pick_id)}</pickID>'
        f"<phase>{escape(arrival.phase)}</phase>{_number('azimuth', arrival.azimuth_deg)}"
        f"{_number('distance', arrival.distance_km, 1 / _KM_PER_DEGREE)}"
        f"{_quantity('takeoffAngle', arrival.takeoff_deg)}"
        f"{_number('timeResidual', arrival.residual_s)}{_number('timeWeight', arrival.weight)}</arrival>\n"
    )


def _magnitude(event: Event, magnitude: Magnitude, creation: str) -> Iterator[str]:
    own = f"{public_id(event.origin.id if event.origin else event.id)}/magnitude"
    origin = f"<originID>{public_id(event.origin.id)}</originID>" if event.origin else ""
    kind, contributions = _text("type", magnitude.kind[:32]), ""
    amplitude_type, unit, scale = ("END", "s", 1.0) if magnitude.kind.lower() == "md" else ("AML", "m", 1e-3)
    for number, station in enumerate(magnitude.stations):
        name, waveform = f"{own}/{number}", _waveform(station.seed_id)
        pick = f"<pickID>{public_id(station.pick_id)}</pickID>" if station.pick_id else ""
        yield (
            f' <amplitude publicID="{name}/amplitude">{_quantity("genericAmplitude", station.amplitude, None, scale)}'
            f"<type>{amplitude_type}</type><unit>{unit}</unit>{_quantity('period', station.period_s)}"
            f"<timeWindow><begin>0</begin><end>0</end><reference>{format_time(station.time)}</reference></timeWindow>"
            f"{pick}{waveform}</amplitude>\n"
            f' <stationMagnitude publicID="{name}">{origin}{_quantity("mag", station.value)}{kind}'
            f"<amplitudeID>{name}/amplitude</amplitudeID>{waveform}</stationMagnitude>\n"
        )
        contributions += (
            f"\n  <stationMagnitudeContribution><stationMagnitudeID>{name}</stationMagnitudeID>"
            "</stationMagnitudeContribution>"
        )
    remark = _comment(own, "response", "flat, from overall sensitivities") if magnitude.flat_response else ""
    yield (
        f' <preferredMagnitudeID>{own}</preferredMagnitudeID>\n <magnitude publicID="{own}">'
        f"{_quantity('mag', magnitude.value, magnitude.uncertainty)}{kind}{origin}"
        f"{_number('stationCount', len(magnitude.stations) or None)}{remark}{creation}{contributions}</magnitude>\n"
    )
