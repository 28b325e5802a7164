"""Long work: shared among workers, and able to resume. It knows no statistics."""
