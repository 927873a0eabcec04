"""Which channels are seismic, which of them form one sensor, and which is its vertical."""

from collections.abc import Collection

MIN_RATE_HZ = 0.5

# SEED's instrument codes for ground motion, pressure and derived data, and those found in SEISAN files.
_SEISMIC_INSTRUMENTS = frozenset("HLNPGDXYSB0")
# Band codes of administrative, opaque and very slow channels.
_OTHER_BANDS = frozenset("AOURPTQ")
_HORIZONTAL_PAIRS = (("N", "E"), ("1", "2"), ("Y", "X"), ("R", "T"), ("2", "3"), ("V", "W"))
_NOT_GROUND_MOTION = frozenset({"LOG", "ACE", "OCF", "SOH"})


def clean_seed_id(network: str, station: str, location: str, channel: str) -> str:
    """`NET.STA.LOC.CHA` without blanks or dots inside a code; the location `--` is the empty one."""
    codes = [
        "".join(code.replace(".", "_").replace("\0", "").split()) for code in (network, station, location, channel)
    ]
    if codes[2] == "--":
        codes[2] = ""
    return ".".join(codes)


def why_not_seismic(seed_id: str, rate_hz: float) -> str:
    """Why a channel is skipped, or an empty text for one that is processed."""
    code = seed_id.rpartition(".")[2].upper()
    if not rate_hz > 0:
        return "it holds text or has no sample rate"
    if rate_hz < MIN_RATE_HZ:
        return f"it is sampled at only {rate_hz:g} Hz"
    if len(code) == 3:
        slow_pressure = code[1] == "D" and rate_hz < 10
        if code in _NOT_GROUND_MOTION or code[1] not in _SEISMIC_INSTRUMENTS or slow_pressure:
            return "it is a state-of-health channel"
        if code[0] in _OTHER_BANDS and rate_hz < 10:
            return "it is a state-of-health channel"
    return ""


def sensor_key(seed_id: str) -> str:
    """What the components of one sensor have in common: all but the last letter."""
    return seed_id if seed_id.endswith(".") else seed_id[:-1]


def order_components(seed_ids: Collection[str], vertical: str | None = None) -> tuple[str, ...]:
    """One sensor's channels as a window holds them: the vertical, then both horizontals if both are there.

    Without a stated `vertical` it is Z, else 3, else the first in the alphabet.
    """
    by_letter = {seed_id[-1].upper(): seed_id for seed_id in sorted(seed_ids)}
    first = vertical or by_letter.get("Z") or by_letter.get("3") or min(seed_ids)
    others = {letter: seed_id for letter, seed_id in by_letter.items() if seed_id != first}
    for one, two in _HORIZONTAL_PAIRS:
        if one in others and two in others:
            return first, others[one], others[two]
    return (first, *others.values()) if len(others) == 2 else (first,)
