import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from helpers import damaged
from hypothesis import given, strategies
from PIL import Image

from skfem_cdic import InputError, read_image, synthetic

BYTES = synthetic.photograph((24, 30))
WORDS = synthetic.photograph((24, 30), bits=16)
SHUFFLE = np.random.default_rng(0).permutation(256)


def tiff(array, **options):
    return lambda path: tifffile.imwrite(path, array, **options)


def pillow(array, kind, mode=None, **options):
    return lambda path: Image.fromarray(array).convert(mode).save(path, kind, **options)


def png(array):
    return lambda path: path.write_bytes(imagecodecs.png_encode(array))


def npy(path):
    with path.open("wb") as file:
        np.save(file, WORDS.astype(">f8"))


def turned(path):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(BYTES)).save(path, "PNG", exif=exif)


FILES = {
    "8 bit": (tiff(BYTES), BYTES),
    "12 in 16": (tiff(WORDS >> 4), WORDS >> 4),
    "big-endian LZW": (tiff(WORDS, byteorder=">", compression="lzw"), WORDS),
    "float, tiled": (tiff(WORDS / np.float32(65536), tile=(16, 16)), WORDS / 65536),
    "palette": (
        tiff(np.argsort(SHUFFLE).astype("u1")[BYTES], colormap=np.array([257 * SHUFFLE] * 3, "u2")),
        BYTES,
    ),
    "white is zero": (tiff(~WORDS, photometric="miniswhite"), WORDS),
    "RGB 16": (tiff(np.dstack([WORDS] * 3), photometric="rgb"), WORDS),
    "planar RGB": (
        tiff(np.array([BYTES, 0 * BYTES, 0 * BYTES]), photometric="rgb", planarconfig="separate"),
        0.299 * BYTES,
    ),
    "PNG 16": (png(WORDS), WORDS),
    "PNG 16 with alpha": (png(np.dstack([WORDS, WORDS | 65535])), WORDS),
    "PNG 16 RGBA": (png(np.dstack([WORDS] * 3 + [WORDS | 65535])), WORDS),
    "PNG palette": (pillow(BYTES, "PNG", "P"), BYTES),
    "PNG on its side": (turned, BYTES),
    "BMP": (pillow(BYTES, "BMP", "RGB"), BYTES),
    "JPEG": (pillow(BYTES, "JPEG", quality=100), BYTES),
    "npy": (npy, WORDS),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_kind_gives_the_clean_grey_levels(kind, tmp_path):
    write, expected = FILES[kind]
    write(path := tmp_path / "éprouvette 1.TIF")
    assert read_image(path) == pytest.approx(expected * 1.0, abs=2 if kind == "JPEG" else 1e-4)


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_off_file_is_refused(kind, tmp_path):
    FILES[kind][0](path := tmp_path / "cut.tif")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=r"cut\.tif"):
        read_image(path)


@given(strategies.data())
def test_a_damaged_file_is_an_image_or_an_input_error(tmp_path_factory, draws):
    path = tmp_path_factory.getbasetemp() / "damaged"
    FILES[draws.draw(strategies.sampled_from(list(FILES)))][0](path)
    path.write_bytes(draws.draw(damaged(path.read_bytes())))
    try:
        assert read_image(path).ndim == 2
    except InputError as error:
        assert "damaged" in str(error)


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    Image.fromarray(BYTES).save(raw := io.BytesIO(), "BMP")
    (tmp_path / "huge.bmp").write_bytes(
        raw.getvalue()[:18] + struct.pack("<ii", 30_000, 30_000) + raw.getvalue()[26:]
    )
    with pytest.raises(InputError, match="400 megapixels"):
        read_image(tmp_path / "huge.bmp")


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "o.npy", np.full((9, 9), None), allow_pickle=True)
    with pytest.raises(InputError, match=r"o\.npy"):
        read_image(tmp_path / "o.npy")
