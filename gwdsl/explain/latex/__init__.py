"""A model as LaTeX, for a methods section. It needs amsmath, amssymb, array and longtable."""
