"""The observer, and what is built on it."""
