"""The model file: a zip archive of `model.json` and NumPy `.npy` arrays. It holds no code."""
