"""The one database of a scan or a live run: results, outbox, resume position, reviews and examples."""

from sonoquake_adapters.store.database import FILE_NAME, StoreError
from sonoquake_adapters.store.queries import EventFilter, EventSummary
from sonoquake_adapters.store.store import Store

__all__ = ["FILE_NAME", "EventFilter", "EventSummary", "Store", "StoreError"]
