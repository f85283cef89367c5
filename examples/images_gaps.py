"""Fill the gaps in a sequence of cloud images, and compare with filling them by the mean."""

import advectnet


def main(backend: str = "ray") -> dict[str, float]:
    scene = advectnet.synthetic.cloud_scene(size=48, frames=5)
    images, truth = scene["observed"], scene["truth"]
    result = advectnet.assimilate(images, blocks="2x1", backend=backend)
    guesses = {"estimate": result["estimate"], "mean": images.mean()}
    return {name: float(((guess - truth) ** 2).where(images.isnull()).mean() ** 0.5) for name, guess in guesses.items()}


if __name__ == "__main__":
    for name, error in main().items():
        print(f"{name}: RMSE {error:.4f} in the gaps")
