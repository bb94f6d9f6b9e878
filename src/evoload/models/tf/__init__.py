"""The only code that imports TensorFlow. It runs in worker processes.

Public: `keras_export.to_keras`. Read trainer.py first.
"""

from evoload.core.workers import import_without

import_without("tensorflow", "keras")  # Keras is a third of TensorFlow's start, and the trainers do not use it
