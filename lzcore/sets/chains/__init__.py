"""Sets kept as a chain of stages, one for each recent sample. docs/large-plants.md explains them."""
