"""The SQLite store, its codec, and what has changed since it was written."""
