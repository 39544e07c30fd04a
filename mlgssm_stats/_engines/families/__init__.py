"""The engines of the non-Gaussian families: one for each way of integrating the latent part out."""
