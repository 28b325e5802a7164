"""Tables in text, and columns of other tools' files."""
