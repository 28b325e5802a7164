"""Model comparison: Bayes factors, odds and goodness of fit."""
