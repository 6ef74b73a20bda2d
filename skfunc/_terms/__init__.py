"""Terms: transformers from a table to a design that carries its penalties."""
