"""Turns causes that come and go into one alert and one all-clear."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from sonoquake_schemas.ids import digest
from sonoquake_schemas.records import Notice
from sonoquake_schemas.settings import Settings

Causes = Mapping[tuple[str, str], str]
"""What is amiss now: a sentence for each kind and subject."""


@dataclass
class _Alert:
    kind: str
    subject: str
    text: str
    raised_at: float
    seen_at: float
    active: bool = True


class Alerts:
    def __init__(self, settings: Settings, state: Any = None) -> None:
        self._instance, self._settings = settings.instance, settings.monitor
        self._alerts = {(saved["kind"], saved["subject"]): _Alert(**saved) for saved in state or ()}

    def state(self) -> list[dict[str, Any]]:
        return [asdict(alert) for alert in self._alerts.values()]

    def subjects(self, kind: str) -> list[str]:
        """Of the alerts of one kind that are in force."""
        return [alert.subject for alert in self._alerts.values() if alert.active and alert.kind == kind]

    def step(self, now: float, causes: Causes) -> list[Notice]:
        """A cause that returns within the hold-off is raised again when that is over, if it is still there."""
        notices = []
        for key, alert in list(self._alerts.items()):
            if key in causes:
                alert.seen_at = now
            elif alert.active and abs(now - alert.seen_at) >= self._settings.all_clear_s:
                alert.active = False
                notices.append(self._notice(alert, now))
            if not alert.active and abs(now - alert.raised_at) >= self._settings.hold_off_s:
                del self._alerts[key]
        for key, text in causes.items():
            if key not in self._alerts:
                self._alerts[key] = _Alert(*key, text, now, now)
                notices.append(self._notice(self._alerts[key], now))
        return notices

    def _notice(self, alert: _Alert, now: float) -> Notice:
        name = f"{self._instance}-alert-{alert.raised_at:.0f}-{digest(alert.kind, alert.subject)}"
        if alert.active:
            return Notice(name, now, alert.kind, alert.text, alert.subject, "warning")
        return Notice(f"{name}-clear", now, alert.kind, f"All clear. It was: {alert.text}", alert.subject, "clear")
