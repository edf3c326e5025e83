"""The parts of `linezono calibrate`.

`samples` reads a log as lzcore's arrays, `report` puts the results into words, and `fitted` writes the model.
"""
