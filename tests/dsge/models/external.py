"""What external_steadystate.m computes."""


def steady_state(p):
    k = p.alpha / (1 / p.beta - 1 + p.delta)
    return {"y": 1.0, "c": 1 - p.delta * k, "k": k, "scale": k**-p.alpha}
