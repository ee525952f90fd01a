"""What a run saves as it goes, and how it resumes."""
