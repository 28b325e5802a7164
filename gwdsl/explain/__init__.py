"""A compiled model explained: the compiler's choices in words, its graph, and its equations."""
