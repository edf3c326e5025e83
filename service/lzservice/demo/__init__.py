"""A few simulated plants, and the story that `linezono demo` tells with the battery pack among them."""
