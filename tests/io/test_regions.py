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
        (f"{A}\n{B}\n-{C}", (IN_A | IN_B) & ~IN_C),
        (f"-{C}\n{A}", IN_A),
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
    ],
)
def test_grammar(text, expected):
    assert np.array_equal(inside(text), expected)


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
    st.sampled_from(["icrs", "fk5", "fk4", "galactic"]), st.sampled_from(["Ellipse", "Rectangle"]),
    st.floats(5, 60), st.floats(5, 60), st.floats(0, 360),
)  # fmt: skip
def test_sky_shapes_agree_with_the_regions_package(frame, kind, width, height, angle):
    centre = SkyCoord(SOURCE[0] + 0.01, SOURCE[1] - 0.003, unit="deg").transform_to(frame)
    shape = getattr(regions, f"{kind}SkyRegion")(centre, width * u.arcsec, height * u.arcsec, angle * u.deg)
    theirs = shape.to_pixel(sky_wcs(*SOURCE)).contains(regions.PixCoord(X - 1, Y - 1))
    # DS9 itself measures angles from the frame's own axes, so only in ICRS does the text mean the same.
    for ours in [xscatter.read_region(shape)] + [shape.serialize(format="ds9")] * (frame == "icrs"):
        assert np.sum(inside(ours) != theirs) <= 2


def test_compound_and_pixel_objects():
    a, b = (regions.CirclePixelRegion(regions.PixCoord(x - 1, 4099), 40) for x in (4080, 4130))
    assert np.array_equal(inside(xscatter.read_region(a ^ b)), IN_A ^ IN_B)
    assert np.array_equal(inside(xscatter.read_region(a & b)), IN_A & IN_B)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "a.reg").write_bytes("# Région\r\nPHYSICAL\r\nCircle(4080,4100,19.68”)".encode(encoding))
    assert np.array_equal(inside(xscatter.read_region(tmp_path / "a.reg")), IN_A)


def test_image_coordinates_need_their_image(tmp_path):
    (tmp_path / "a.reg").write_text("image\ncircle(46.375,51.375,10)\n")
    with pytest.raises(InputError, match="--region-image"):
        inside(xscatter.read_region(tmp_path / "a.reg"))
    image = write_image(tmp_path / "image.fits", np.zeros((100, 100)), 4 * 0.492)
    assert np.array_equal(inside(xscatter.read_region(tmp_path / "a.reg", image=image)), IN_A)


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
