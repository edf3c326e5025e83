"""Following a plant as its data really come: stamped, held, late, and now and then wrong."""
