"""What the compiler made of a model: its choices in words, its graph, and its equations."""
