"""Arrays like those that scientists keep, made from a seed. The array coders are tuned on them."""

import numpy as np
from scipy import ndimage


def random_field(rng, shape, slope, cutoff=np.inf, stretch=1.0):
    """Gaussian, of variance one. Amplitude falls as `frequency ** -slope`, and past `cutoff`."""
    larger = [side + side // 4 for side in shape]  # so that the field does not wrap around
    axes = np.meshgrid(*map(np.fft.fftfreq, larger), indexing="ij", sparse=True)
    frequency = np.sqrt((stretch * axes[0]) ** 2 + sum(axis**2 for axis in axes[1:]))
    amplitude = (frequency + 2 / max(larger)) ** -slope * np.exp(-((frequency / cutoff) ** 2))
    field = np.fft.ifftn(np.fft.fftn(rng.standard_normal(larger)) * amplitude).real
    field = field[tuple(map(slice, shape))]
    return (field - field.mean()) / field.std()


def stirred(rng, shape, cutoff):
    """Filaments: a field carried along by a smooth flow, and stronger in some places."""
    field = random_field(rng, shape, 1.3, cutoff)
    places = np.indices(shape) + [5 * random_field(rng, shape, 2.5, 0.05) for _ in shape]
    field = ndimage.map_coordinates(field, places, order=5, mode="reflect")
    field *= np.exp(0.7 * random_field(rng, shape, 2, 0.05))
    return ndimage.gaussian_filter(field, 0.6).astype(np.float32)


def terrain(rng, shape):
    ridges = np.abs(random_field(rng, shape, 1.9, 0.5))
    return ridges * np.logaddexp(0, 3 * random_field(rng, shape, 3)) / 3


def air_temperature(rng, shape):
    heights = terrain(rng, shape) * (random_field(rng, shape, 2.2) > -0.2)
    return (280 + 9 * random_field(rng, shape, 3) - 4 * heights).astype(np.float32)


def yearly_means(rng, shape):
    """A fixed pattern, and weather that hardly carries over from one slice to the next."""
    latitude = np.linspace(-1.5, 1.5, shape[1])[:, None]
    pattern = 245 + 55 * np.cos(latitude) - 6 * terrain(rng, shape[1:])
    weather = np.array([random_field(rng, shape[1:], 1.8, 0.25) for _ in range(shape[0] + 1)])
    weather = (weather[1:] + 0.3 * weather[:-1]) * (0.3 + 0.4 * latitude**2)
    return (pattern + weather).astype(np.float32)


def sea_temperature(rng, shape):
    sea = 14 + 16 * np.cos(np.linspace(-3, 3, shape[0]))[:, None] + 0.6 * stirred(rng, shape, 0.2)
    land = random_field(rng, shape, 1.9) > 0.3
    return np.where(land, np.nan, np.maximum(sea, -1.8)).astype(np.float32)


def spectral_cube(rng, shape):
    """Patches of a few materials, seen in bands of unequal gain and noise."""
    bands, materials = shape[0], 6
    patches = np.array([random_field(rng, shape[1:], 1.7) for _ in range(materials)])
    shares = ndimage.gaussian_filter(
        np.exp(3 * patches) / np.exp(3 * patches).sum(0), (0, 0.6, 0.6)
    )
    shares *= 1 + 0.05 * rng.standard_normal(shares.shape)
    spectra = 3000 + 900 * ndimage.gaussian_filter1d(rng.standard_normal((bands, materials)), 3, 0)
    gains, noise = np.exp(0.2 * rng.standard_normal((2, bands, 1, 1)))
    cube = gains * np.tensordot(spectra, shares, 1) + 12 * noise * rng.standard_normal(shape)
    return np.rint(cube).astype(np.uint16)


def tomogram(rng, shape):
    """Tissues with sharp borders and correlated noise, in air that is clipped at zero."""
    organs = random_field(rng, shape, 3, 0.06, stretch=0.6)
    density = np.select([organs > 1.3, organs > 0.2, organs > -0.7], [1900, 1080, 1000], 5.0)
    noise = 9 * random_field(rng, shape, 0, 0.35, stretch=0.6)
    return np.rint(ndimage.gaussian_filter(density, 0.8) + noise).clip(0).astype(np.uint16)


def simulated_fields(count, seed):
    """Single planes with no holes, for fitting a model of images to fields as well."""
    rng, shape = np.random.default_rng(seed), (320, 320)
    makers = (
        lambda: air_temperature(rng, shape),
        lambda: stirred(rng, shape, rng.uniform(0.1, 0.4)),
        lambda: terrain(rng, shape),
        lambda: np.nan_to_num(sea_temperature(rng, shape), nan=12.0),
        lambda: random_field(rng, shape, rng.uniform(1.5, 3), rng.uniform(0.15, 0.6)),
    )
    return [np.float32(makers[index % len(makers)]()) for index in range(count)]


def simulated_arrays(seed=0):
    """By name."""
    rng = np.random.default_rng(seed)
    return {
        "eddies_2d": stirred(rng, (480, 500), 0.15),
        "eddies_3d": stirred(rng, (40, 120, 140), 0.25),
        "air": air_temperature(rng, (400, 440)),
        "years": yearly_means(rng, (80, 72, 120)),
        "heights": np.rint(1200 + 700 * terrain(rng, (400, 500))).astype(np.int16),
        "sea": sea_temperature(rng, (300, 380)),
        "spectra": spectral_cube(rng, (40, 150, 140)),
        "tomogram": tomogram(rng, (28, 180, 180)),
    }
