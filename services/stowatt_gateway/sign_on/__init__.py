"""Single sign-on with OpenID Connect, for the console and the API."""
