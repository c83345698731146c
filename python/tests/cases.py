"""Small cases with known answers."""

# u = 4 x (1 - x).
ROD = {"domain": {"upper": [1]}, "equation": {"source": 8}, "boundary": {"default": {"value": 0}}}

# u = exp(-2 pi^2 t) sin(pi x) sin(pi y).
DECAY = {
    "equation": {"initial": "sin(pi*x) * sin(pi*y)"},
    "boundary": {"default": {"value": 0}},
    "time": {"end": 0.05, "step": 0.005},
    "output": {"probes": {"centre": [0.5, 0.5]}},
}

# The same, to an accuracy that its first run meets.
QUICK = DECAY | {"adapt": {"accuracy": 0.01}}

# a = exp(-t) and b = 1 - a.
EXCHANGE = {
    "domain": {"upper": [1]},
    "unknown": {"a": {"initial": 1, "source": "-a"}, "b": {"source": "a"}},
    "time": {"end": 1},
}
