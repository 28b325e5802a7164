"""Convert bilby's priors and bilby_pipe's settings to models. They are parsed, and never run."""
