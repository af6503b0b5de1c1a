"""Long statistical studies. `make validate` runs them and writes the tables of docs/validation.md."""
