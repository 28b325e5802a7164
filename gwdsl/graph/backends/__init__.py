"""Back ends that evaluate a graph: a NumPy interpreter, Numba kernels and LLVM vector code."""
