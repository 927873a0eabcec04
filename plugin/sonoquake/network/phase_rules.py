"""What to look for and solve for once the class of an event is known, as in the patent of Dowla and others."""

from dataclasses import dataclass

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.settings import Settings

_WORDS = {
    "no-s": "no S phase is used",
    "no-depth": "it is placed at the surface and has no depth",
    "surface": "its depth is fixed at the surface",
    "no-origin": "it is not located",
}
_FLOWS = (
    "rockfall",
    "rockslide",
    "landslide",
    "avalanche",
    "snow avalanche",
    "debris avalanche",
    "lahar",
    "pyroclastic flow",
)
_BLASTS = ("blast", "quarry blast", "quarry", "explosion", "road cut", "blasting levee")
_ELSEWHERE = ("teleseismic", "teleseism", "regional", "sonic bang", "sonic boom", "thunder")
BUILT_IN = {
    **dict.fromkeys(_FLOWS, "no-s no-depth"),
    **dict.fromkeys(_BLASTS, "surface"),
    **dict.fromkeys(("tremor", "volcanic tremor", "long period", "volcanic long period", "lp"), "no-s"),
    **dict.fromkeys(_ELSEWHERE, "no-origin"),
}


@dataclass(frozen=True)
class Rules:
    words: frozenset[str] = frozenset()

    @property
    def uses_s(self) -> bool:
        return "no-s" not in self.words

    @property
    def has_depth(self) -> bool:
        return "no-depth" not in self.words

    @property
    def at_surface(self) -> bool:
        return "surface" in self.words or not self.has_depth

    @property
    def has_origin(self) -> bool:
        return "no-origin" not in self.words

    def explain(self, label: str) -> str:
        return f"Since its class is {label}, {' and '.join(_WORDS[word] for word in sorted(self.words))}."


NO_RULES = Rules()


class PhaseRules:
    """A class has the rules of its name, or else those of its event type."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._rules: dict[str, Rules] = {}
        for label, text in (BUILT_IN | settings.network.phase_rules).items():
            words = frozenset(text.replace(",", " ").split()) - {"none"}
            if strange := sorted(words - _WORDS.keys()):
                raise InputError(f"network.phase_rules has no rule {strange[0]!r}; choose from {', '.join(_WORDS)}.")
            self._rules[plain(label)] = Rules(words)

    def of_class(self, label: str) -> Rules:
        of_type = self._rules.get(plain(self._settings.class_types.get(label, "")), NO_RULES)
        return self._rules.get(plain(label), of_type)

    def of(self, verdict: Verdict | None) -> Rules:
        """A doubtful class changes nothing."""
        sure = verdict is not None and verdict.probability >= self._settings.min_probability
        return self.of_class(verdict.label) if verdict and sure else NO_RULES


def plain(label: str) -> str:
    return label.lower().replace("_", " ").replace("-", " ")
