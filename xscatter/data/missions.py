"""What is known about each instrument, as data. Nothing else in the package names a mission's constants."""

from __future__ import annotations

from dataclasses import dataclass

from xscatter.physics.psf import Psf


@dataclass(frozen=True)
class Mission:
    """Facts that an event file does not state about itself."""

    name: str
    psf: Psf
    aperture: float
    """Radius in arcsec whose counts are the source's light curve."""
    reach: float
    """Largest useful radius in arcsec."""
    channel: tuple[float, float] | None = None
    """Energy in keV is channel[0] x PI + channel[1]. None where PI is no guide to energy."""
    band: tuple[float, float] | None = None
    """Default energy band in keV."""
    chip_column: str = ""
    dithers: tuple[float, ...] = ()
    """Peak-to-peak dither spans in arcsec that it has used, oldest first."""
    frame_limit: float = 0.0
    """Detected counts per frame above which pile-up deserves a warning; zero for never."""
    one_dimensional: tuple[str, ...] = ()
    """Starts of the DATAMODE or READMODE values in which one axis of the image is lost."""


_SOFT = (0.5, 5.0)
ACIS = Mission(
    "Chandra ACIS", Psf(0.35), 3.0, 1200.0, (0.0146, -0.0073), _SOFT, "CCD_ID", (16.0, 32.0), 0.1,
    ("CC", "CONTINUOUS"),
)  # fmt: skip
_EPIC_MODES = ("TIMING", "BURST")
_MISSIONS = {
    ("CHANDRA", "ACIS"): ACIS,
    ("CHANDRA", "HRC"): Mission("Chandra HRC", Psf(0.35), 3.0, 1200.0, None, None, "CHIP_ID", (40.0,)),
    ("SWIFT", "XRT"): Mission(
        "Swift XRT", Psf(5.5, 5.8, 1.55), 30.0, 1200.0, (0.01, 0.0), _SOFT, "", (), 1.25,
        ("WINDOWED", "WT", "PHOTODIODE", "LOWRATE", "PILEDUP"),
    ),
    ("XMM", "EMOS"): Mission(
        "XMM EPIC MOS", Psf(4.7, 4.72, 1.457), 25.0, 1500.0, (0.001, 0.0), _SOFT, "CCDNR", (), 1.5, _EPIC_MODES
    ),
    ("XMM", "EPN"): Mission(
        "XMM EPIC pn", Psf(5.9, 6.18, 1.50), 25.0, 1500.0, (0.001, 0.0), _SOFT, "CCDNR", (), 0.4, _EPIC_MODES
    ),
    # The King radii of these two reproduce half-power diameters near 60" and 26".
    ("NUSTAR", "FPM"): Mission("NuSTAR", Psf(16.0, 17.0, 1.5), 40.0, 720.0, (0.04, 1.62), (3.0, 20.0)),
    ("EROSITA", ""): Mission("eROSITA", Psf(7.0, 7.5, 1.5), 30.0, 1800.0, (0.001, 0.0), _SOFT, "TM_NR"),
}  # fmt: skip
_OTHER_NAMES = {"AXAF": "CHANDRA", "XMM-NEWTON": "XMM", "SRG": "EROSITA"}
UNKNOWN = "unknown mission"

WIDE_DITHER_FROM = 7.81e8
"""October 2022, when ACIS went from the first of its dither spans to the second."""


def find_mission(telescope: str, instrument: str, pixel: float) -> Mission:
    """The table's entry or, for any other telescope, a guess scaled to its sky pixel in arcsec."""
    telescope = _OTHER_NAMES.get(telescope.upper(), telescope.upper())
    for (name, start), mission in _MISSIONS.items():
        if telescope == name and instrument.upper().startswith(start):
            return mission
    sigma = max(0.35, pixel)
    return Mission(UNKNOWN, Psf(sigma), 8 * sigma, 1800.0, None, _SOFT)
