"""Maximum likelihood for latent-class models of categorical data."""
