"""Long computations: shared among workers, and able to resume. It knows no statistics."""
