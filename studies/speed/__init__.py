"""Time per evaluation beside other libraries, and how time and memory scale."""
