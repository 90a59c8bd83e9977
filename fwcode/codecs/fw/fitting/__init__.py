"""Fits the weights of `fw` to a folder of images. Needs PyTorch, which coding does not."""
