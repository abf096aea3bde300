import time

import astropy.units as u
import numpy as np
import pytest
import regions
from astropy.coordinates import SkyCoord
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

import xscatter
from tests.support import SOURCE, sky_wcs, write_image
from xscatter import InputError
from xscatter.data.sky import SkyGrid
from xscatter.io.regions import parse_region

GRID = SkyGrid(*SOURCE, 4096.5, 4096.5, -0.492 / 3600, 0.492 / 3600)
X, Y = np.random.default_rng(0).uniform(3950, 4250, (2, 20_000))
A, B, C = "circle(4080,4100,40)", "circle(4130,4100,40)", "circle(4105,4100,30)"
IN_A, IN_B, IN_C = (np.hypot(X - x, Y - 4100) <= r for x, r in ((4080, 40), (4130, 40), (4105, 30)))


def inside(region):
    region = parse_region(region, "test.reg") if isinstance(region, str) else region
    return region.on(GRID).contains(X, Y)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{A}+{B}", IN_A | IN_B),
        (f"{A}|{B}", IN_A | IN_B),
        (f"{A} {B}", IN_A | IN_B),
        (f"{A}\n{B}", IN_A | IN_B),
        (f"{A}*{B}", IN_A & IN_B),
        (f"{A}&!{B}", IN_A & ~IN_B),
        (f"{A}-{B}", IN_A & ~IN_B),
        (f"{A}+{B}-{C}", IN_A | (IN_B & ~IN_C)),
        (f"{A} !{B}", IN_A | ~IN_B),
        (f"{A}+{B}*{C}", IN_A | (IN_B & IN_C)),
        (f"field()-{A}-{B}", ~IN_A & ~IN_B),
        (f"!{A}*{B}", ~IN_A & IN_B),
        (f"{A}\n{B}\n-{C}", IN_A | (IN_B & ~IN_C)),
        (f"physical\n{A}\n{B}\n-{C}", (IN_A | IN_B) & ~IN_C),
        (f"-{C}\n{A}", IN_A & ~IN_C),
        (f"physical\n-{C}\n{A}", IN_A),
        (f"field()\n-{A}\n{C}", ~IN_A | IN_C),
        ("circ(4080,4100,40)+ellip(4130,4100,40,40,0)", IN_A | IN_B),
        (f"{A}\n# -composite(1,2,0) || composite=1\n{B} ||\n{C}", IN_A & ~IN_B & ~IN_C),
        (f"{A}\n# composite(1,2,0) || composite=1 include=0\n{B}\n{C}", (IN_A & ~IN_B) | IN_C),
        (f"{A}\n# -composite(1,2,0) || composite=1\n{B} ||\n# text(1,2) text={{x}}\n{C}", (IN_A & ~IN_B) | IN_C),
        (f"{A}\n# -composite(1,2,0) || composite=1\n{C} ||\n-{B}", IN_A & ~(IN_C & ~IN_B)),
        (f"composite(1,2,0) || composite=1\n{A} || # color=red\n{B}", IN_A | IN_B),
        (f"# composite(1,2,0) && composite=1\n{A} &&\n{B}\n{C}", (IN_A & IN_B) | IN_C),
        (f"# composite(1,2,0) && composite=1\n{A} &&\n-{B}", IN_A & ~IN_B),
        (f"{C}\n# -composite(1,2,0) && composite=1\n{A} &&\n{B}", IN_C & ~(IN_A & IN_B)),
        (f"physical;{A} && {B}", IN_A & IN_B),
        (f"physical;{A};-{C};{B}", (IN_A & ~IN_C) | IN_B),
        (f"physical\n{A}\n{C} # include=0", IN_A & ~IN_C),
        ("CIR(4080, 4100, 19.68”)", IN_A),
        ("circle 4080 4100 0.328'", IN_A),
        (f"physical\n{A} # text={{a, b; circle(1,2,3)}} color=red; {B}", IN_A | IN_B),
        (f"physical\n# {B}\n{A}\npoint(1,2)", IN_A),
        ("rectangle(4000,4050,4100,4060)", (np.abs(X - 4050) <= 50) & (np.abs(Y - 4055) <= 5)),
        ("sector(4100,4100,315,45)", np.abs(Y - 4100) <= X - 4100),
        ("pie(4080,4100,0,40,90,270)", IN_A & (X <= 4080)),
        ("physical;panda(4080,4100,90,270,3,0,40,2)", IN_A & (X <= 4080)),
        ("physical;annulus(4080,4100,0,10,20,40)", IN_A),
        ("physical;annulus(4105,4100,30,40,900)", ~IN_C),
        ("physical;bpanda(4080,4100,0,90,1,0,0,60,20,1,0)", (np.abs(X - 4095) <= 15) & (np.abs(Y - 4105) <= 5)),
    ],
)
def test_grammar(text, expected):
    assert np.array_equal(inside(text), expected)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"{A}\n{B}\n-{C}", "line 3: as in CIAO"),
        (f"-{C}\n{A}", "line 1: an exclusion comes before"),
        (f"physical\n-{C}\n{A}", "Move it to the end"),
        (f"{A}\n{B}\n-circle(4160,4100,5)", None),
        (f"-circle(4160,4100,5)\n{A}", None),
        ('circle(10d,20d,9")\ncircle(10d,20.01d,9")\n-circle(10d,20.01d,3")', None),
        ('circle(10d,20d,9")\ncircle(10d,20.01d,9")\n-circle(10d,20d,3")', "as in CIAO"),
    ],
)
def test_an_exclusion_is_noted_only_where_its_order_matters(text, note):
    notes = parse_region(text, "test.reg").notes
    assert [note in found for found in notes] == ([True] if note else [])


