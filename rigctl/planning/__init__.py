"""Before a run: what a plan will cost and show, and which plan to run."""
