"""Free centers for data that is larger than memory, and is read a batch at a time."""

from kswap.batches._cluster import cluster
from kswap.batches._label import label

__all__ = ["cluster", "label"]
