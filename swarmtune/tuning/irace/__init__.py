"""Reading irace's scenario files and calling its target runners."""
