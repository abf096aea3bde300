"""Plain immutable values. Times are seconds, angles arcsec, energies keV and distances pc."""
