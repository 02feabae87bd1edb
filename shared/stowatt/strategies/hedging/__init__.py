"""What a least-cost plan does about a forecast that will be wrong."""
