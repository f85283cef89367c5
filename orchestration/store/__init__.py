"""The zarr store of a run: snapshots and checkpoints."""
