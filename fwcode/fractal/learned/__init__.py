"""The post-processor `enhance="learned"`: a small network after self-prediction."""
