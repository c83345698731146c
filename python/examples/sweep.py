"""How much heat does a fin shed as the air around it moves faster? A sweep, beside the textbook's formula."""

import math

import saimc

LENGTH, THICKNESS, CONDUCTIVITY, EXCESS = 0.05, 0.002, 200.0, 60.0

FIN = {
    "constants": {"h": 10.0},
    "domain": {"upper": [LENGTH, THICKNESS]},
    "equation": {"diffusion": CONDUCTIVITY},
    "boundary": {"xmin": {"value": EXCESS}, "xmax": "insulated", "default": {"transfer": "h", "ambient": 0}},
}


def thin_fin(h: float) -> float:
    """The heat for each metre of depth, if the temperature is the same across the fin."""
    decay = math.sqrt(2 * h / (CONDUCTIVITY * THICKNESS))
    return CONDUCTIVITY * THICKNESS * decay * EXCESS * math.tanh(decay * LENGTH)


def main() -> dict[float, float]:
    heats = {}
    print("    h      heat   bound   thin fin")
    for h in [10.0, 30.0, 100.0, 300.0, 1000.0]:
        summary = saimc.run(FIN, set={"constants.h": h}).summary
        heats[h], bound = summary["inflow"]["xmin"], summary["uncertainty"]["inflow"]["xmin"]
        print(f"{h:5.0f} {heats[h]:9.2f} {bound:7.2f} {thin_fin(h):10.2f}")
    return heats


if __name__ == "__main__":
    main()
