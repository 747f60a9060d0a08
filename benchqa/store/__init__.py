"""The database of runs, calibrations and limits, on SQLite or PostgreSQL, and the captures beside it."""

from benchqa.store.query import Cursor, RunFilter, RunSummary
from benchqa.store.store import Store

__all__ = ["Cursor", "RunFilter", "RunSummary", "Store"]
