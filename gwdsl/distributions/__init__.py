"""One definition of each distribution, as graph nodes, used by every path."""
