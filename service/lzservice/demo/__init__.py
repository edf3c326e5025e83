"""A simulated battery pack, and the story that `linezono demo` tells with it."""
