"""Distributions, and the joint prior that `param`, `hyper` and `require` declare."""