@pytest.mark.parametrize("first", ["global coordsys icrs", "global color=red coordsys=fk5", "# format: degrees (fk5)"])
def test_older_ways_to_name_the_frame(first):
    ra, dec = sky_wcs(*SOURCE).wcs_pix2world(4080, 4100, 1)
    assert np.sum(inside(f'{first}\ncircle({ra},{dec},19.68")') != IN_A) <= 5


def test_blank_space_takes_no_time():
    began = time.process_time()
    assert np.array_equal(inside("\n" * 100_000 + " " * 100_000 + A), IN_A)
    assert time.process_time() - began < 3


def test_inverting_a_selection():
    for text in (f"field()\n-{A}\n{C}", f"field()-{A}-{B}+{C}", f"{A}\n-{B}"):
        selection = parse_region(text, "test.reg").on(GRID)
        assert np.array_equal(selection.inverted().contains(X, Y), ~inside(text))


def test_edges_count_as_inside():
    for text in ("circle(10,10,5)", "box(10,10,10,4)", "annulus(10,10,5,9)", "polygon(5,5,15,5,15,15,5,15)"):
        assert parse_region(text, "edge").on(GRID).contains(np.array([15.0]), np.array([10.0]))[0]


@pytest.mark.parametrize(
    "line",
    [
        "blob(1,2,3)",
        "circle(1,2)",
        "circle(1,2,-3)",
        "circle(1,2,3",
        "circle(1,,2,3)",
        "circle(1,2,nan)",
        "polygon(1,2,3,4)",
        "annulus(1,2,9,3)",
        "(circle(1,2,3)+circle(4,5,6))-circle(1,2,1)",
        "detector",
        "circle(1d,2,3)",
        "circle(10:70:00,1:2:3,4)",
        "circle(1,2,3) junk",
        "region(other.reg)",
    ],
)
@pytest.mark.parametrize("first", ["# Region file format: CIAO version 1.0", "physical", "circle(1,1,1)"])
def test_whatever_is_not_understood_names_its_line(first, line):
    with pytest.raises(InputError, match=r"test\.reg, line 2"):
        parse_region(f"{first}\n{line}\n", "test.reg")


