"""Where evaluations happen: the compiled loop, threads, processes, Dask and external commands."""
