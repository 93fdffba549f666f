"""The one loop that runs a plan, on hardware, on the emulator or in process."""
