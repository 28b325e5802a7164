"""The best fit and its Fisher errors, without sampling."""
