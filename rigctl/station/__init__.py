"""Access to the instruments: links, locks, retries, and the way out with the outputs off."""
