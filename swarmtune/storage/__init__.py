"""Files and folders that survive kills, readers and shared file systems."""
