"""Recycling the events' posterior samples (Thrane & Talbot 2019, section 5)."""
