"""Generated and cached kernels that solve a model."""
