"""The two ways from curves to a mean, a covariance and a noise variance."""
