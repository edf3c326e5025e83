"""The linezono service and command line, built on `lzcore`."""
