"""The two estimators of the mean, the covariance and the noise variance."""
