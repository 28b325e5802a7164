"""Models from other tools' files. Those are parsed, and never run."""
