"""The bench cables the instruments to the ion, and keeps the time."""
