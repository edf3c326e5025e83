"""Random models written as equations, followed against a truth in 200-bit numbers."""

from support.expressions import follow

from benchmarks.report import Row


def run(quick: bool) -> list[Row]:
    steps = bounded = models = 0
    while steps < (2000 if quick else 100_000):
        taken, finite = follow(1000 + models, 100)  # it raises at an alarm or an escape
        steps, bounded, models = steps + taken, bounded + finite, models + 1
    figures = {"models": models, "steps": steps, "steps with every state bounded": bounded}
    return [Row("Random equations", "no alarm and no escape", *figure) for figure in figures.items()]
