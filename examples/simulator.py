"""Drive a simulator that runs as a program of its own and sometimes crashes.

Two simulations run at a time. Every result goes to simulator.json, so stopping the script and
starting it again loses nothing.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from rbfsearch import Real, minimize

# Stands in for a real executable: a PI controller steers a motor to unit speed.
SIMULATOR = """
import sys

proportional, integral = map(float, sys.argv[1:])
speed = torque = accumulated = total_error = 0.0
for _ in range(2000):
    error = 1 - speed
    accumulated += 0.01 * error
    torque += 0.05 * (proportional * error + integral * accumulated - torque)
    speed += 0.01 * (torque - speed)
    total_error += 0.01 * abs(error)
    if abs(speed) > 10:
        sys.exit("the simulation diverged")
print(total_error)
"""


def simulate(params):
    gains = [str(params["proportional"]), str(params["integral"])]
    command = [sys.executable, "-S", "-c", SIMULATOR, *gains]
    finished = subprocess.run(command, capture_output=True, check=True, timeout=60)
    return float(finished.stdout)


space = {"proportional": Real(0.1, 100, log=True), "integral": Real(0.1, 1000, log=True)}
# Threads are enough, since the work is done in other processes.
with ThreadPoolExecutor(2) as executor:
    result = minimize(
        simulate,
        space,
        budget=40,
        executor=executor,
        catch=subprocess.SubprocessError,
        checkpoint="simulator.json",
        seed=0,
    )

print(result.optimizer.history()["state"].value_counts().to_string())
print(f"Best: {result.x}, with an error of {result.fun:.3f}")
