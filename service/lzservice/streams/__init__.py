"""Systems and banks: named streams of samples, each with its latest enclosure."""
