"""The expression graph, its passes and its evaluators. It knows no physics."""
