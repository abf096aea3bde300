"""What users write today: python benchmarks/baseline.py EVENTS MASK [--read-only | --in-pixels]."""

import sys

import numpy as np
from astropy.io import fits

with fits.open(sys.argv[1]) as blocks:
    header, data = blocks["EVENTS"].header, blocks["EVENTS"].data
    time, x, y, energy = (np.array(data[name]) for name in ("time", "x", "y", "energy"))
if "--read-only" not in sys.argv:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS
    from regions import PixCoord, Regions

    wcs = WCS(header, keysel=["pixel"], colsel=[3, 4])
    sky = SkyCoord(*wcs.wcs_pix2world(x, y, 1), unit="deg")
    angle = sky.separation(SkyCoord(header["RA_TARG"], header["DEC_TARG"], unit="deg")).arcsec
    keep = (energy >= 500) & (energy < 5000)
    for region in Regions.read(sys.argv[2]):
        if "--in-pixels" in sys.argv:
            keep &= ~region.to_pixel(wcs).contains(PixCoord(x - 1, y - 1))
        else:
            keep &= ~region.contains(sky, wcs)
    bins = [np.arange(3, 105.0), np.arange(header["TSTART"], header["TSTOP"] + 1, 5e4)]
    print(np.histogram2d(angle[keep], time[keep], bins)[0].sum())
