"""The population model π(θ | Λ): its density, its variables and draws from it."""
