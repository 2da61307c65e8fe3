parameters: {"a": {"min": 0.0, "max": 1.0}, "b": {"min": 0.0, "max": 1.0}}
metrics: {"y": {"target": 0.55, "tolerance": 0.1}}
