"""The only code that imports TensorFlow. It runs in worker processes."""
