"""Photo layouts against libjpeg, libtiff, libheif and libavif 1.4, whose programs it needs."""

import sys
from collections import Counter
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pillow_heif
import tifffile
from _shared import PHOTOS, Array, call, enter, frbary, read, write
from PIL import Image

# A description, the file, its true pixels, and the mean error allowed in levels.
Case: TypeAlias = tuple[str, str, Array, float]
DECODE = ("tiff2rgba", "-c", "none", "case.tif", "true.tif")


def jpegs(picture: Array) -> Iterator[Case]:
    write("source.ppm", picture)
    Path("scans.txt").write_text("0; 1; 2;")
    samplings = ["1x1", "2x1", "1x2", "2x2", "3x1", "4x1", "4x2", "1x1,2x2,1x1", "2x2,2x1,1x2"]
    codings = ["", "-optimize", "-progressive", "-arithmetic", "-scans scans.txt", "-rgb"]
    codings += ["-arithmetic -progressive", "-grayscale"]
    for sampling, coding, restart in product(samplings, codings, ["", "-restart 3B"]):
        options = f"-quality 90 -sample {sampling} {coding} {restart}".split()
        whole = call("cjpeg", *options, "source.ppm", check=False).stdout
        if not whole.endswith(b"\xff\xd9"):
            continue
        Path("case.jpg").write_bytes(whole)
        call("djpeg", "-outfile", "true.ppm", "case.jpg")
        yield " ".join(options), "case.jpg", read("true.ppm"), 1.0
        # An arithmetic scan without its end cannot be told from a truncated one.
        if "-arithmetic" not in options:
            Path("case.jpg").write_bytes(whole[:-2])
            yield " ".join([*options, "without its end"]), "case.jpg", read("true.ppm"), 1.0


def tiffs(picture: Array) -> Iterator[Case]:
    band = picture[..., :1] // 7
    sources = {
        "8 bits": picture,
        "16 bits": picture.astype(np.uint16) * 257,
        "an extra band": np.dstack([picture, band]),
    }
    codings = ["none", "lzw", "lzw:2", "zip", "zip:2", "zstd", "zstd:2", "packbits", "jpeg:r"]
    codings += ["jpeg", "lzma", "webp"]
    shapes = ["-r 7", "-t -w 64 -l 48", "-p separate -r 16", "-p separate -t -w 32 -l 32"]
    for name, samples in sources.items():
        extra = [0] * (samples.shape[2] - 3)
        tifffile.imwrite("source.tif", samples, photometric="rgb", extrasamples=extra)
        for coding, shape, order in product(codings, shapes, ["-L", "-B -8", "-f lsb2msb"]):
            is_lossy = coding.startswith(("jpeg", "webp"))
            # tiffcp parts planes wrongly past 8 bits, and tiff2rgba takes a fourth band for alpha.
            if ("separate" in shape and name == "16 bits") or (is_lossy and name != "8 bits"):
                continue
            options = f"-c {coding} {shape} {order}".split()
            if call("tiffcp", *options, "source.tif", "case.tif", check=False).returncode:
                continue
            if is_lossy and call(*DECODE, check=False).returncode:
                continue
            truth = tifffile.imread("true.tif")[..., :3] if is_lossy else picture
            yield " ".join([name, *options]), "case.tif", truth, float(is_lossy)


def write_sources(picture: Array) -> None:
    write("plain.png", picture)
    alpha = np.broadcast_to(np.linspace(120, 255, picture.shape[1]), picture.shape[:2])
    write("alpha.png", np.dstack([picture, alpha]))
    call("ffmpeg", "-y", "-i", "plain.png", "-pix_fmt", "rgb48be", "deep.png")


