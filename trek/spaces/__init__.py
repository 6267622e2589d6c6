"""Where the mean and the covariance are sought: dictionaries of functions, and reproducing kernels."""
