"""Quantise a trained layer to three values for each neuron, keeping its outputs close on real inputs."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

import dsmodel as ds


def quantise(inputs, weights, step):
    q = ds.Variable(len(weights), domain=[-step, 0, step], name="q")
    return ds.Minimize(ds.sum_squares(inputs @ (q - weights))).solve()[q]


def round_with_feedback(inputs, weights, steps):
    """Round one input's weights at a time, and let the later ones make up for the error, as GPTQ does."""
    gram = inputs.T @ inputs
    gram += 0.01 * gram.diagonal().mean() * np.eye(len(gram))
    factor = np.linalg.cholesky(np.linalg.inv(gram))
    weights = weights.copy()
    for row in range(len(weights)):
        error = weights[row] - round_to_nearest(weights[row], steps)
        weights[row:] -= np.outer(factor[row:, row] / factor[row, row], error)
    return weights


def round_to_nearest(weights, steps):
    return steps * np.clip(np.round(weights / steps), -1, 1)


def main():
    images, digits = load_digits(return_X_y=True)
    train, test, train_digits, test_digits = train_test_split(images / 16, digits, random_state=0)
    network = MLPClassifier((24,), solver="lbfgs", alpha=1, tol=1e-3, max_iter=2000, random_state=0)
    weights = network.fit(train, train_digits).coefs_[0]
    steps = 1.5 * weights.std(axis=0)

    layers = {
        "unquantised": weights,
        "dsmodel": np.column_stack([quantise(train, *neuron) for neuron in zip(weights.T, steps)]),
        "error feedback": round_with_feedback(train, weights, steps),
        "nearest value": round_to_nearest(weights, steps),
    }
    print("On held-out digits   output error   accuracy")
    errors = {}
    for name, layer in layers.items():
        errors[name] = np.linalg.norm(test @ (layer - weights)) / np.linalg.norm(test @ weights)
        network.coefs_[0] = layer
        print(f"{name:20}{errors[name]:13.1%}{network.score(test, test_digits):11.1%}")
    return errors


if __name__ == "__main__":
    main()
