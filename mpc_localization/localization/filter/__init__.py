"""The weighted Gaussians: state layout, update, split, merge and prune. It knows no radio."""
