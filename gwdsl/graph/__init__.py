"""The expression graph (the intermediate representation), its passes and its back ends."""
