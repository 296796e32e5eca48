"""Audio files, through libsndfile."""
