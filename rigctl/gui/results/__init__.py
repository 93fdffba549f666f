"""Showing runs. Everything here is read from the run file, never from the engine."""
