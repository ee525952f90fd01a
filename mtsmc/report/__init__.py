"""A run's tables and figures: as files in its folder, and together in one page of HTML."""
