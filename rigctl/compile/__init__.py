"""From a plan and a rig to DAC codes and volts, block by block."""
