"""Train a post-processor of your own, and set it beside the built-in ones. Needs PyTorch.

python examples/own_network.py [TRAINING_IMAGES... TEST_IMAGE]

It is kept small and short. scripts/fit_enhancer.py is the full-size version, which made the
networks of enhance="learned".
"""

import os
import sys

import numpy as np
import torch
from scipy.ndimage import uniform_filter
from torch import nn

import fwcode
from fwcode.fractal import fill_by_self_prediction

STEPS = int(os.environ.get("STEPS", 1500))
RATES, PATCH, BATCH, WIDTH = np.geomspace(0.1, 0.6, 12), 48, 8, 24


def inputs_of(decoded):
    """The self-predicted picture; the network's inputs; and their unit, the last threshold."""
    picture = fill_by_self_prediction(decoded).to_image()
    threshold = np.median(decoded.upper.coefficients - decoded.lower.coefficients) / 2
    contrast, change = picture - uniform_filter(picture, 7), picture - decoded.tree.to_image()
    return picture, np.stack([3 * contrast, 16 * change]) / threshold, threshold


def examples_of(image):
    """For each rate: the two inputs, and then the correction that is wanted."""
    codec = fwcode.get_codec("spiht")
    for bpp in RATES:
        image = image[1:, 1:]  # each shift meets the wavelets anew
        (decoded,) = codec.decode_trees(codec.encode(image, bpp=float(bpp)))
        picture, inputs, threshold = inputs_of(decoded)
        yield np.float32([*inputs, (image - 128.0 - picture) / threshold])


def train(examples):
    torch.set_num_threads(1)  # the batches are too small to share out
    torch.manual_seed(0)
    layers = [nn.PixelUnshuffle(2), nn.Conv2d(8, WIDTH, 3, padding=1), nn.ReLU()]
    for _ in range(2):
        layers += [nn.Conv2d(WIDTH, WIDTH, 3, padding=1), nn.ReLU()]
    last = nn.Conv2d(WIDTH, 4, 3, padding=1, bias=False)
    nn.init.zeros_(last.weight)  # so that it starts as self-prediction alone
    network = nn.Sequential(*layers, last, nn.PixelShuffle(2))
    optimiser, random = torch.optim.Adam(network.parameters()), np.random.default_rng(0)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 2e-3, total_steps=STEPS)

    def patch():
        example = examples[random.integers(len(examples))]
        top, left = random.integers(np.subtract(example.shape[1:], PATCH) // 2) * 2
        part = example[:, top : top + PATCH, left : left + PATCH]
        return (part.swapaxes(1, 2) if random.random() < 0.5 else part) * random.choice([-1, 1])

    for _ in range(STEPS):
        batch = torch.from_numpy(np.float32([patch() for _ in range(BATCH)]))
        optimiser.zero_grad()
        nn.functional.mse_loss(network(batch[:, :2]), batch[:, 2:]).backward()
        optimiser.step()
        schedule.step()
    return network


def post_processor(network):
    """The decoder clips what it returns to each coefficient's interval."""

    @torch.no_grad()
    def process(decoded):
        picture, inputs, threshold = inputs_of(decoded)
        height, width = picture.shape
        even = np.pad(inputs, [(0, 0), (0, height % 2), (0, width % 2)], "edge")
        correction = network(torch.from_numpy(np.float32(even)))[0, :height, :width].numpy()
        tree = decoded.tree
        return fwcode.Quadtree.from_image(
            picture + threshold * correction, tree.wavelet, tree.levels
        )

    return process


def in_grey(image):
    return image if image.ndim == 2 else np.uint8(image[..., :3].mean(axis=2).round())


if __name__ == "__main__":
    images = [in_grey(fwcode.read_image(path)) for path in sys.argv[1:]]
    if not images:
        camera, coffee = (in_grey(fwcode.sample_image(name)) for name in ("camera", "coffee"))
        images = [camera, coffee[:, :300], coffee[:, 300:]]
    *training, test = images
    if not training:
        sys.exit("give one or more 8-bit images to train on, and then one to test on")
    network = train([example for image in training for example in examples_of(image)])
    data = fwcode.encode(test, "spiht", bpp=0.25)
    plain = fwcode.psnr(test, fwcode.decode(data))
    methods = {
        "self-prediction": True,
        "own network": post_processor(network),
        "learned": "learned",
    }
    for name, enhance in methods.items():
        print(f"{name}: {fwcode.psnr(test, fwcode.decode(data, enhance=enhance)) - plain:+.3f} dB")
