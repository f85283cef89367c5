"""How many sensors, and where? Placed sensors against a grid and against random ones."""

import advectnet

STUDY = {
    "scene": {"name": "swirl", "elements": 8},
    "sweep": {"sensors.layout": ["random", "grid", "placed"], "sensors.count": [6, 12, 24, 48]},
    "seeds": 8,
}

if __name__ == "__main__":
    print(advectnet.study(STUDY, out="placed-sensors"))
