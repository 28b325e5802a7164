"""Names, values, expressions and calls: what every kind of model needs."""
