"""The emulator puts SCPI, a server and faults in front of the bench."""
