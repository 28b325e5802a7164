"""The expression graph, its passes and its two evaluators. It knows no physics."""
