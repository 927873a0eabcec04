"""A client of SeedLink 3, which SeisComP's server and ringserver both speak."""

from sonoquake_adapters.seedlink.feed import SeedLinkFeed
from sonoquake_adapters.seedlink.fetch import SeedLinkFetch

__all__ = ["SeedLinkFeed", "SeedLinkFetch"]
