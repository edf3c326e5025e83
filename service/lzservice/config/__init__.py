"""What an operator can set, and the caps that are fixed."""
