"""Running a sweep in another process: a child process with a private Ray, or a Ray job on a cluster."""
