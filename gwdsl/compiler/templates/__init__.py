"""A model file as a template: for each row of a table, or as an event within another model."""
