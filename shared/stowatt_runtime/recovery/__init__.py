"""Write checkpoints of Redis to Kafka, and read them and the topics back."""
