"""Commands that sample or simulate."""
