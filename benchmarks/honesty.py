"""How often is a valid node wrong, and how often is a measurable one lost?

    python benchmarks/honesty.py [--seeds N] [--first N] [--all]

Each case draws a pattern, a motion and a fault at random, and is measured with default settings.
"""

import argparse
import logging
from collections import defaultdict

import numpy as np
from scipy import ndimage

import skfem_cdic as cdic

SIDE, MARGIN, FINE = 300, 30, 2
WRONG = 0.5  # pixels
CLEAR = 4  # pixels from a fault or an edge, beyond which a node counts as measurable


def smooth_noise(random, sigma):
    field = ndimage.gaussian_filter(
        random.standard_normal((SIDE * FINE,) * 2), sigma * FINE, mode="wrap"
    )
    return field / field.std()


def dots(random, radius, cover):
    centres = random.random((SIDE * FINE,) * 2) < cover / (np.pi * (radius * FINE) ** 2)
    return 220 - 190.0 * (ndimage.distance_transform_edt(~centres) <= radius * FINE)


def grid(random):
    pitch, (y, x) = random.choice([10, 12, 15]), np.mgrid[: SIDE * FINE, : SIDE * FINE] / FINE
    radii = pitch * (0.27 + 0.025 * random.standard_normal((SIDE // pitch,) * 2))
    beyond = (
        np.hypot(x % pitch - pitch / 2, y % pitch - pitch / 2)
        - radii[(x // pitch).astype(int), (y // pitch).astype(int)]
    )
    return 220 - 190 / (1 + np.exp(3 * beyond))


PATTERNS = {
    "paint": lambda random: dots(random, random.uniform(1.5, 3), 0.6),
    "soft paint": lambda random: 128 + 40 * smooth_noise(random, random.uniform(1, 2)),
    "faint paint": lambda random: 100 + 0.15 * dots(random, 2, 0.6),
    "sparse dots": lambda random: dots(random, 2, random.uniform(0.04, 0.12)),
    "unpainted": lambda random: 128 + 8 * smooth_noise(random, 1) + 25 * smooth_noise(random, 16),
    "dot grid": grid,
}


def affine(random, strain, degrees, shift):
    c, s = np.cos(turn := np.radians(random.uniform(-degrees, degrees))), np.sin(turn)
    F = np.array([[c, -s], [s, c]]) @ (np.eye(2) + random.uniform(-strain, strain, (2, 2)))
    offset = random.uniform(-shift, shift, (2, 1))
    return lambda x: (F - np.eye(2)) @ (x - SIDE / 2) + offset


def line(random):
    """A straight line near the middle: its normal, and the signed distance from it."""
    angle, offset = random.uniform(0, 2 * np.pi), random.uniform(-40, 40)
    normal = np.array([np.cos(angle), np.sin(angle)])
    return normal, lambda x: normal @ (x - SIDE / 2) - offset


def band(random):
    (normal, distance), width, slip = line(random), random.uniform(15, 30), random.uniform(1, 4)
    return lambda x: slip * np.outer([-normal[1], normal[0]], np.tanh(distance(x) / width))


def wave(random):
    (_, distance), length, size = line(random), random.uniform(150, 300), random.uniform(-2, 2, 2)
    return lambda x: np.outer(size, np.sin(2 * np.pi * distance(x) / length))


MOTIONS = {
    "small": lambda random: affine(random, 0.005, 0.3, 1),
    "shift": lambda random: affine(random, 0.01, 1, 20),
    "large": lambda random: affine(random, 0.08, 12, 5),
    "shear band": band,
    "wave": wave,
}
FAULTS = (
    "none", "lighting", "blur", "glare", "occluder", "wire", "specks", "crack", "background",
    "plain ground", "mosaic",
)  # fmt: skip


def case(seed):
    """Its labels, its two photos, the true displacement, and which points are measurable."""
    random = np.random.default_rng(seed)
    names = random.choice(list(PATTERNS)), random.choice(list(MOTIONS)), FAULTS[seed % len(FAULTS)]
    pattern, motion, fault = PATTERNS[names[0]](random), MOTIONS[names[1]](random), names[2]
    other, (normal, distance) = PATTERNS["paint"](random), line(random)
    spots = random.uniform(60, SIDE - 60, (12 if fault == "specks" else 1, 2, 1))
    radius = 3 if fault == "specks" else random.uniform(15, 40)
    angle = np.arctan2(*normal[::-1]) + random.uniform(-np.pi / 2, np.pi / 2)
    jump = np.exp(random.uniform(0, np.log(10))) * np.array([[np.cos(angle)], [np.sin(angle)]])

    def hidden(x):
        """The distance from whatever hides the specimen in the deformed photo."""
        if fault == "wire":
            return np.abs(distance(x)) - 1.5
        if fault in ("glare", "occluder", "specks"):
            return np.linalg.norm(x - spots, axis=1).min(axis=0) - radius
        return np.full(x.shape[1], np.inf)

    def origins(x, moved):
        X = x
        for _ in range(12):
            X = x - moved(X)
        return X

    def paint(levels, X):
        return ndimage.map_coordinates(levels, FINE * X[::-1], order=1, mode="grid-wrap")

    def photo(deformed):
        x = np.mgrid[: SIDE * FINE, : SIDE * FINE][::-1].reshape(2, -1) / FINE - 0.25
        X = origins(x, motion) if deformed else x
        levels, beyond = paint(pattern, X), distance(X) > 0
        if fault == "crack" and deformed:
            Y = origins(x, lambda X: motion(X) + jump)
            levels = np.where(distance(Y) > 0, paint(pattern, Y), np.where(beyond, 20, levels))
        if fault in ("background", "plain ground"):
            levels = np.where(beyond, 40 + 0.5 * paint(other, x) * (fault == "background"), levels)
        if deformed or fault == "wire":
            levels = np.where(
                hidden(x) < 0, paint(other, x) if fault == "occluder" else 250, levels
            )
        if deformed and fault == "lighting":
            levels = levels * (0.7 + 0.25 * np.tanh(distance(x) / 60)) + 15
        blur = random.uniform(1, 2) if deformed and fault == "blur" else 0.6
        levels = ndimage.gaussian_filter(levels.reshape(SIDE * FINE, -1), blur * FINE)
        levels = levels.reshape(SIDE, FINE, SIDE, FINE).mean(axis=(1, 3))
        if fault == "mosaic":
            levels = levels * np.tile([[0.6, 1], [1, 0.45]], (SIDE // 2,) * 2)
        return (levels + 1.5 * random.standard_normal(levels.shape)).round().clip(0, 255)

    def truth(x):
        beyond = distance(x) > 0
        if fault == "background":
            return np.where(beyond, 0, motion(x))
        return motion(x) + jump * beyond * (fault == "crack")

    def measurable(x):
        moved = x + truth(x)
        good = (np.abs(moved - SIDE / 2) < SIDE / 2 - CLEAR).all(axis=0) & (hidden(moved) > CLEAR)
        if fault in ("crack", "wire"):
            return good & (np.abs(distance(x)) > CLEAR)
        return good & (distance(x) < -CLEAR if "ground" in fault else True)

    return names, photo(False), photo(True), truth, measurable


def run(seed):
    """The labels, the field, each node's error, and whether it is measurable."""
    names, f, g, truth, measurable = case(seed)
    size = np.median(np.diff(np.unique(cdic.image_mesh(f).p[0])))
    mesh = cdic.rectangle_mesh(MARGIN, MARGIN, SIDE - MARGIN, SIDE - MARGIN, size)
    field = cdic.correlate(f, g, mesh)
    errors = np.hypot(*(field.displacement() - truth(mesh.p)))
    return names, field, errors, measurable(mesh.p)


def tally(field, errors, measurable):
    """The numbers of wrong, valid, lost and measurable nodes."""
    return np.sum([errors > WRONG, field.valid, measurable & ~field.valid, measurable], axis=1)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=330)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--all", action="store_true", help="list each case that went badly")
    options, totals = parser.parse_args(), defaultdict(lambda: np.zeros(4))
    logging.disable(logging.WARNING)
    for seed in range(options.first, options.first + options.seeds):
        names, field, errors, measurable = run(seed)
        counts = tally(field, errors, measurable)
        for name in (
            *(
                f"{k}: {name}"
                for k, name in zip(("pattern", "motion", "fault"), names, strict=True)
            ),
            "all",
        ):
            totals[name] += counts
        if options.all and (counts[0] or counts[2] > 0.3 * counts[3]):
            print(
                seed,
                *names,
                counts,
                np.bincount(field.reason, minlength=7),
                f"{np.nanmax([0, *errors]):.2f}",
                sep=", ",
                flush=True,
            )
    print(f"{'':24}{'valid nodes':>12}{'wrong':>10}{'lost':>9}")
    for name, (wrong, valid, lost, measurable) in sorted(totals.items(), reverse=True):
        shares = f"{100 * wrong / max(valid, 1):8.3f} %{100 * lost / measurable:7.1f} %"
        print(f"{name:24}{valid:12.0f}{shares}")


if __name__ == "__main__":
    main()
