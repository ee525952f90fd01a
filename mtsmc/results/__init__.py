"""What a run returns, and how it is shown, saved, compared and exported."""
