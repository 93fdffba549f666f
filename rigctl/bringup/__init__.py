"""The first day: checking a rig's wiring, and calibrating it through the ion."""
