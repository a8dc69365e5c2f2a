"""The machine: devices, arrays on either side, cores and memory, safe writes."""
