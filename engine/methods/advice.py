"""Which method suits a new session."""


def advise(parameters: int, fields: bool, budget: int | None) -> tuple[str, str]:
    """The method, and why. `fields` says that there is a field or a series to match."""
    star = 2 * parameters + 2
    refined = 5 * parameters
    waves = 30 * parameters
    if budget is None:
        other = f"With {star} runs, quadtune shows which biases can be tuned away. " * fields
        return (
            "refine",
            f"It reaches a good tuning in about {refined} runs. {other}With {waves}, history maps all that fits.",
        )
    if budget < star:
        return "refine", f"But {budget} runs are very few for {parameters} parameters: fix some, or allow {refined}."
    if fields and budget < 3 * parameters + 3:
        return "quadtune", f"Its {star} runs fit your budget, and show which biases can be tuned away."
    if budget < waves:
        after = " The same runs can then give candidates." if fields and budget >= 10 * parameters else ""
        return "refine", f"It gets the most out of {budget} runs, in four batches.{after}"
    return "history", f"{budget} runs are enough for three waves, which map every configuration that fits the targets."
