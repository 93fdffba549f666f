"""Pure mathematics: controls, tomography, noise and filter functions. No I/O, volts or codes."""
