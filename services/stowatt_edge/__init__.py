"""The edge agent: the control loop at the site, which goes on when the platform is away."""
