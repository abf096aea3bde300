"""Delay geometry, dust scattering, point-spread functions and source variability. No I/O."""