def avifs() -> Iterator[Case]:
    variants = ["", "--imir 0", "--imir 1", "--irot 1", "--irot 3 --imir 0", "--range limited"]
    variants += ["--cicp 1/13/1", "--cicp 1/13/9 --range limited", "--premultiply", "--grid 2x2"]
    variants += ["--progressive", "--progressive --grid 2x2", "--premultiply --grid 2x2"]
    for source, chroma, depth, variant in product(
        ["plain.png", "alpha.png"], [420, 422, 444, 400], [8, 10, 12], variants
    ):
        options = f"-s 10 -y {chroma} -d {depth} {variant} {source}".split()
        if call("avifenc", *options, "case.avif", check=False).returncode:
            continue
        call("avifdec", "-d", 8, "case.avif", "true.png")
        truth = read("true.png")
        if (chroma, depth) == (400, 8) and "limited" in options and source == "plain.png":
            # avifdec writes a lone grey plane as it is stored.
            truth = np.clip((truth - 16.0) * 255 / 219, 0, 255)
        yield " ".join(options), "case.avif", truth, 1.5


def heics() -> Iterator[Case]:
    variants = ["", "--premultiplied-alpha", "--matrix_coefficients 0", "-L"]
    variants += ["--full_range_flag 0", "--matrix_coefficients 1 --full_range_flag 0"]

    for source, chroma, variant in product(
        ["plain.png", "alpha.png", "deep.png"], [420, 422, 444], variants
    ):
        options = f"-p preset=fast -p chroma={chroma} {variant} {source}".split()
        if call("heif-enc", *options, "-o", "case.heic", check=False).returncode:
            continue
        call("heif-convert", "case.heic", "true.png")
        truth = read("true.png")
        if "--premultiplied-alpha" in options and source == "alpha.png":
            # heif-convert writes such colours as they are stored.
            opacity = np.asarray(Image.open("true.png"))[..., 3:] / 255
            truth = np.minimum(truth / opacity, 255)
        yield " ".join(options), "case.heic", truth, 1.5
        if "--full_range_flag" in options:
            # Under another name the container's colours are passed over, and the stream's remain.
            Path("bare.heic").write_bytes(Path("case.heic").read_bytes().replace(b"colr", b"free"))
            yield " ".join([*options, "without nclx"]), "bare.heic", truth, 1.5


def turned_heics() -> Iterator[Case]:
    pillow_heif.register_heif_opener()
    for chroma, orientation, tile in product([420, 422, 444], range(1, 9), [0, 128]):
        exif = Image.Exif()
        exif[0x0112] = orientation
        options: dict[str, Any] = {"chroma": chroma, "exif": exif.tobytes(), "tile_size": tile}
        Image.open("plain.png").save("case.heic", quality=80, **options)
        name = f"HEIC {chroma}, orientation {orientation}, tiles of {tile}"
        yield name, "case.heic", read("case.heic"), 1.5


def verdict(path: str, truth: Array, allowed: float) -> tuple[str, str]:
    words = ["--to", "same.cube", "--strength", "0", "-o", "found.png"]
    done = frbary("transfer", path, *words, check=False)
    if done.returncode:
        return "refused" if done.returncode == 1 else "crashed", done.stderr.decode().strip()
    found = read("found.png")
    error = np.abs(found - truth.astype(float)).mean() if found.shape == truth.shape else np.inf
    return "right" if error <= allowed else "wrong", f"{error:.2f} levels off"


def main() -> None:
    enter("layouts")
    Path("same.cube").write_text("LUT_1D_SIZE 2\n0 0 0\n1 1 1\n")
    # Odd sides leave partial blocks, and both are long enough for the quick JPEG decoder.
    picture = read(PHOTOS[1], 4)[200:467, 300:603]
    counts: Counter[str] = Counter()
    write_sources(picture[:256, :300])
    for cases in (jpegs(picture), tiffs(picture), avifs(), heics(), turned_heics()):
        for name, path, truth, allowed in cases:
            outcome, detail = verdict(path, truth, allowed)
            counts[outcome] += 1
            if outcome != "right":
                print(f"{outcome}: {name}: {detail}", flush=True)
    print(dict(counts))
    sys.exit(counts["wrong"] + counts["crashed"] > 0)


if __name__ == "__main__":
    main()
