"""The control loop and the drivers. They need no Kafka, Redis or numba, so a site can run them."""
