"""TRANSITIONAL"""

from evoload.models.onnx_export import layers_to_onnx  # noqa: F401
