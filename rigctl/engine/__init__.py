"""The one loop that runs a plan: play the next block, store it, pause and resume."""