@given(st.text("circlebox()0123456789,.-+*!&;#\"' \n", max_size=40))
def test_any_text_parses_or_is_refused(text):
    try:
        assert inside(text).shape == X.shape
    except InputError as error:
        assert "test.reg" in str(error)


@given(
    st.sampled_from(["icrs", "fk5", "fk4", "galactic"]),
    st.sampled_from(["Ellipse", "Rectangle"]),
    st.floats(5, 60),
    st.floats(5, 60),
    st.floats(0, 360),
)
def test_sky_shapes_agree_with_the_regions_package(frame, kind, width, height, angle):
    centre = SkyCoord(SOURCE[0] + 0.01, SOURCE[1] - 0.003, unit="deg").transform_to(frame)
    shape = getattr(regions, f"{kind}SkyRegion")(centre, width * u.arcsec, height * u.arcsec, angle * u.deg)
    theirs = shape.to_pixel(sky_wcs(*SOURCE)).contains(regions.PixCoord(X - 1, Y - 1))
    # DS9 itself measures angles from the frame's own axes, so only in ICRS does the text mean the same.
    for ours in [xscatter.read_region(shape)] + [shape.serialize(format="ds9")] * (frame == "icrs"):
        assert np.sum(inside(ours) != theirs) <= 2


@pytest.mark.parametrize(
    ("word", "frame"), [("galactic", "galactic"), ("b1950", "fk4"), ("ecliptic", "barycentricmeanecliptic")]
)
def test_text_in_another_sky_frame_selects_the_same_sky(word, frame):
    centre = SkyCoord(*sky_wcs(*SOURCE).wcs_pix2world(4080, 4100, 1), unit="deg").transform_to(frame).spherical
    assert np.sum(inside(f'{word}\ncircle({centre.lon.deg},{centre.lat.deg},19.68")') != IN_A) <= 2


def test_compound_and_pixel_objects():
    a, b = (regions.CirclePixelRegion(regions.PixCoord(x - 1, 4099), 40) for x in (4080, 4130))
    assert np.array_equal(inside(xscatter.read_region(a ^ b)), IN_A ^ IN_B)
    assert np.array_equal(inside(xscatter.read_region(a & b)), IN_A & IN_B)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "a.reg").write_bytes("# Région\r\nPHYSICAL\r\nCircle(4080,4100,19.68”)".encode(encoding))
    assert np.array_equal(inside(xscatter.read_region(tmp_path / "a.reg")), IN_A)


def test_image_coordinates_need_their_image(tmp_path):
    (tmp_path / "a.reg").write_text("image\ncircle(46.375,51.375,10)\n")
    with pytest.raises(InputError, match="--region-image"):
        inside(xscatter.read_region(tmp_path / "a.reg"))
    image = write_image(tmp_path / "image.fits", np.zeros((100, 100)), 4 * 0.492)
    assert np.array_equal(inside(xscatter.read_region(tmp_path / "a.reg", image=image)), IN_A)


@pytest.mark.parametrize("turn", [0.0, 35.0])
@pytest.mark.parametrize(
    ("keywords", "binning", "shift"),
    [
        ({}, 1, 0.0),
        ({"LTM1_1": 0.25, "LTM2_2": 0.25, "LTV1": -990.0, "LTV2": -990.0}, 4, -990.0),
        ({"LTM1_1": 0.5, "LTM2_2": 0.5}, 2, 0.0),
        ({"WCSNAMEP": "PHYSICAL", "CDELT1P": 4, "CDELT2P": 4, "CRVAL1P": 3960, "CRVAL2P": 3960}, 4, -990.0),
    ],
)
def test_physical_pixels_are_those_of_the_image(tmp_path, turn, keywords, binning, shift):
    wcs = sky_wcs(*SOURCE).deepcopy()
    wcs.wcs.crpix, wcs.wcs.cdelt = [32.5, 32.5], [-2 / 3600, 2 / 3600]
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    wcs.wcs.pc = [[cos, -sin], [sin, cos]]
    fits.writeto(tmp_path / "image.fits", np.zeros((64, 64)), fits.Header({**wcs.to_header(), **keywords}))
    x, y = ((pixel - shift) * binning for pixel in (40, 25))
    (tmp_path / "a.reg").write_text(f"physical\nbox({x},{y},{30 * binning},{8 * binning},0)\n")
    column, row = wcs.wcs_world2pix(*sky_wcs(*SOURCE).wcs_pix2world(X, Y, 1), 1)
    expected = (np.abs(column - 40) <= 15) & (np.abs(row - 25) <= 4)
    assert expected.sum() > 500
    assert np.sum(inside(xscatter.read_region(tmp_path / "a.reg", image=tmp_path / "image.fits")) != expected) <= 2


