"""Check and time the kernels and default models on a GPU. It needs only the JAX stack."""
