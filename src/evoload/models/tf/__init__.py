"""The only code that imports TensorFlow. It runs in worker processes.

Public: `keras_export.to_keras`. Read trainer.py first.
"""
