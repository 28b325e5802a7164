"""Other tools' posterior samples, one tool to a module, under the standard names."""
