"""What the compiler chose, and why: each choice is read from the compiled model."""
