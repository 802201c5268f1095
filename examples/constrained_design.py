"""Find the lightest cantilever beam that is strong and stiff enough.

Stress and deflection come out of the analysis, so they are measured constraints. The limit on
the section's proportions is known beforehand, so it is a rule that no suggestion breaks.
"""

from rbfsearch import Real, minimize

LENGTH, LOAD = 2.0, 5e3  # m, N
DENSITY, STIFFNESS = 7850, 200e9  # kg/m3, Pa
MAX_STRESS, MAX_DEFLECTION = 160e6, 0.01  # Pa, m


def analyze(params):
    width, height = params["width"], params["height"]
    stress = 6 * LOAD * LENGTH / (width * height**2)
    deflection = 4 * LOAD * LENGTH**3 / (STIFFNESS * width * height**3)
    mass = DENSITY * LENGTH * width * height
    return mass, {"stress": stress / MAX_STRESS - 1, "deflection": deflection / MAX_DEFLECTION - 1}


def resists_twisting(params):
    return params["height"] <= 4 * params["width"]


space = {"width": Real(0.02, 0.1), "height": Real(0.05, 0.3)}
result = minimize(analyze, space, budget=60, feasible=resists_twisting, seed=0)

print(f"Best: {result.x}, with a mass of {result.fun:.1f} kg")
print(f"Constraints there, which hold at or below 0: {analyze(result.x)[1]}")
