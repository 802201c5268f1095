"""Own the loop: fit a damped oscillation, choosing its waveform as well as its numbers."""

import numpy as np
from scipy import signal

from rbfsearch import Categorical, RBFOptimizer, Real

TIMES = np.linspace(0, 2, 200)
WAVEFORMS = {"sine": np.sin, "square": signal.square, "sawtooth": signal.sawtooth}


def response(waveform, frequency, damping):
    return WAVEFORMS[waveform](2 * np.pi * frequency * TIMES) * np.exp(-damping * TIMES)


measured = response("sine", frequency=1.3, damping=0.8)
space = {
    "waveform": Categorical(list(WAVEFORMS)),
    "frequency": Real(0.5, 2),
    "damping": Real(0.01, 10, log=True),
}

optimizer = RBFOptimizer(space, budget=70, seed=0)
for _ in range(70):
    params = optimizer.ask()
    optimizer.tell(params, np.mean((response(**params) - measured) ** 2))

print(optimizer.history().tail())
print(f"Best: {optimizer.best_params}, with an error of {optimizer.best_value:.2g}")
