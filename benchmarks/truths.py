"""Random models written as equations, followed against a truth of far higher precision."""

from support.expressions import follow, follow_motion

from benchmarks.report import Row


def run(quick: bool) -> list[Row]:
    rows = []
    for kind, follower, each, total in (("next", follow, 100, 100_000), ("der", follow_motion, 16, 6000)):
        steps = bounded = models = 0
        while steps < total // (50 if quick else 1):
            taken, finite = follower(1000 + models, each)  # it raises at an alarm or an escape
            steps, bounded, models = steps + taken, bounded + finite, models + 1
        figures = {"models": models, "steps": steps, "steps with every state bounded": bounded}
        rows += [Row("Random equations, with no alarm and no escape", kind, *one) for one in figures.items()]
    return rows
