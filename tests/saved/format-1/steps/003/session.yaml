parameters: {"a": {"min": 0, "max": 1, "default": 0.5}, "b": {"min": 0, "max": 1, "default": 0.5}}
metrics: {"y": {"target": 0.8, "tolerance": 0.05}, "z": {"target": 0.1, "tolerance": 0.05}}
model: {"command": "bash run.sh", "templates": ["run.sh.in"]}
name: a synthetic session in format 1
