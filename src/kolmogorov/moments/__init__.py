"""The equations of the mean and the covariance, which `mean_field` and `linear_noise` share."""
