"""The plain data that every layer above shares: plans, rigs, experiments and kinds of run."""
