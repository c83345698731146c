"""SAI-MC beside the other preconditioners, on a mesh that follows a moving source."""

import saimc

SPOT = {
    "equation": {"diffusion": "0.1 * (1 + x*y)", "source": "exp(-((x - 0.3 - t)^2 + (y - 0.5)^2) / 0.03^2)"},
    "boundary": {"default": {"value": 0}},
    "mesh": {"min_level": 3, "max_level": 8},
    "time": {"end": 0.2, "step": 0.02, "scheme": "backward-euler"},
    "output": {"uncertainty": False},
}


def main() -> dict[str, saimc.Result]:
    results = {}
    print("preconditioner  iterations  update ms  solve ms")
    for name in ["sai", "sai2", "sai-mc", "multigrid", "amg"]:
        results[name] = saimc.run(SPOT, set={"solver.preconditioner": name})
        steps = results[name].history
        update, solve = 1000 * steps["update_s"].sum(), 1000 * steps["solve_s"].sum()
        print(f"{name:14} {steps['iterations'].mean():11.1f} {update:10.1f} {solve:9.1f}")
    return results


if __name__ == "__main__":
    main()
