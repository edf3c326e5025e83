"""The use cases taken together: their wiring to one store, and its export and import."""
