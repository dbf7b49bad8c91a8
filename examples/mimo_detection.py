"""MIMO detection: find the 16-QAM symbols that 16 antennas sent over a noisy channel to 16 others."""

import numpy as np

import dsmodel as ds

ANTENNAS, LEVELS, SNR_DB, FRAMES = 16, np.array([-3, -1, 1, 3]), 20, 20


def maximum_likelihood(H, y):
    x = ds.Variable(H.shape[1], domain=LEVELS, name="x")
    return ds.Minimize(ds.sum_squares(H @ x - y)).solve()[x]


def nearest_level(estimate):
    return LEVELS[np.abs(estimate[:, None] - LEVELS).argmin(axis=1)]


def main():
    rng = np.random.default_rng(0)
    power = np.mean(LEVELS**2)
    noise_power = ANTENNAS * 2 * power / 10 ** (SNR_DB / 10)
    errors = {"dsmodel": 0, "linear MMSE": 0, "zero forcing": 0}
    for _ in range(FRAMES):
        # Data must be real, so a complex channel acts on real and imaginary parts stacked.
        real, imaginary = rng.normal(size=(2, ANTENNAS, ANTENNAS))
        H = np.block([[real, -imaginary], [imaginary, real]])
        sent = rng.choice(LEVELS, 2 * ANTENNAS)
        y = H @ sent + np.sqrt(noise_power) * rng.normal(size=2 * ANTENNAS)

        regularised = H.T @ H + noise_power / power * np.eye(2 * ANTENNAS)
        errors["dsmodel"] += np.sum(maximum_likelihood(H, y) != sent)
        errors["linear MMSE"] += np.sum(nearest_level(np.linalg.solve(regularised, H.T @ y)) != sent)
        errors["zero forcing"] += np.sum(nearest_level(np.linalg.solve(H, y)) != sent)

    print(f"Wrong levels among {FRAMES * 2 * ANTENNAS} sent at {SNR_DB} dB")
    for name, count in errors.items():
        print(f"{name:14}{count:4}")
    return errors


if __name__ == "__main__":
    main()
