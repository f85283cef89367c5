"""The output of a run: snapshots and checkpoints in a zarr store that survives a kill at any instant."""

from advectnet.store.layout import FORMAT_KEY, FORMAT_VERSION
from advectnet.store.reading import open_run, read_attrs
from advectnet.store.store import Store

__all__ = ["FORMAT_KEY", "FORMAT_VERSION", "Store", "open_run", "read_attrs"]