@pytest.mark.parametrize(
    ("brackets", "expected"),
    [
        ("", IN_A | IN_B | IN_C),
        ("[ccd_id=7]", IN_B),
        ("[FOV][CCD_ID=0:3,7]", IN_A | IN_B),
        ("[ccd_id!=7,r>35]", IN_A),
    ],
)
def test_fits_rows_of_variable_length_and_filters_on_them(tmp_path, brackets, expected):
    def cells(name, form, values):
        return fits.Column(name, form, array=np.array([np.array(value, ndmin=1) for value in values] + [0], object)[:3])

    columns = [
        fits.Column("SHAPE", "16A", array=["Circle"] * 3),
        cells("X", "PD()", [4080.0, 4130.0, 4105.0]),
        cells("Y", "PD()", [4100.0] * 3),
        cells("R", "PD()", [40.0, [40.0, 0.0], 30.0]),
        cells("ROTANG", "PD()", [[]] * 3),
        cells("COMPONENT", "PI()", [1, 2, 3]),
        fits.Column("CCD_ID", "I", array=[3, 7, 8]),
    ]
    fits.BinTableHDU.from_columns(columns, name="FOV").writeto(tmp_path / "a[1].fits")
    assert np.array_equal(inside(xscatter.read_region(f"{tmp_path}/a[1].fits{brackets}")), expected)
    for wrong, message in (("[ccd_id=5]", "no row"), ("[chip=5]", "no column chip"), ("[ccd_id=x]", "cannot apply")):
        with pytest.raises(InputError, match=message):
            xscatter.read_region(f"{tmp_path}/a[1].fits{wrong}")


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_fits_components_negation_and_padding(tmp_path, filler):
    pad = [filler] * 5
    columns = [
        fits.Column("SHAPE", "16A", array=["Circle", "!Circle", "Polygon"]),
        fits.Column("X", "6D", array=[[4080, *pad], [4105, *pad], [4200, 4240, 4240, 4200, filler, filler]]),
        fits.Column("Y", "6D", array=[[4100, *pad], [4100, *pad], [4000, 4000, 4040, 4040, filler, filler]]),
        fits.Column("R", "D", array=[40, 30, 0]),
        fits.Column("COMPONENT", "I", array=[1, 1, 2]),
    ]
    fits.BinTableHDU.from_columns(columns, name="SRCREG").writeto(tmp_path / "a.fits")
    square = (np.abs(X - 4220) <= 20) & (np.abs(Y - 4020) <= 20)
    assert np.array_equal(inside(xscatter.read_region(tmp_path / "a.fits")), (IN_A & ~IN_C) | square)


def test_the_index_for_many_shapes_changes_nothing():
    x, y, r = np.random.default_rng(1).uniform([3900, 3900, 0.5], [4300, 4300, 6], (300, 3)).T
    text = "\n".join(f"circle({a},{b},{c})" for a, b, c in zip(x, y, r, strict=True))
    assert np.array_equal(inside(text), (np.hypot(X[:, None] - x, Y[:, None] - y) <= r).any(axis=1))


def test_too_many_shapes():
    with pytest.raises(InputError, match="limit"):
        parse_region("circle(1,2,3)\n" * 100_001, "many.reg")
