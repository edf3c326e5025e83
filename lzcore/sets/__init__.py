"""Line zonotopes, their operations and their reductions."""
