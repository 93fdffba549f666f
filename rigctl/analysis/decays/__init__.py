"""From decay curves to their times and to a spectrum."""
