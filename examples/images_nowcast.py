"""Feed images one at a time, as they would arrive, and forecast twenty minutes ahead."""

import advectnet


def main(backend: str = "ray") -> dict[str, float]:
    scene = advectnet.synthetic.cloud_scene(size=48, frames=6)
    past, future = scene["observed"][:4], scene["truth"][-1]
    with advectnet.Run(past, blocks="2x1", backend=backend) as run:
        for frame in past:
            run.feed(frame["time"], frame)
        guesses = {"forecast": run.forecast("20min")["estimate"][0], "persistence": run.dataset()["estimate"][-1]}
    return {name: float(((guess - future) ** 2).mean() ** 0.5) for name, guess in guesses.items()}


if __name__ == "__main__":
    for name, error in main().items():
        print(f"{name}: RMSE {error:.4f} after 20 minutes")
