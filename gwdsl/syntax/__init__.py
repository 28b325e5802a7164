"""From text to a syntax tree. Nothing here knows what a statement means."""
