"""Maximum Lq-likelihood estimation of a covariance from replicates."""
