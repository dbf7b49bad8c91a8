"""Functions on a product of finite chains, their extension, and the submodular minimisers."""
