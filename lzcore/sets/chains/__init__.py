"""Sets kept as a chain of stages, one for each recent sample. docs/reduction.md explains them."""
