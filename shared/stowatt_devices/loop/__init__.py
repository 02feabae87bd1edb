"""One site's control loop: read the device, decide, and write."""
