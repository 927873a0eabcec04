"""Waveforms on disk: files, folders, globs and SDS trees, in miniSEED 2 or 3 or any format that ObsPy reads."""

from sonoquake_adapters.files.archive import Archive, read_packets
from sonoquake_adapters.files.foreign import packets_from
from sonoquake_adapters.files.sds import SdsFetch, is_sds

__all__ = ["Archive", "SdsFetch", "is_sds", "packets_from", "read_packets"]
